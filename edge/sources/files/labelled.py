"""A folder of labelled records, laid out as CinC 2017 is.

`REFERENCE.csv` has one `record,label` row per record. `TEST`, if present, names one held-out record
per line. With no `REFERENCE.csv`, the labels may stand in the headers, as in CPSC 2018:
a line `#Dx: AF,RBBB` in each.
"""

import os
import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Dict, Iterable, Iterator, List, NamedTuple, Optional, Sequence, Set, Tuple

from edge.errors import EdgeError
from edge.sources.files.decoding import read_lines
from edge.sources.files.formats.registry import SUFFIXES
from edge.sources.files.text.cells import split_line, trimmed

SPLITS = ("test", "train", "all")
RHYTHMS = ("normal", "af", "other", "noisy")
_CINC_CODES = dict(zip("NAO~", RHYTHMS))
_LABEL_TITLES = ("label", "class", "rhythm")
_RECORD_TITLES = ("record", "file")
_MOST_TITLE_ROWS = 20
# CPSC 2018's first release names the diagnoses, and later ones give their SNOMED CT codes.
_CPSC_CODES = {
    "N": ("Normal", "426783006"),
    "AF": ("164889003",),
    "I-AVB": ("270492004",),
    "LBBB": ("164909002",),
    "RBBB": ("59118001",),
    "PAC": ("284470004",),
    "PVC": ("164884008",),
    "STD": ("429622005",),
    "STE": ("164931005",),
}
_CPSC_LABELS = {
    word.casefold(): label for label, words in _CPSC_CODES.items() for word in (label, *words)
}
_DX_LINE = re.compile(r"#\s*Dx\s*:(.*)", re.IGNORECASE)


class LabelledRecord(NamedTuple):
    """A recording and its true class."""

    path: Path
    label: str


def labelled_records(folder: Path, split: str, classes: Sequence[str] = ()) -> List[LabelledRecord]:
    """The records of the `test` split, of the rest (`train`), or `all` of them.

    Labels that are a model's `classes`, but for their case or as CinC's codes, are spelt so.
    """
    reference = folder / "REFERENCE.csv"
    if reference.is_file():
        records = read_reference(reference, classes)
    else:
        records = [LabelledRecord(folder / name, x) for name, x in _diagnoses_in(folder).items()]
    if not records:
        beats = " For its annotated beats, use evaluate --beats." * any(folder.glob("*.atr"))
        raise EdgeError(
            f"{folder} has no REFERENCE.csv. Add one, with a record,label row each.{beats}"
        )
    held_out = read_test_list(folder / "TEST", {record.path for record in records})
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


def classes_of(records: Sequence[LabelledRecord]) -> Tuple[str, ...]:
    """The classes to train for."""
    labels = {record.label for record in records}
    if len(labels) < 2:
        raise EdgeError("The training records all have one label. Add records of another class.")
    return (*(label for label in RHYTHMS if label in labels), *sorted(labels - set(RHYTHMS)))


def _diagnoses_in(folder: Path) -> Dict[str, str]:
    """Each record's first diagnosis, by its name. Empty if the folder's headers give none."""
    found = {header.stem: _first_diagnosis(header) for header in sorted(folder.glob("*.hea"))}
    labelled = {name: label for name, label in found.items() if label}
    if labelled and len(labelled) < len(found):
        stray = min(set(found) - set(labelled))
        raise EdgeError(f"{folder / stray}.hea has no #Dx line. Add one, or move the record away.")
    return labelled


def _first_diagnosis(header: Path) -> Optional[str]:
    for line in read_lines(header):
        match = _DX_LINE.match(line.strip())
        if match:
            word = match.group(1).split(",")[0].strip()
            return _CPSC_LABELS.get(word.casefold(), word)
    return None


