"""Find the recordings in a folder."""

import os
import re
from pathlib import Path
from typing import Iterator, List, Set

from edge.errors import EdgeError
from edge.sources.files.formats.recorded import parts_by_recording
from edge.sources.files.formats.registry import SUFFIXES, SURE_SUFFIXES, find_format, read_start
from edge.sources.files.formats.wfdb import find_header
from edge.sources.files.formats.wfdb_header import read_header
from edge.sources.files.opening import STANDARD_INPUT

# What data sets keep beside their recordings.
_COMPANION = re.compile(r"(?i)\.|(readme|licen[cs]e|reference|records|sha\d+sums)([-_]v?\d+)?\.")


def recordings_in(name: str) -> List[str]:
    """The recordings in a folder and below it, in order. Any other name stands for itself."""
    # Unlike Path.is_dir, this takes a name that is too long or forbidden for no folder.
    if name == STANDARD_INPUT or not os.path.isdir(name) or _is_record(name):  # noqa: PTH112
        return [name]
    found = list(_walk(name))
    if not found:
        raise EdgeError(
            f"{name} holds no recording. Give a folder with {', '.join(SUFFIXES)} files in it."
        )
    return found


def _is_record(name: str) -> bool:
    return not name.endswith("/") and bool(Path(name).name) and find_header(Path(name)) is not None


def _walk(top: str) -> Iterator[str]:
    unreadable: List[OSError] = []
    for folder, folders, files in os.walk(top, onerror=unreadable.append):
        folders[:] = sorted(each for each in folders if not each.startswith("."))
        names = [each for each in files if _is_recording(Path(folder, each))]
        parts = _parts_of_records(Path(folder), names)
        for name in sorted(_with_parts_joined(names)):
            if not _COMPANION.match(name) and name.lower() not in parts:
                yield os.path.join(folder, name)  # noqa: PTH118 (Path would respell the user's name)
    # Opening these fails with the reason, so that no folder is passed over in silence.
    yield from (error.filename for error in unreadable)


def _is_recording(path: Path) -> bool:
    """Suffixes such as `.xml` and `.ecg` have other uses too, so there the content decides."""
    name = path.name.lower()
    if name.endswith(SURE_SUFFIXES) or not name.endswith(SUFFIXES):
        return name.endswith(SURE_SUFFIXES)
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return find_format(read_start(file)) is not None
    except OSError:
        return True  # opening it tells why


def _with_parts_joined(names: List[str]) -> Set[str]:
    """A recording that was made in several parts goes by its own name."""
    joined = set(names)
    for name, parts in parts_by_recording(names).items():
        if len(parts) > 1:
            joined = joined.difference(parts) | {name}
    return joined


def _parts_of_records(folder: Path, names: List[str]) -> Set[str]:
    """The files that are only parts of a WFDB record: segments' headers, and signal files."""
    parts: Set[str] = set()
    for name in names:
        if name.lower().endswith(".hea"):
            parts.add(f"{name[:-4]}.mat".lower())
            try:
                header = read_header(folder / name)
            except EdgeError:
                continue  # it is reported when its turn comes
            parts.update(f"{segment}.hea".lower() for segment, _ in header.segments)
            parts.update(s.file.lower() for s in header.signals if s.file.lower().endswith(".mat"))
    return parts
