# cython: boundscheck=False, wraparound=False
"""Recursive filters of second-order sections, each as SciPy's row (b0, b1, b2, 1, a1, a2).

They are designed and run here, so that starting a monitor does not wait for SciPy.
"""

import math
from typing import Sequence, Tuple

import numpy as np

Section = Tuple[float, ...]
Band = Tuple[float, float]

_BUTTERWORTH_Q = math.sqrt(0.5)


def _section(numerator: Sequence[float], angle: float, q: float) -> Section:
    damping = math.sin(angle) / (2 * q)
    denominator = (1 + damping, -2 * math.cos(angle), 1 - damping)
    return tuple(value / denominator[0] for value in (*numerator, *denominator))


def high_pass(hz: float, rate: float) -> Section:
    """A Butterworth high-pass."""
    angle = 2 * math.pi * hz / rate
    edge = (1 + math.cos(angle)) / 2
    return _section((edge, -2 * edge, edge), angle, _BUTTERWORTH_Q)


def low_pass(hz: float, rate: float, q: float = _BUTTERWORTH_Q) -> Section:
    """A low-pass, by default Butterworth's."""
    angle = 2 * math.pi * hz / rate
    edge = (1 - math.cos(angle)) / 2
    return _section((edge, 2 * edge, edge), angle, q)


def notch(hz: float, rate: float, q: float) -> Section:
    """A notch about `hz / q` wide."""
    angle = 2 * math.pi * hz / rate
    return _section((1, -2 * math.cos(angle), 1), angle, q)


class Filter:
    """Sections with their state, which starts at rest. It equals `scipy.signal.sosfilt`."""

    def __init__(self, sections: Sequence[Section]) -> None:
        self._count = len(sections)
        self._rows = np.array([(*each, 0, 0) for each in sections], float).ravel()  # and two delays

    def step(self, section: int, sample: float) -> float:
        """Pass one sample through one section, in transposed direct form II."""
        at = 8 * section
        out = self._rows[at] * sample + self._rows[at + 6]
        ahead = self._rows[at + 1] * sample + self._rows[at + 7]
        self._rows[at + 6] = ahead - self._rows[at + 4] * out
        self._rows[at + 7] = self._rows[at + 2] * sample - self._rows[at + 5] * out
        return out

    def process(self, samples: np.ndarray) -> float:
        """Pass float64 samples through all sections in place. Returns their largest size then."""
        peak, count = 0.0, len(samples)
        for pair in range((count + 1) // 2):  # a pair's second finds the delays in registers
            at = 2 * pair
            is_whole = at + 1 < count
            first, second = samples[at], samples[at + is_whole]
            for section in range(self._count):
                first = self.step(section, first)
                second = self.step(section, second) if is_whole else first
            samples[at], samples[at + is_whole] = first, second
            peak = max(peak, max(abs(first), abs(second)))
        return peak


class Bands:
    """Splits a signal into a `low` band, the `middle` one, and all that is `above` that.

    Corners are in Hz. After `split`, there are the signal's mean `power`, that above the low
    band's lower corner, that in the low band and that above the middle one.
    """

    def __init__(self, low: Band, middle: Band, smoothing: float, rate: int) -> None:
        smooth, above = low_pass(smoothing, rate), high_pass(middle[1], rate)
        lows = (high_pass(low[0], rate), low_pass(low[1], rate))
        middles = (high_pass(middle[0], rate), low_pass(middle[1], rate))
        self._bank = Filter([*middles, smooth, above, smooth, *lows])
        self.middle, self.above = np.zeros(rate), np.zeros(rate)  # a second of their envelopes
        self.power = self.fast_power = self.low_power = self.above_power = self.mean_middle = 0.0

    def split(self, signal: np.ndarray) -> None:
        """Take the next second."""
        bank, count = self._bank, len(self.middle)
        if len(signal) != count:
            raise ValueError(f"{len(signal)} samples are not one second")
        power = fast_power = low_power = above_power = total = 0.0
        for index in range(count):
            low_cut, fast = bank.step(0, signal[index]), bank.step(5, signal[index])
            above, low = bank.step(3, low_cut), bank.step(6, fast)
            self.middle[index] = bank.step(2, abs(bank.step(1, low_cut)))
            self.above[index] = bank.step(4, abs(above))
            power, fast_power = power + signal[index] * signal[index], fast_power + fast * fast
            low_power, above_power = low_power + low * low, above_power + above * above
            total += self.middle[index]
        self.power, self.fast_power = power / count, fast_power / count
        self.low_power, self.above_power = low_power / count, above_power / count
        self.mean_middle = total / count
