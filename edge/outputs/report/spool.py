"""A recording's signal and waves, kept on disk until it is known which strips are wanted."""

import struct
import tempfile
from array import array
from typing import IO, List, Sequence

import numpy as np

from edge.errors import EdgeError
from edge.events import Wave
from edge.outputs.display import Thinner

_POINT = np.dtype("<f4")
_WAVE = struct.Struct("<3sdd")
_WAVE_FIELDS = np.dtype([("name", "S3"), ("start", "<f8"), ("end", "<f8")])
_LATEST_WAVE = 4  # seconds from a wave's end to the decision that carries it, at most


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
        counts = self._counts[
            min(start, len(self._counts) - 1) : start + seconds + _LATEST_WAVE + 1
        ]
        self._file.seek(counts[0] * _WAVE.size)
        rows = _WAVE.iter_unpack(self._file.read((counts[-1] - counts[0]) * _WAVE.size))
        waves = (Wave(name.rstrip(b"\0").decode(), *span) for name, *span in rows)
        return [wave for wave in waves if wave.end > start and wave.start < start + seconds]

    def all(self) -> np.ndarray:
        """Every wave, with the fields of `Wave`."""
        self._file.seek(0)
        return np.frombuffer(self._file.read(), _WAVE_FIELDS)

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
