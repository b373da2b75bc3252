"""Cut a stream into whole seconds, so that no later stage can tell how it was chunked."""

import math
from typing import Iterable, Iterator, NamedTuple, Optional

import numpy as np

from edge.dsp.rates import first_sample
from edge.events import GAP

_BLOCK_SECONDS = 60  # the longest record of Yao et al.


class Second(NamedTuple):
    """The raw samples taken from `start` to `start + 1` seconds. NaN marks a missing one."""

    start: int
    samples: np.ndarray
    fault: Optional[str]  # why the source withheld some of them, if it was more than a gap


class Framer:
    """Collects samples and hands them out a second at a time."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._start = 0
        self._filled = 0
        self._fault: Optional[str] = None
        self._last = np.nan
        self._buffer: Optional[np.ndarray] = None

    @property
    def seconds(self) -> float:
        """How much signal has been pushed."""
        return (first_sample(self._start, self._rate) + self._filled) / self._rate

    def filling(self) -> np.ndarray:
        """The last sample, held for long enough to complete the second that it is in."""
        return np.full(math.ceil(self._rate), self._last, float)

    def push(self, samples: np.ndarray, missing: str = GAP) -> Iterator[Second]:
        """Yield each second that `samples` completes. `missing` says what their NaNs stand for."""
        while len(samples):
            if self._buffer is None:
                end = first_sample(self._start + 1, self._rate)
                self._buffer = np.empty(end - first_sample(self._start, self._rate))
            room = len(self._buffer) - self._filled
            taken, samples = samples[:room], samples[room:]
            self._buffer[self._filled : self._filled + len(taken)] = taken
            self._filled, self._last = self._filled + len(taken), taken[-1]
            if missing != GAP and np.isnan(taken).any():
                self._fault = self._fault or missing
            if len(taken) == room:
                second = Second(self._start, self._buffer, self._fault)
                self._start += 1
                self._buffer, self._filled, self._fault = None, 0, None
                yield second


def blocks(pieces: Iterable[np.ndarray], rate: float) -> Iterator[np.ndarray]:
    """A record of under two minutes whole, and a longer one by the minute, to bound the memory."""
    length, held = round(_BLOCK_SECONDS * rate), np.empty((0, 0))
    for piece in pieces:
        held = np.hstack((held, piece)) if held.size else piece
        while held.shape[1] >= 2 * length:
            yield held[:, :length]
            held = held[:, length:]
    if held.size:
        yield held
