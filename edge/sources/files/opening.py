"""Find the reader for a file, by what it holds rather than by its name."""

import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO, Optional, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.events import Samples
from edge.sources.files import npy
from edge.sources.files.decoding import reading
from edge.sources.files.edf import EdfFile, is_edf
from edge.sources.files.recorded import Recorded, find_parts, is_recorded, parts_by_recording
from edge.sources.files.recording import Recording, Request
from edge.sources.files.text import TextTable
from edge.sources.files.wfdb import WfdbRecord, find_header

STANDARD_INPUT = "-"

_START = 256  # bytes that tell a format
_OTHER_FORMATS = {
    b"PK\x03\x04": "a ZIP archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\x1f\x8b\x08": "compressed. Unpack it, or pipe it in: zcat FILE | ecg-edge classify -",
    b"%PDF": "a PDF, which holds a picture and no samples. Export the recording as CSV or EDF",
    b'{"type": "start"': "a list of events, with no samples. Give the .edf or .bdf file beside it",
    b"\xd0\xcf\x11\xe0": "a workbook. Save the sheet as CSV",
}


def open_recording(
    name: str,
    rate: Optional[float] = None,
    lead: Optional[str] = None,
    decimal: Optional[str] = None,
) -> Recording:
    """Open a recording, or standard input for `-`.

    `rate` is for files that do not state their own, and `decimal` for text whose mark is in doubt.
    """
    request = Request(rate, lead, decimal)
    with reading(name), ExitStack() as unless_opened:
        if name == STANDARD_INPUT:
            file: BinaryIO = os.fdopen(os.dup(0), "rb")
        else:
            path = Path(name)
            header = find_header(path) if path.name else None
            if header is not None:
                return WfdbRecord(name, header, request)
            parts = [] if path.is_file() else find_parts(path)
            if parts:
                file = unless_opened.enter_context(parts[0].open("rb"))
                whole = Recorded(name, file, request, parts[1:])
                unless_opened.pop_all()
                return whole
            _check_path(name, path)
            file = path.open("rb")
        unless_opened.enter_context(file)
        if file.isatty():
            raise EdgeError(
                f"{name} is a terminal or a serial port. Give a file, pipe one in, "
                "or read a board with: ecg-edge monitor PORT"
            )
        recording = _open_stream(name, file, request, unless_opened)
        unless_opened.pop_all()
        return recording


def read_whole(
    path: Path, rate: Optional[float] = None, lead: Optional[str] = None
) -> Tuple[np.ndarray, float]:
    """A short recording's samples and rate."""
    with open_recording(str(path), rate, lead) as source:
        pieces = [event.values for event in source.events() if isinstance(event, Samples)]
        return np.concatenate([np.empty(0), *pieces]), source.rate


def _check_path(name: str, path: Path) -> None:
    if path.is_dir():
        recorded = sorted(parts_by_recording(each.name for each in path.iterdir()))
        example = f", such as {path / recorded[-1]}" if recorded else ""
        raise EdgeError(f"{name} is a folder. Give one of the recordings in it{example}.")
    if not path.exists():
        raise EdgeError(f"There is no file {name}. Check the path.")


def _open_stream(name: str, file: BinaryIO, request: Request, stack: ExitStack) -> Recording:
    start = file.read(_START)
    if start.startswith(npy.MAGIC) or is_edf(start):
        if not file.seekable():
            with file as pipe:
                file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                file.write(start)
                shutil.copyfileobj(pipe, file)
        file.seek(0)
        if is_edf(start) and is_recorded(start):
            part = Recorded(name, file, request)
            part.tell_of_other_parts(Path(name))
            return part
        return (EdfFile if is_edf(start) else npy.NumpyArray)(name, file, request)
    for magic, what in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise EdgeError(f"{name} is {what}.")
    path = Path(name)
    if path.suffix.lower() == ".mat" or (path.suffix.lower() == ".dat" and _is_binary(start)):
        raise EdgeError(f"{name} needs its WFDB header, {path.stem}.hea. Put that beside it.")
    return TextTable(name, file, start, request)


def _is_binary(start: bytes) -> bool:
    return any(0 < byte < 9 or 13 < byte < 26 for byte in start)
