"""A recording's signal, kept on disk until it is known which strips are wanted."""

import tempfile
from typing import Optional

import numpy as np

from edge.errors import EdgeError
from edge.outputs.display import Thinner

_POINT = np.dtype("<f4")


class Spool:
    """Written once from start to end, and then read anywhere. A pipe cannot be read twice."""

    def __init__(self, rate: float) -> None:
        self._thinner = Thinner(rate)
        self.rate = self._thinner.rate
        self._offset: Optional[float] = None  # taken off, so that 32 bits hold the detail
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (open until `close`)

    def add(self, samples: np.ndarray) -> None:
        """Take the next samples."""
        points = self._thinner.push(samples)
        if self._offset is None and np.isfinite(points).any():
            self._offset = float(np.median(points[np.isfinite(points)]))
        with np.errstate(over="ignore", invalid="ignore"):
            data = (points - (self._offset or 0.0)).astype(_POINT).tobytes()
        try:
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise EdgeError(
                f"Cannot keep the signal in {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with free space."
            ) from error

    def read(self, start: float, seconds: float) -> np.ndarray:
        """The points from `start` on, with NaN where the recording has none."""
        first = round(start * self.rate)
        points = np.full(round(seconds * self.rate), np.nan)
        skipped = min(max(-first, 0), len(points))
        self._file.seek(max(first, 0) * _POINT.itemsize)
        held = np.frombuffer(self._file.read((len(points) - skipped) * _POINT.itemsize), _POINT)
        points[skipped : skipped + len(held)] = np.where(np.isfinite(held), held, np.nan)
        return points

    def close(self) -> None:
        """Give the space back."""
        self._file.raw.close()  # the buffer would only fail again on what a full disk refused
