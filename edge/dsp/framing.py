# cython: boundscheck=False, wraparound=False
"""Cut a stream into whole seconds, so that no later stage can tell how it was chunked."""

import math
from typing import Iterable, Iterator, Optional

import numpy as np

from edge.dsp.rates import first_sample
from edge.events import GAP

_BLOCK_SECONDS = 60  # the longest record of Yao et al.
_NO_SAMPLES, _as_array = np.empty(0), np.asarray


class Framer:
    """Takes samples by `feed`, and hands them out a second at a time by `advance`.

    `second` then holds the samples taken from `start` to `start + 1` seconds, with NaN for a
    missing one. `fault` is why the source withheld some of them, if it was more than a gap.
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._buffer = np.empty(math.ceil(rate) + 1)
        self.second = self._buffer[:0]
        self.start = -1
        self.fault: Optional[str] = None
        self._filled = self._count = 0
        self._fed, self._taken, self._missing = _NO_SAMPLES, 0, GAP
        self._last = math.nan

    @property
    def seconds(self) -> float:
        """How much signal has been taken."""
        return self._count / self._rate

    def filling(self) -> np.ndarray:
        """The last sample, held for long enough to complete the second that it is in."""
        return np.full(math.ceil(self._rate), self._last)

    def feed(self, samples: np.ndarray, missing: str) -> None:
        """Take samples, once `advance` has used up the last. `missing` is why any are NaN."""
        self._fed, self._taken, self._missing = _as_array(samples, float), 0, missing

    def advance(self) -> bool:
        """Complete the next second, if the samples that were fed suffice."""
        if self._filled == len(self.second):
            self.start += 1
            length = first_sample(self.start + 1, self._rate) - self._count
            self.second, self._filled, self.fault = self._buffer[:length], 0, None
        count = min(len(self.second) - self._filled, len(self._fed) - self._taken)
        if count:
            for index in range(count):
                self.second[self._filled + index] = self._fed[self._taken + index]
            if self._missing != GAP and self.fault is None and self._has_missing(count):
                self.fault = self._missing
            self._last = self._fed[self._taken + count - 1]
            self._filled += count
            self._taken += count
            self._count += count
        if self._filled == len(self.second):
            return True
        self._fed, self._taken = _NO_SAMPLES, 0
        return False

    def _has_missing(self, count: int) -> bool:
        return bool(np.isnan(self._fed[self._taken : self._taken + count]).any())

    def push(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        """Yield a copy of each second that `samples` completes."""
        self.feed(samples, GAP)
        while self.advance():
            yield np.array(self.second)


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
