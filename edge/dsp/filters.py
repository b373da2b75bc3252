"""Second-order filter sections, each as SciPy's row (b0, b1, b2, 1, a1, a2).

They are designed in closed form, so that starting a monitor does not wait for SciPy.
"""

import math
from typing import Sequence, Tuple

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


def low_pass(hz: float, rate: float) -> Section:
    """A Butterworth low-pass."""
    angle = 2 * math.pi * hz / rate
    edge = (1 - math.cos(angle)) / 2
    return _section((edge, 2 * edge, edge), angle, _BUTTERWORTH_Q)


def notch(hz: float, rate: float, q: float) -> Section:
    """A notch about `hz / q` wide."""
    angle = 2 * math.pi * hz / rate
    return _section((1, -2 * math.cos(angle), 1), angle, q)
