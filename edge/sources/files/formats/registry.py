"""The table of formats. To add one, write its reader in this folder and give it a row here."""

from typing import BinaryIO, Callable, NamedTuple, Optional, Tuple

from edge.sources.files.formats import edf, npy, recorded
from edge.sources.files.recording import ReadOptions, Recording

START_BYTES = 256  # so many of a file's first bytes tell its format


class Format(NamedTuple):
    """A format that lies in one file, and is known by that file's first bytes."""

    name: str
    suffixes: Tuple[str, ...]  # by which a search of a folder finds it
    matches: Callable[[bytes], bool]
    open: Callable[[str, BinaryIO, ReadOptions], Recording]  # gets a seekable file, at its start


# The first match counts. WFDB, which spans several files, is tried before these, and text after.
FORMATS = (
    Format("ecg-edge's own recording", (), recorded.is_recorded, recorded.open_part),
    Format("EDF and BDF", (".edf", ".bdf"), edf.is_edf, edf.EdfFile),
    Format("NumPy", (".npy",), npy.is_npy, npy.NumpyArray),
)
SUFFIXES = (
    ".hea",
    *(suffix for each in FORMATS for suffix in each.suffixes),
    ".csv",
    ".tsv",
    ".txt",
)

# What a file that is not read is, and the remedy, by its first bytes.
NOT_READ = {
    b"PK\x03\x04": "a ZIP archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\x1f\x8b\x08": "compressed. Unpack it, or pipe it in: zcat FILE | ecg-edge classify -",
    b"%PDF": "a PDF, which holds a picture and no samples. Export the recording as CSV or EDF",
    b'{"type": "start"': "a list of events, with no samples. Give the .edf or .bdf file beside it",
    b"\xd0\xcf\x11\xe0": "a workbook. Save the sheet as CSV",
}


def find_format(start: bytes) -> Optional[Format]:
    """The format of the file that begins with `start`."""
    return next((each for each in FORMATS if each.matches(start)), None)
