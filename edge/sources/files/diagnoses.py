"""Folders of twelve-lead records, each with any number of the nine diagnoses of CPSC 2018.

The diagnoses stand in each WFDB header, as CPSC 2018, Chapman, PTB-XL or LUDB write them, or in a
`REFERENCE.csv`. A file named `TEST` lists the held-out records of its folder. A header with a
`#Quality:` line and no diagnosis, as in CinC 2011, only lends its bad leads to training.
"""

import re
from pathlib import Path
from typing import Dict, FrozenSet, Iterable, Iterator, List, NamedTuple, Optional, Set, Tuple

from edge.errors import EdgeError
from edge.sources.files.decoding import read_lines
from edge.sources.files.text.cells import split_line, trimmed

NORMAL = "N"
DIAGNOSES = (NORMAL, "AF", "I-AVB", "LBBB", "RBBB", "PAC", "PVC", "STD", "STE")
CPSC_RATE = 500.0  # Hz. The files of its first release do not state it.

# Each row has SNOMED CT codes, PTB-XL's statements, and the starts of LUDB's sentences.
_NAMED_BY = {
    "AF": "164889003|AFIB|Rhythm: Atrial fibrillation",
    "I-AVB": "270492004|164947007|1AVB|LPR|I degree AV block",
    "LBBB": "164909002|733534002|CLBBB|Complete left bundle",
    "RBBB": "59118001|713427006|CRBBB|Complete right bundle",
    "PAC": "284470004|63593006|251173003|Atrial extrasystole",
    "PVC": "164884008|17338001|427172004|11157007|251180001|Ventricular extrasystole",
    "STD": "429622005|STD_",
    "STE": "164931005|428417006|STE_",
}
# Statements that may or may not stand for a diagnosis.
_DOUBTED_BY = {
    NORMAL: "55827005|39732003|47665007|251199005|251198002|251146004|IRBBB|Incomplete right"
    "|713426002|251200008|Left ventricular hypertrophy|Left atrial hypertrophy",
    "I-AVB": "233917008|195042002|54016002|2AVB",
    "LBBB": "251120003|ILBBB|Incomplete left bundle|698252002|IVCD|10370003|PACE",
    "RBBB": "713426002|IRBBB|Incomplete right bundle",
    "PAC": "251164006|SVARR|BIGU|TRIGU|PRC(S)",
    "PVC": "13640000|75532003|BIGU|TRIGU|PRC(S)",
    "STD": "428750005|NST_|DIG|ISC_|ISCAL|ISCAN|ISCAS|ISCIL|ISCIN|ISCLA|INJAL|INJAS|INJIL|INJIN"
    "|INJLA|Ischemia:|Undefined ischemia|STEMI:|Non-specific repolarization|Left ventricular overl"
    "|55930002|164861001|425419005|425623009|426434006",
    "STE": "ANEUR|STEMI:|Early repolarization|164865005|54329005|AMI|ASMI|ALMI|IMI|ILMI|IPMI|IPLMI"
    "|LMI",
}
# A record with nothing but these is normal: a sinus rhythm at any rate, and the heart's axis.
_HARMLESS = (
    "Normal|426783006|426177001|427084000|427393009|SR|SBRAD|STACH|SARRH|Rhythm: Sinus"
    "|Rhythm: Irregular sinus|Electric axis"
)
_CODES_LINE = re.compile(r"(?i)(?:Dx|SCP)\s*:(.*)")
_LUDB_RHYTHM = "Rhythm:"


class DiagnosedRecord(NamedTuple):
    """A recording, the diagnoses that its labels name, and those that they leave in doubt."""

    path: Path
    present: FrozenSet[str]
    doubtful: FrozenSet[str] = frozenset()
    rate: Optional[float] = None  # if its set's is known, and the file may not state it
    quality: Optional[str] = None  # of one that is graded, and not diagnosed


def diagnosed_records(folder: Path, split: str) -> List[DiagnosedRecord]:
    """The records in and below `folder`: of the `test` split, of the rest (`train`), or `all`."""
    chosen = [record for record in _records(folder, split) if record.quality is None]
    if not chosen:
        raise EdgeError(
            f"{folder} has no records in the {split} split. "
            "List the held-out records in a file named TEST, or use --split all."
        )
    return chosen


def graded_records(folder: Path, split: str, quality: str) -> List[Path]:
    """Likewise, those that are `acceptable` or `unacceptable`. There may be none."""
    return [record.path for record in _records(folder, split) if record.quality == quality]


