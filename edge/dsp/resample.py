# cython: boundscheck=False, wraparound=False, cdivision=True
"""Streaming resampling between any two rates, by a windowed sinc."""

import math
from functools import lru_cache

import numpy as np

from edge.dsp.rates import LOWEST_MODEL_RATE, first_sample

_ZERO_CROSSINGS = 8  # on each side, so the delay is 8 samples at the lower of the two rates
# In seconds. Stored models were trained with it, so a slower source is simply a little later.
LONGEST_DELAY = _ZERO_CROSSINGS / LOWEST_MODEL_RATE
_KAISER_BETA = 7.0
_CUTOFF = 0.9  # of the lower Nyquist frequency
_PHASES_PER_SECOND = 1 << 17  # output instants are rounded to 8 microseconds


@lru_cache(maxsize=8)
def _phase_table(rate_in: float, rate_out: int) -> np.ndarray:
    """Row p of n: the taps, oldest first, for an output p / n samples after the newest input."""
    stretch = max(1.0, rate_in / rate_out)
    half_width = math.ceil(_ZERO_CROSSINGS * stretch)
    phases = math.ceil(_PHASES_PER_SECOND / rate_in)
    distance = np.arange(phases)[:, None] / phases + np.arange(half_width - 1, -half_width - 1, -1)
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / half_width) ** 2))
    taps = np.sinc(_CUTOFF * distance / stretch) * window
    return taps / taps.sum(axis=1, keepdims=True)


def interpolate(
    signal: np.ndarray, table: np.ndarray, step: float, lag: float, out: np.ndarray
) -> None:
    """Fill `out` with samples `step` inputs apart, each through the row of `table` for its phase.

    `signal` begins with a row's length of older inputs, which is even. The first new one comes
    `lag` inputs after the first output, with `lag` from 0 to 1.
    """
    phases, width = table.shape[0], table.shape[1]
    if (len(out) - 1) * step - lag + width >= len(signal):
        raise ValueError("the signal is too short for its outputs")
    for index in range(len(out)):
        tick = int((index * step - lag + 1) * phases)
        oldest, phase = tick // phases, tick % phases
        first = second = third = fourth = 0.0  # since each addition must wait for the one before
        if width % 4:
            first, second = signal[oldest] * table[phase, 0], signal[oldest + 1] * table[phase, 1]
        for four in range(width // 4):
            tap = width % 4 + 4 * four
            first += signal[oldest + tap] * table[phase, tap]
            second += signal[oldest + tap + 1] * table[phase, tap + 1]
            third += signal[oldest + tap + 2] * table[phase, tap + 2]
            fourth += signal[oldest + tap + 3] * table[phase, tap + 3]
        out[index] = (first + third) + (second + fourth)


class Resampler:
    """Turns each second of input into exactly `rate_out` samples. The signal starts from zero."""

    def __init__(self, rate_in: float, rate_out: int, first_second: int = 0) -> None:
        self._rate_in, self._rate_out = rate_in, rate_out
        self._second, self._first = first_second, first_sample(first_second, rate_in)
        self._table = _phase_table(rate_in, rate_out)
        self._width = self._table.shape[1]
        self._inputs = np.zeros(self._width + math.ceil(rate_in) + 1)  # older ones, then a second
        self.delay = 0.0 if rate_in == rate_out else self._width / 2.0 / rate_in  # seconds

    def process(self, second: np.ndarray) -> np.ndarray:
        """Resample the next second, cut as `first_sample` says."""
        out = np.empty(self._rate_out)
        self.resample(np.ascontiguousarray(second, float), 0.0, out)
        return out

    def resample(self, second: np.ndarray, offset: float, out: np.ndarray) -> None:
        """As `process`, for the second less `offset`, into `out`."""
        inputs, width, count = self._inputs, self._width, len(second)
        if self._first + count != first_sample(self._second + 1, self._rate_in):
            raise ValueError(f"{count} samples are not one second")
        levelled = out if self._rate_in == self._rate_out else inputs[width:]
        for index in range(count):
            levelled[index] = second[index] - offset
        if self._rate_in != self._rate_out:
            lag = max(self._first - self._second * self._rate_in, 0.0)
            interpolate(inputs, self._table, self._rate_in / self._rate_out, lag, out)
            inputs[:width] = inputs[count : count + width]
        self._second += 1
        self._first += count
