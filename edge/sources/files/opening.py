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
from edge.sources.files.decoding import reading
from edge.sources.files.formats.recorded import (
    Recorded,
    find_parts,
    parts_by_recording,
)
from edge.sources.files.formats.registry import find_format, read_start, refusal
from edge.sources.files.formats.wfdb import WfdbRecord, find_header
from edge.sources.files.recording import ReadOptions, Recording
from edge.sources.files.text.reader import open_text

STANDARD_INPUT = "-"


def open_recording(
    name: str,
    rate: Optional[float] = None,
    lead: Optional[str] = None,
    decimal: Optional[str] = None,
) -> Recording:
    """Open a recording, or standard input for `-`.

    `rate` is for files that do not state their own, unless it is a `TrueRate`. `decimal` is for
    text whose mark is in doubt.
    """
    return open_with_options(name, ReadOptions(rate, lead, decimal))


def open_with_options(name: str, options: ReadOptions) -> Recording:
    """As `open_recording`."""
    with reading(name), ExitStack() as unless_opened:
        if name == STANDARD_INPUT:
            file: BinaryIO = os.fdopen(os.dup(0), "rb")
        else:
            path = Path(name)
            header = find_header(path) if path.name else None
            if header is not None:
                return WfdbRecord(name, header, options)
            parts = [] if path.is_file() else find_parts(path)
            if parts:
                file = unless_opened.enter_context(parts[0].open("rb"))
                whole = Recorded(name, file, options, parts[1:])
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
        recording = _open_stream(name, file, options, unless_opened)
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


def _open_stream(name: str, file: BinaryIO, options: ReadOptions, stack: ExitStack) -> Recording:
    start = read_start(file)
    found = find_format(start)
    if found is not None:
        if not file.seekable():
            with file as pipe:
                file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                file.write(start)
                shutil.copyfileobj(pipe, file)
        file.seek(0)
        return found.open(name, file, options)
    what = refusal(start)
    if what is not None:
        raise EdgeError(f"{name} is {what}.")
    path = Path(name)
    if path.suffix.lower() == ".mat" and start.startswith(b"# Created by Octave"):
        raise EdgeError(f"{name} is in Octave's text format. Save it in Octave with -v7.")
    is_mat = path.suffix.lower() == ".mat" and b"\0" in start
    if is_mat or (path.suffix.lower() == ".dat" and _is_binary(start)):
        raise EdgeError(f"{name} needs its WFDB header, {path.stem}.hea. Put that beside it.")
    return open_text(name, file, start, options)


def _is_binary(start: bytes) -> bool:
    return any(0 < byte < 9 or 13 < byte < 26 for byte in start[:256])
