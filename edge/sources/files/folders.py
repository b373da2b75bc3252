"""Find the recordings in a folder."""

import os
import re
from pathlib import Path
from typing import Callable, Iterator, List, Optional, Set

import numpy as np

from edge.errors import STANDARD_INPUT, EdgeError
from edge.sources.files.formats.recorded import parts_by_recording
from edge.sources.files.formats.registry import SUFFIXES, SURE_SUFFIXES, find_format, read_start
from edge.sources.files.formats.wfdb import find_header
from edge.sources.files.formats.wfdb_header import read_header
from edge.sources.files.opening import open_file
from edge.sources.files.recording import ReadOptions
from edge.sources.files.tables.timestamps import direction

# What data sets keep beside their recordings.
_COMPANION = re.compile(r"(?i)(readme|licen[cs]e|reference|records|sha\d+sums)([-_]v?\d+)?\.")
_WFDB_COMPANIONS = (".mat", ".ecg")
_FEWEST_SAMPLES = 80


def recordings_in(name: str, on_skip: Optional[Callable[[str], None]] = None) -> List[str]:
    """The recordings in a folder and below it, in order. Any other name stands for itself.

    `on_skip` gets each file that is no recording, nor hidden, nor a part of one.
    """
    # Unlike Path.is_dir, this takes a name that is too long or forbidden for no folder.
    if name == STANDARD_INPUT or not os.path.isdir(name) or _is_record(name):  # noqa: PTH112
        return [name]
    found = list(_walk(name, on_skip or (lambda path: None)))
    if not found:
        raise EdgeError(
            f"{name} holds no recording. Give a folder with {', '.join(SUFFIXES)} files in it."
        )
    return found


def _is_record(name: str) -> bool:
    return not name.endswith("/") and bool(Path(name).name) and find_header(Path(name)) is not None


def _walk(top: str, on_skip: Callable[[str], None]) -> Iterator[str]:
    unreadable: List[OSError] = []
    for folder, folders, listed in os.walk(top, onerror=unreadable.append):
        files = set(listed)
        folders[:] = sorted(each for each in folders if not each.startswith("."))
        names = [each for each in files if not each.startswith(".")]
        parts = _parts_of_records(Path(folder), names)
        for name in sorted(_with_parts_joined([x for x in names if x.lower() not in parts])):
            path = os.path.join(folder, name)  # noqa: PTH118 (Path would respell the user's name)
            if name not in files or _is_recording(Path(path)):
                yield path
            else:
                on_skip(path)
    # Opening these fails with the reason, so that no folder is passed over in silence.
    yield from (error.filename for error in unreadable)


def _is_recording(path: Path) -> bool:
    """A usual name is enough, so that a damaged file is reported. Else the content decides."""
    name = path.name.lower()
    if name.endswith(SURE_SUFFIXES) and not _COMPANION.match(name):
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            found = find_format(read_start(file))
        return bool(found and name.endswith(found.suffixes)) or _holds_a_signal(path)
    except OSError:
        return True  # opening it tells why
    except EdgeError:
        return False


def _holds_a_signal(path: Path) -> bool:
    """Whether a channel moves smoothly up and down, unlike a list of records or of labels."""
    with open_file(str(path), ReadOptions(rate=250)) as recording:
        inventory = recording.inventory
        for index in inventory.channels:
            values = inventory.first_samples([index])[0][0]
            values = values[~np.isnan(values)]
            is_varied = len(values) >= _FEWEST_SAMPLES and len(np.unique(values)) > 16
            if is_varied and np.diff(values).std() < values.std() and not direction(values):
                return True
    return False


def _with_parts_joined(names: List[str]) -> Set[str]:
    """A recording that was made in several parts goes by its own name."""
    joined = set(names)
    for name, parts in parts_by_recording(names).items():
        if len(parts) > 1:
            joined = joined.difference(parts) | {name}
    return joined


def _parts_of_records(folder: Path, names: List[str]) -> Set[str]:
    """The files that only belong to a recording: segments, signals, annotations and events."""
    headers = [name for name in names if name.lower().endswith(".hea")]
    stems = {name[:-4].lower() for name in headers}
    parts = {
        name.lower()
        for name in names
        if name.rpartition(".")[0].lower() in stems
        if name.lower().endswith(_WFDB_COMPANIONS) or not name.lower().endswith(SUFFIXES)
    }
    parts.update(
        f"{x[:-4]}.jsonl".lower() for each in parts_by_recording(names).values() for x in each
    )
    for name in headers:
        try:
            header = read_header(folder / name)
        except EdgeError:
            continue  # it is reported when its turn comes
        parts.update(f"{segment}.hea".lower() for segment, _ in header.segments)
        parts.update(each.file.lower() for each in header.signals)
    return parts