def _records(folder: Path, split: str) -> List[DiagnosedRecord]:
    files = sorted(_files_in(folder))
    listings = [path for path in files if path.name == "REFERENCE.csv"]
    records = [record for listing in listings for record in _listed(listing, files)]
    listed = {record.path.with_suffix("") for record in records}
    headers = [x for x in files if x.suffix == ".hea" and x.with_suffix("") not in listed]
    records += map(_from_header, headers)
    if not records:
        raise EdgeError(
            f"{folder} holds no diagnosed records. Give WFDB records with a #Dx line in each "
            "header, or add a REFERENCE.csv with a record and its diagnoses in each row."
        )
    held_out = {x for path in files if path.name == "TEST" for x in _held_out(path, records)}
    return [x for x in records if split == "all" or (x.path in held_out) == (split == "test")]


def diagnoses_of(statements: Iterable[str]) -> Tuple[FrozenSet[str], FrozenSet[str]]:
    """The diagnoses that a record's statements name, and those that they leave in doubt."""
    given = [each for each in statements if not _is_among(each, _HARMLESS + "|" + NORMAL)]
    present = {x for x, row in _NAMED_BY.items() if any(_is_among(s, f"{x}|{row}") for s in given)}
    doubtful = {x for x, row in _DOUBTED_BY.items() if any(_is_among(s, row) for s in given)}
    if not all(_is_among(each, _DOUBTED_BY[NORMAL]) for each in given):
        doubtful.discard(NORMAL)
    if not given or ("NORM" in given and not present):
        present.add(NORMAL)
    return frozenset(present), frozenset(doubtful - present)


def _is_among(statement: str, row: str) -> bool:
    """A code must match whole, and a sentence by its start."""
    statement = statement.casefold()
    return any(
        statement.startswith(each) if " " in each or ":" in each else statement == each
        for each in row.casefold().split("|")
    )


def _files_in(folder: Path, seen: Optional[Set[Path]] = None) -> Iterator[Path]:
    """Links are followed, so that a folder of them can gather several sets."""
    seen = set() if seen is None else seen
    if folder.is_dir() and folder.resolve() not in seen:
        seen.add(folder.resolve())
        for path in sorted(folder.iterdir()):
            if not path.name.startswith("."):
                yield from _files_in(path, seen) if path.is_dir() else [path]


def _from_header(header: Path) -> DiagnosedRecord:
    comments = [x.strip().lstrip("#").strip() for x in read_lines(header) if "#" in x[:2]]
    lines = [match.group(1) for match in map(_CODES_LINE.match, comments) if match]
    statements = [code.strip() for line in lines for code in line.split(",") if code.strip()]
    if not lines and any(each.startswith(_LUDB_RHYTHM) for each in comments):
        statements = [each for each in comments if each and not each.startswith("<")]
    grades = [x.split(":")[1].strip().lower() for x in comments if x.startswith("Quality:")]
    if grades and not statements:
        return DiagnosedRecord(header, frozenset(), quality=grades[0])
    if not statements:
        raise EdgeError(f"{header} has no #Dx line. Add one, or move the record away.")
    return DiagnosedRecord(header, *diagnoses_of(statements))


def _listed(listing: Path, files: List[Path]) -> Iterator[DiagnosedRecord]:
    """Rows of a record and its diagnoses, by name or, as in CPSC 2018, by a number from 1 to 9."""
    by_name: Dict[str, Path] = {}
    for file in sorted(files, key=lambda x: (listing.parent in x.parents, x.suffix == ".hea")):
        by_name[file.name] = by_name[file.stem] = file  # the last is the best
    names = {str(number): name for number, name in enumerate(DIAGNOSES, 1)}
    names.update({name.casefold(): name for name in DIAGNOSES}, normal=NORMAL)
    for number, line in enumerate(read_lines(listing), 1):
        cells = [trimmed(cell) for cell in split_line(line, max(",;\t", key=line.count))]
        name, *labels = [cell for cell in cells if cell] or [""]
        if not name or (number == 1 and name.casefold().startswith(("record", "file"))):
            continue
        if not labels or not all(label.casefold() in names for label in labels):
            raise EdgeError(
                f"Line {number} of {listing} is not a record and its diagnoses. "
                f"Use only {', '.join(DIAGNOSES)}, or their numbers from 1 to 9."
            )
        path = listing.parent / name if (listing.parent / name).is_file() else by_name.get(name)
        if path is None:
            raise EdgeError(f"{listing} names {name!r}, which is missing. Unpack every part.")
        is_cpsc = labels[0].isdigit() and path.suffix == ".mat"
        present = frozenset(names[label.casefold()] for label in labels)
        yield DiagnosedRecord(path, present, rate=CPSC_RATE if is_cpsc else None)


def _held_out(listing: Path, records: List[DiagnosedRecord]) -> Iterator[Path]:
    below = [x.path for x in records if listing.parent in x.path.parents]
    known = {key: path for path in below for key in (path.name, path.stem)}
    for name in filter(None, map(str.strip, read_lines(listing))):
        if Path(name).name not in known:
            # A misspelt name would otherwise put a test record into training.
            raise EdgeError(f"{listing} names {name!r}, which is no record there. Mend the name.")
        yield known[Path(name).name]