def read_reference(path: Path, classes: Sequence[str]) -> List[LabelledRecord]:
    """The rows of a REFERENCE.csv, with `classes` as in `labelled_records`."""
    labels: Dict[str, str] = {}
    for number, name, label in _pairs(path):
        if name in labels:
            raise EdgeError(f"Line {number} of {path} repeats {name!r}. Keep one row for it.")
        labels[name] = label
    if not labels:
        raise EdgeError(f"{path} lists no record. Give it a record,label row for each.")
    spellings = {**{name.casefold(): name for name in classes}, **dict(zip(classes, classes))}
    own = {name: spellings.get(x) or spellings.get(x.casefold(), "") for name, x in labels.items()}
    if all(own.values()):
        labels = own
    # Only a file of nothing but CinC's codes is CinC's: in other sets, N is a class of its own.
    elif all(label.upper() in _CINC_CODES for label in labels.values()):
        labels = {name: _CINC_CODES[label.upper()] for name, label in labels.items()}
    elif all(label.lower() in RHYTHMS for label in labels.values()):
        labels = {name: label.lower() for name, label in labels.items()}
    paths = _paths_of(labels, path)
    if len(set(paths)) < len(paths):
        twice = Counter(paths).most_common(1)[0][0].name
        raise EdgeError(f"{path} names {twice} in two ways. Keep one row for it.")
    return [LabelledRecord(at, spellings.get(x, x)) for at, x in zip(paths, labels.values())]


def _paths_of(names: Iterable[str], listing: Path) -> List[Path]:
    """The records that a listing names. A name needs no suffix, if only one file has it."""
    paths = [listing.parent / name for name in names]
    bare = {x for x in paths if not (_exists(str(x)) or _exists(f"{x}.hea"))}
    files = defaultdict(list)
    for folder in {path.parent for path in bare if _exists(f"{path.parent}/")}:
        for file in sorted(folder.glob("?*.*")):
            if file.with_suffix("") in bare and file.suffix.lower() in SUFFIXES:
                files[file.with_suffix("")].append(file)
    for path, found in files.items():
        if len(found) > 1:
            choices = " or ".join(file.name for file in found)
            raise EdgeError(
                f"{listing} names {path.name!r}, which may be {choices}. Add the suffix."
            )
    return [files[path][0] if path in files else path for path in paths]


def _exists(name: str) -> bool:
    try:
        return os.path.exists(name)  # noqa: PTH110 (Path.exists fails on a name too long)
    except ValueError:  # Python 3.6, for a name that the file system's encoding lacks
        return False


def _pairs(path: Path) -> Iterator[Tuple[int, str, str]]:
    """Each row's line number, record and label. Only a header allows other columns or orders."""
    rows = [
        (number, [trimmed(cell) for cell in split_line(line, max(",;\t", key=line.count))])
        for number, line in enumerate(read_lines(path), 1)
        if line.strip(" ,;\t") and not line.lower().startswith(("#", "sep="))
    ]
    while rows and " " in rows[0][1][0] and not any(rows[0][1][1:]):  # a title
        del rows[0]
    columns = None
    for position, (_, cells) in enumerate(rows[:_MOST_TITLE_ROWS]):
        titles = [cell.lower() for cell in cells]
        label = next((at for at, title in enumerate(titles) if title in _LABEL_TITLES), None)
        others = [at for at, title in enumerate(titles) if title and at != label]
        if label is not None and others:
            record = min(others, key=lambda at: not titles[at].startswith(_RECORD_TITLES))
            columns, rows = (record, label), rows[position + 1 :]
            break
    for number, cells in rows:
        chosen = cells if columns is None else [cells[at] for at in columns if at < len(cells)]
        pair = [cell for cell in chosen if cell]
        if len(pair) != 2:
            raise EdgeError(
                f"Line {number} of {path} is not a record and its label. Mend it, or put "
                "a header that names the columns record and label above the first record."
            )
        yield number, pair[0], pair[1]


def read_test_list(path: Path, known: Set[Path]) -> Set[Path]:
    """The records that a TEST file holds out, if there is one."""
    if not path.is_file():
        return set()
    held_out = set(_paths_of(filter(None, map(str.strip, read_lines(path))), path))
    if held_out - known:
        # A misspelt name would otherwise put a test record into training.
        stray = min(held_out - known).name
        raise EdgeError(f"{path} names {stray!r}, which REFERENCE.csv lacks. Spell them alike.")
    return held_out
