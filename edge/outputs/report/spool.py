"""A recording's signal and waves, kept on disk until it is known which strips are wanted."""

import struct
import tempfile
from array import array
from typing import IO, List, Optional, Sequence

import numpy as np

from edge.errors import EdgeError
from edge.events import Wave
from edge.outputs.display import Thinner

_POINT = np.dtype("<f4")
_WAVE = struct.Struct("<3sdd")
_LATEST_WAVE = 4  # seconds from a wave's end to the decision that carries it, at most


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
        _append(self._file, data)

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


class WaveSpool:
    """As `Spool`, for the waves that a model marks."""

    def __init__(self) -> None:
        self._counts = array("I", [0])  # of the waves before each second's decision
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (open until `close`)

    def add(self, waves: Sequence[Wave]) -> None:
        """Take the next decision's waves."""
        self._counts.append(self._counts[-1] + len(waves))
        _append(self._file, b"".join(_WAVE.pack(name.encode(), *span) for name, *span in waves))

    def read(self, start: int, seconds: int) -> List[Wave]:
        """Those that reach into this time."""
        counts = self._counts[start : start + seconds + _LATEST_WAVE + 1]
        self._file.seek(counts[0] * _WAVE.size)
        rows = _WAVE.iter_unpack(self._file.read((counts[-1] - counts[0]) * _WAVE.size))
        waves = (Wave(name.rstrip(b"\0").decode(), *span) for name, *span in rows)
        return [wave for wave in waves if wave.end > start and wave.start < start + seconds]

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
