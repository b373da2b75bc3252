"""A folder of labelled records, laid out as CinC 2017 is.

`REFERENCE.csv` has one `record,label` row per record. `TEST`, if present, names one held-out record
per line.
"""

from pathlib import Path
from typing import List, NamedTuple, Set

from edge.errors import EdgeError
from edge.sources.files.cells import trimmed
from edge.sources.files.decoding import read_lines
from edge.sources.files.layout import split_line

SPLITS = ("test", "train", "all")
RHYTHMS = ("normal", "af", "other", "noisy")
_CINC_CODES = dict(zip("NAO~", RHYTHMS))
_LABEL_TITLES = ("label", "class", "rhythm")


class LabelledRecord(NamedTuple):
    """A recording and its true class."""

    path: Path
    label: str


def labelled_records(folder: Path, split: str) -> List[LabelledRecord]:
    """The records of the `test` split, of the rest (`train`), or `all` of them."""
    reference = folder / "REFERENCE.csv"
    if not reference.is_file():
        raise EdgeError(f"{folder} has no REFERENCE.csv. Add one, with a record,label row each.")
    records = _read_reference(reference)
    held_out = _read_test_list(folder / "TEST", {record.path for record in records})
    chosen = [
        record
        for record in records
        if split == "all" or (record.path in held_out) == (split == "test")
    ]
    if not chosen:
        raise EdgeError(
            f"{folder} has no records in the {split} split. "
            "List the held-out records in a file named TEST, or use --split all."
        )
    return chosen


def _read_reference(path: Path) -> List[LabelledRecord]:
    labels = {}
    for number, line in enumerate(read_lines(path), 1):
        delimiter = max(",;\t", key=line.count)
        cells = [trimmed(cell) for cell in split_line(line, delimiter)]
        cells = [cell for cell in cells if cell]
        if not cells or (not labels and cells[-1].lower() in _LABEL_TITLES):
            continue
        if len(cells) != 2:
            raise EdgeError(f"Line {number} of {path} is not a record and its label. Mend it.")
        if cells[0] in labels:
            raise EdgeError(f"Line {number} of {path} repeats {cells[0]!r}. Keep one row for it.")
        labels[cells[0]] = cells[1]
    # Only a file of nothing but CinC's codes is CinC's: in other sets, N is a class of its own.
    if all(label.upper() in _CINC_CODES for label in labels.values()):
        labels = {name: _CINC_CODES[label.upper()] for name, label in labels.items()}
    elif all(label.lower() in RHYTHMS for label in labels.values()):
        labels = {name: label.lower() for name, label in labels.items()}
    return [LabelledRecord(path.parent / name, label) for name, label in labels.items()]


def _read_test_list(path: Path, known: Set[Path]) -> Set[Path]:
    if not path.is_file():
        return set()
    held_out = {path.parent / line.strip() for line in read_lines(path) if line.strip()}
    if held_out - known:
        # A misspelt name would otherwise put a test record into training.
        stray = min(held_out - known).name
        raise EdgeError(f"{path} names {stray!r}, which REFERENCE.csv lacks. Spell them alike.")
    return held_out
