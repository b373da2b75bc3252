"""Streaming resampling between any two rates, by a windowed sinc."""

import math
from functools import lru_cache
from typing import Tuple

import numpy as np

from edge.dsp.rates import first_sample

_ZERO_CROSSINGS = 8  # on each side, so the delay is 8 samples at the lower of the two rates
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


@lru_cache(maxsize=8)
def _plan(rate_in: float, rate_out: int, lag: float) -> Tuple[np.ndarray, np.ndarray]:
    """Which inputs and taps make each output, if the first input comes `lag` samples late."""
    table = _phase_table(rate_in, rate_out)
    phases, width = table.shape
    position = np.arange(rate_out) * (rate_in / rate_out) - lag
    newest, phase = np.divmod(np.floor(position * phases).astype(np.intp), phases)
    return newest[:, None] + 1 + np.arange(width), table[phase]


class Resampler:
    """Turns each second of input into exactly `rate_out` samples. The signal starts from zero."""

    def __init__(self, rate_in: float, rate_out: int, first_second: int = 0) -> None:
        self._rate_in = rate_in
        self._rate_out = rate_out
        self._second = first_second
        self._history = np.zeros(_phase_table(rate_in, rate_out).shape[1])

    def process(self, second: np.ndarray) -> np.ndarray:
        """Resample the next second, cut as `first_sample` says."""
        if self._rate_in == self._rate_out:
            return second
        lag = first_sample(self._second, self._rate_in) - self._second * self._rate_in
        inputs, taps = _plan(self._rate_in, self._rate_out, max(lag, 0.0))
        signal = np.concatenate((self._history, second))
        self._history = signal[-len(self._history) :]
        self._second += 1
        return np.einsum("ij,ij->i", signal[inputs], taps)
