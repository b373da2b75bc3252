"""Open a recording: find its reader by what it holds rather than by its name, then its leads."""

import os
import shutil
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, Optional, Sequence, Tuple, Union

import numpy as np

from edge.errors import STANDARD_INPUT, EdgeError, source_title
from edge.events import Samples
from edge.sources.files.decoding import is_binary, reading
from edge.sources.files.formats.recorded import Recorded, find_parts, parts_by_recording
from edge.sources.files.formats.registry import find_format, read_start, refusal
from edge.sources.files.formats.wfdb import WfdbRecord, find_header
from edge.sources.files.formats.wfdb_header import beside, read_header
from edge.sources.files.recording import ReadOptions, Recording
from edge.sources.files.text.reader import open_text
from edge.sources.leads import MOST_LEADS, choose_leads, find_leads


def open_recording(
    name: str,
    rate: Optional[float] = None,
    lead: Union[str, Sequence[str], None] = None,
    decimal: Optional[str] = None,
    most: Optional[int] = MOST_LEADS,
) -> Recording:
    """Open a recording, or standard input for `-`, on each `lead` or on its `most` best ones.

    With `most=None` it gives all its ECG leads. `rate` is for files that do not state their own,
    unless it is a `TrueRate`. `decimal` is for text whose mark is in doubt.
    """
    leads = [lead] if isinstance(lead, str) else lead or ()
    with ExitStack() as unless_opened, reading(name):
        recording = unless_opened.enter_context(open_file(name, ReadOptions(rate, leads, decimal)))
        recording.choose(most)
        recording.name = name
        unless_opened.pop_all()
    return recording


def open_named(
    name: str,
    wanted: Sequence[str],
    rate: Optional[float] = None,
    decimal: Optional[str] = None,
    lead: Sequence[str] = (),
) -> Recording:
    """Open a recording on the leads that a network reads, as far as they need not be derived.

    If their names differ, `lead` has those of the file, in the network's order.
    """
    with ExitStack() as unless_opened, reading(name):
        recording = unless_opened.enter_context(open_file(name, ReadOptions(rate, lead, decimal)))
        names, title, recording.name = recording.inventory.names, recording.name, name
        among = choose_leads(recording.inventory, lead).indices if lead else range(len(names))
        found = find_leads(wanted, [names[at] for at in among], title, len(among) * bool(lead))
        leads = {among[at]: each for at, each in found.items()}
        recording.select(list(leads))
        named = zip(recording.channels, leads.values())
        recording.channels = tuple(replace(channel, name=lead) for channel, lead in named)
        unless_opened.pop_all()
    return recording


def read_whole(
    path: Path, rate: Optional[float] = None, lead: Optional[str] = None
) -> Tuple[np.ndarray, float]:
    """The samples of one lead of a short recording, and their rate."""
    with open_recording(str(path), rate, lead, most=1) as source:
        pieces = [event.values[:, 0] for event in source.events() if isinstance(event, Samples)]
        return np.concatenate([np.empty(0), *pieces]), source.rate


def open_file(name: str, options: ReadOptions) -> Recording:
    """A recording whose leads have yet to be selected."""
    with reading(name), ExitStack() as unless_opened:
        path = Path(name)
        header = find_header(path) if path.name and name != STANDARD_INPUT else None
        if header is not None:
            return WfdbRecord(name, header, options)
        parts = [] if name == STANDARD_INPUT or path.is_file() else find_parts(path)
        file = unless_opened.enter_context(parts[0].open("rb") if parts else _open(name))
        if parts:
            recording: Recording = Recorded(name, file, options, parts[1:])
        else:
            recording = _open_stream(source_title(name), file, options, unless_opened)
        unless_opened.pop_all()
        return recording


def _open(name: str) -> BinaryIO:
    path = Path(name)
    if name == STANDARD_INPUT:
        return os.fdopen(os.dup(0), "rb")
    if path.is_dir():
        recorded = sorted(parts_by_recording(each.name for each in path.iterdir()))
        example = f", such as {path / recorded[-1]}" if recorded else ""
        raise EdgeError(f"{name} is a folder. Give one of the recordings in it{example}.")
    if not path.exists():
        raise EdgeError(f"There is no file {name}. Check the path.")
    return path.open("rb")


def _open_stream(name: str, file: BinaryIO, options: ReadOptions, stack: ExitStack) -> Recording:
    if file.isatty():
        raise EdgeError(
            f"{name} is a terminal or a serial port. Give a file, pipe one in, "
            "or read a board with: ecg-edge monitor PORT"
        )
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
    if not is_binary(start):
        return open_text(name, file, start, options)
    file.close()
    return _open_signal_file(name, options)


def _open_signal_file(name: str, options: ReadOptions) -> Recording:
    """Bytes with no mark of a format can only be told by a WFDB header beside them."""
    path = Path(name)
    header = beside(path, f"{path.stem}.hea")
    if header is not None:
        if path.name.lower() in (each.file.lower() for each in read_header(header).signals):
            return WfdbRecord(name, header, options)
        raise EdgeError(f"{name} holds WFDB annotations, and no samples. Give {header}.")
    if path.suffix.lower() in (".dat", ".mat"):
        raise EdgeError(f"{name} needs its WFDB header, {path.stem}.hea. Put that beside it.")
    raise EdgeError(
        f"{name} is a binary file in no known format. Export it as CSV or EDF, or if it holds "
        f"bare samples, describe them in a WFDB header, {path.stem}.hea."
    )
