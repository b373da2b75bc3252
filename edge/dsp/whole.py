"""Resampling, filtering and statistics of signal that is all in hand, and so needs no delay.

SciPy has the first two, but importing `scipy.signal` takes longer than a short record does.
"""

import math
from functools import lru_cache
from typing import Any, Sequence

import numpy as np

from edge.dsp.filters import Filter, Section
from edge.dsp.resample import interpolate

# The filter of scipy.signal.resample_poly, with which most training sets are brought to one rate.
_ZERO_CROSSINGS, _KAISER_BETA = 10, 5.0
_PHASES_PER_SECOND = 1 << 20  # output instants are rounded to a microsecond


@lru_cache(maxsize=8)
def _taps(rate_in: float, rate_out: float) -> np.ndarray:
    """Row p of n: the taps for an output p / n samples after the last input of the first half."""
    reach = _ZERO_CROSSINGS * max(1.0, rate_in / rate_out)
    half, phases = math.ceil(reach), math.ceil(_PHASES_PER_SECOND / rate_in)
    away = (np.arange(phases)[:, None] / phases + np.arange(half - 1, -half - 1, -1)) / reach
    taper = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - away**2, 0))) * (np.abs(away) < 1)
    taps = np.sinc(_ZERO_CROSSINGS * away) * taper
    return taps / taps.sum(axis=1, keepdims=True)


def resampled(signals: np.ndarray, rate_in: float, rate_out: float, count: int) -> np.ndarray:
    """`count` samples of each row, the first at the first input. The ends are held beyond."""
    if rate_in == rate_out:
        return signals
    table, out = _taps(rate_in, rate_out), np.empty((len(signals), count))
    half = table.shape[1] // 2
    for signal, row in zip(signals, out):
        held = np.concatenate((np.full(half, signal[0]), signal, np.full(half + 2, signal[-1])))
        interpolate(held, table, rate_in / rate_out, 0.0, row)
    return out


def without_phase(signals: np.ndarray, sections: Sequence[Section], padding: int) -> np.ndarray:
    """Each row filtered both ways between its mirror images, as by `scipy.signal.sosfiltfilt`.

    The sections must include a high-pass.
    """
    values = np.pad(signals.astype(float), [(0, 0), (padding, padding)], "reflect")
    for _ in range(2):
        values = values - values[:, :1]  # so that a filter at rest has no step to recover from
        for row in values:
            Filter(sections).process(row)
        values = values[:, ::-1]
    return values[:, padding : padding + signals.shape[1]]


def percentile(values: np.ndarray, percent: float, axis: int = -1) -> Any:
    """As NumPy's, but several times as fast on short rows, and NaN counts as the largest."""
    ordered = np.sort(values, axis)
    low, share = divmod(percent / 100 * (values.shape[axis] - 1), 1)
    lower = ordered.take(int(low), axis)
    return lower + share * (ordered.take(int(low) + 1, axis) - lower) if share else lower


def median(values: np.ndarray, axis: int = -1) -> Any:
    """The 50th `percentile`."""
    return percentile(values, 50, axis)
