"""Labels in the headers, as PhysioNet publishes CPSC 2018: a line `#Dx: AF,RBBB` in each."""

import re
from pathlib import Path
from typing import Dict, Optional

from edge.errors import EdgeError
from edge.sources.files.decoding import read_lines

# Its first release names the diagnoses, and later ones give their SNOMED CT codes.
_CODES = {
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
_LABELS = {word.casefold(): label for label, words in _CODES.items() for word in (label, *words)}
_LINE = re.compile(r"#\s*Dx\s*:(.*)", re.IGNORECASE)


def diagnoses_in(folder: Path) -> Dict[str, str]:
    """Each record's first diagnosis, by its name. Empty if the folder's headers give none."""
    found = {header.stem: _first_diagnosis(header) for header in sorted(folder.glob("*.hea"))}
    labelled = {name: label for name, label in found.items() if label}
    if labelled and len(labelled) < len(found):
        stray = min(set(found) - set(labelled))
        raise EdgeError(f"{folder / stray}.hea has no #Dx line. Add one, or move the record away.")
    return labelled


def _first_diagnosis(header: Path) -> Optional[str]:
    for line in read_lines(header):
        match = _LINE.match(line.strip())
        if match:
            word = match.group(1).split(",")[0].strip()
            return _LABELS.get(word.casefold(), word)
    return None
