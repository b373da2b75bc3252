# cython: boundscheck=False, wraparound=False
"""Recursive filters of second-order sections, each as SciPy's row (b0, b1, b2, 1, a1, a2).

They are designed and run here, so that starting a monitor does not wait for SciPy.
"""

import math
from typing import Sequence, Tuple

import numpy as np

Section = Tuple[float, ...]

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
        later = self._rows[at + 2] * sample - self._rows[at + 5] * out
        self._rows[at + 6], self._rows[at + 7] = ahead - self._rows[at + 4] * out, later
        return out

    def process(self, samples: np.ndarray) -> float:
        """Pass float64 samples through all sections in place. Returns their largest size then."""
        peak = 0.0
        for index in range(len(samples)):
            sample = samples[index]
            for section in range(self._count):
                sample = self.step(section, sample)
            samples[index] = sample
            peak = max(peak, abs(sample))
        return peak
