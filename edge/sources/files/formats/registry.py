"""The table of formats. To add one, write its reader in this folder and give it a row here."""

from typing import BinaryIO, Callable, NamedTuple, Optional, Sequence, Tuple

from edge.sources.files.decoding import LINE_LIMIT
from edge.sources.files.formats import (
    acq,
    atc,
    compressed_ecg,
    dicom,
    edf,
    ishne,
    json_ecg,
    mat,
    npy,
    recorded,
    xlsx,
    xml_ecg,
)
from edge.sources.files.loaded import LoadedRecording, Waveform, parsing
from edge.sources.files.recording import ReadOptions, Recording

_ENOUGH_LINES = 2000  # of a pipe, which may be slow to give more


class Format(NamedTuple):
    """A format that lies in one file, and is known by that file's first bytes."""

    name: str
    suffixes: Tuple[str, ...]  # with which a file in a folder is surely meant as a recording
    matches: Callable[[bytes], bool]
    open: Callable[[str, BinaryIO, ReadOptions], Recording]  # gets a seekable file, at its start


def _parsed_whole(
    name: str,
    suffixes: Tuple[str, ...],
    matches: Callable[[bytes], bool],
    parse: Callable[[str, BinaryIO], Sequence[Waveform]],
) -> Format:
    """A format whose reader only has to give the file's waveforms."""

    def open_file(path: str, file: BinaryIO, options: ReadOptions) -> Recording:
        with file, parsing(path, name):
            waveforms = parse(path, file)
        return LoadedRecording(path, waveforms, options)

    return Format(name, suffixes, matches, open_file)


def _xml(name: str, root: str, parse: Callable[[str, BinaryIO], Sequence[Waveform]]) -> Format:
    return _parsed_whole(name, (".xml",), lambda start: xml_ecg.root_name(start) == root, parse)


# The first match counts. WFDB, which spans several files, is tried before these, and text after.
FORMATS = (
    Format("ecg-edge's own recording", (), recorded.is_recorded, recorded.open_part),
    Format("EDF", (".edf", ".bdf"), edf.is_edf, edf.EdfFile),
    Format("NumPy", (".npy",), npy.is_npy, npy.open_npy),
    Format("ISHNE", (".ecg", ".ish", ".ishne"), ishne.is_ishne, ishne.IshneFile),
    Format("Excel", (".xlsx", ".xlsm"), xlsx.is_xlsx, xlsx.open_xlsx),
    _parsed_whole("DICOM", (".dcm", ".dicom"), dicom.is_dicom, dicom.parse_dicom),
    _parsed_whole("Kardia ATC", (".atc",), atc.is_atc, atc.parse_atc),
    _parsed_whole("SCP-ECG", (".scp",), compressed_ecg.is_scp, compressed_ecg.parse_scp),
    _xml("HL7 aECG", "AnnotatedECG", xml_ecg.parse_aecg),
    _xml("GE MUSE XML", "RestingECG", xml_ecg.parse_muse),
    _xml("Philips XML", "restingecgdata", compressed_ecg.parse_philips),
    Format("JSON", (), json_ecg.is_json, json_ecg.open_json),
    Format("MATLAB", (".mat",), mat.is_mat, mat.open_mat),
    Format("BIOPAC", (".acq",), acq.is_acq, acq.open_acq),
)
# A file with one of these is meant as a recording, so it is an error if it cannot be read.
SURE_SUFFIXES = (".hea", ".edf", ".bdf", ".npy", ".csv", ".tsv", ".txt", ".acq", ".atc", ".scp")
SUFFIXES = tuple(dict.fromkeys((*SURE_SUFFIXES, *(s for each in FORMATS for s in each.suffixes))))

_PACKED = "compressed. Unpack it"
_PICTURE = "a picture, with no samples. Export the recording as CSV or EDF"
# What a file that is not read is, and the remedy, by its first bytes.
_NOT_READ = {
    b"PK\x03\x04": "a ZIP archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\x1f\x8b\x08": "compressed. Unpack it, or pipe it in: zcat FILE | ecg-edge classify -",
    b"%PDF": "a PDF, which holds a picture and no samples. Export the recording as CSV or EDF",
    b'{"type": "start"': "a list of events, with no samples. Give the .edf or .bdf file beside it",
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook. Save the sheet as .xlsx or CSV",
    b"ANN  1.0": "a list of ISHNE annotations, with no samples. Give the .ecg file beside it",
    b"# Created by Octave": "in Octave's text format. Save it in Octave with -v7",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file itself: git lfs pull",
    b"RIFF": "a sound or a video. Save the samples as CSV, NumPy or EDF",
    b"SQLite format": "an SQLite database. Export the samples as CSV",
    b"PAR1": "a Parquet table. Save the samples as CSV or NumPy",
    b"{\\rtf": "a rich text document. Save it as plain text",
    **dict.fromkeys((b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf", b"(\xb5/\xfd", b"Rar!"), _PACKED),
    **dict.fromkeys((b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0", b"MM\0*"), _PICTURE),
    b"\x89HDF": "HDF5. Save the samples as CSV, NumPy or EDF",
}
_OTHER_XML = "XML of an unknown kind. Export it as HL7 aECG, GE MUSE XML, Philips XML or DICOM"


def read_start(file: BinaryIO) -> bytes:
    """Enough of a file's first bytes to tell its format."""
    start = b""
    while len(start) < LINE_LIMIT and start.count(b"\n") < _ENOUGH_LINES:
        more = file.read1(LINE_LIMIT - len(start))  # type: ignore[attr-defined]
        if not more:
            break
        start += more
    return start


def find_format(start: bytes) -> Optional[Format]:
    """The format of the file that begins with `start`."""
    return next((each for each in FORMATS if each.matches(start)), None)


def refusal(start: bytes) -> Optional[str]:
    """What a file of no format in the table is, and the remedy, if it is not to be read as text."""
    if start.lstrip()[:14].lower().startswith((b"<!doctype html", b"<html")):
        return "a web page, as a failed download is. Download the recording itself"
    if xml_ecg.is_xml(start):
        return _OTHER_XML
    return next((what for magic, what in _NOT_READ.items() if start.startswith(magic)), None)
