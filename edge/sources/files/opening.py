"""Find the reader for a file."""

from pathlib import Path
from typing import Optional, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.events import Samples
from edge.sources.base import Source
from edge.sources.files.column import ColumnFile
from edge.sources.files.wfdb import WfdbRecord, find_header


def open_recording(name: str, rate: Optional[float] = None, lead: Optional[str] = None) -> Source:
    """Open a recording. `rate` is for files that do not state their own."""
    path = Path(name)
    header = find_header(path) if path.name else None
    if header is not None:
        return WfdbRecord(name, header, lead)
    if path.is_dir():
        raise EdgeError(f"{name} is a folder. Give the recordings in it.")
    if not path.exists():
        raise EdgeError(f"There is no file {name}. Check the path.")
    return ColumnFile(name, rate)


def read_whole(path: Path, rate: Optional[float] = None) -> Tuple[np.ndarray, float]:
    """A short recording's samples and rate."""
    with open_recording(str(path), rate) as source:
        pieces = [event.values for event in source.events() if isinstance(event, Samples)]
        return np.concatenate([np.empty(0), *pieces]), source.rate
