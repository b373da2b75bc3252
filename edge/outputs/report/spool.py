"""A recording's signal and results, kept on disk until the report is made."""

import tempfile
from array import array
from bisect import bisect_left
from typing import IO, Any, List, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.outputs.display import Thinner

_POINT = np.dtype("<f4")
_BLOCK = 1024  # rows


class Spool:
    """Written once from start to end, and then read anywhere. A pipe cannot be read twice."""

    def __init__(self, rate: float, leads: int) -> None:
        self._thinners = [Thinner(rate) for _ in range(leads)]
        self.rate = self._thinners[0].rate
        self._offsets = np.full(leads, np.nan)  # taken off, so that 32 bits hold the detail
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (open until `close`)

    def add(self, samples: np.ndarray) -> None:
        """Take the next samples, of which the first leads are kept."""
        points = np.column_stack([x.push(lead) for x, lead in zip(self._thinners, samples.T)])
        for lead in np.flatnonzero(np.isnan(self._offsets)):
            known = points[np.isfinite(points[:, lead]), lead]
            self._offsets[lead] = np.median(known) if len(known) else np.nan
        with np.errstate(over="ignore", invalid="ignore"):
            _append(self._file, (points - self._offsets).astype(_POINT).tobytes())

    def read(self, start: float, seconds: float) -> np.ndarray:
        """The (leads, points) from `start` on, with NaN where the recording has none."""
        first, leads = round(start * self.rate), len(self._offsets)
        points = np.full((round(seconds * self.rate), leads), np.nan)
        skipped, size = min(max(-first, 0), len(points)), leads * _POINT.itemsize
        self._file.seek(max(first, 0) * size)
        held = np.frombuffer(self._file.read((len(points) - skipped) * size), _POINT)
        held = np.where(np.isfinite(held), held, np.nan).reshape(-1, leads)
        points[skipped : skipped + len(held)] = held
        return points.T

    def close(self) -> None:
        """Give the space back."""
        self._file.raw.close()  # the buffer would only fail again on what a full disk refused


class Table:
    """As `Spool`, for rows with these fields. The one named `time` orders them."""

    def __init__(self, time: str, **fields: str) -> None:
        self._time, self._type = time, np.dtype(list(fields.items()))
        self._rows: List[Tuple[Any, ...]] = []
        self._latest, self._offsets = array("d"), array("q", [0])  # of each block
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (open until `close`)

    def add(self, *rows: Tuple[Any, ...]) -> None:
        """Take the next rows."""
        self._rows += rows
        if len(self._rows) >= _BLOCK:
            self._flush()

    def between(self, start: float = -np.inf, end: float = np.inf) -> np.ndarray:
        """The rows from `start` up to, but not at, `end`."""
        self._flush()
        first = self._offsets[bisect_left(self._latest, start)]
        last = self._offsets[min(bisect_left(self._latest, end) + 1, len(self._latest))]
        self._file.seek(first)
        rows = np.frombuffer(self._file.read(max(last - first, 0)), self._type)
        return rows[(rows[self._time] >= start) & (rows[self._time] < end)]

    def _flush(self) -> None:
        if self._rows:
            block, self._rows = np.array(self._rows, self._type), []
            _append(self._file, block.tobytes())
            self._latest.append(block[self._time].max())
            self._offsets.append(self._offsets[-1] + block.nbytes)

    def close(self) -> None:
        """Give the space back."""
        self._file.raw.close()


def _append(file: IO[bytes], data: bytes) -> None:
    try:
        file.write(data)
        file.flush()
    except OSError as error:
        raise EdgeError(
            f"Cannot keep the signal in {tempfile.gettempdir()}: {error.strerror}. "
            "Set TMPDIR to a folder with free space."
        ) from error
