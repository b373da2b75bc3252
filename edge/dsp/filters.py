"""Second-order filter sections, and a cascade of them that carries its state.

The sections are designed in closed form, so that starting a monitor does not wait for SciPy.
Each is SciPy's row (b0, b1, b2, 1, a1, a2).
"""

import math
from ctypes import c_size_t, c_void_p
from functools import lru_cache
from pathlib import Path
from typing import Callable, Optional, Sequence, Tuple

import numpy as np

from edge.libraries import LibraryUnavailable, address_of, load_library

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


@lru_cache(maxsize=1)
def compiled_filter() -> Optional[Callable[..., None]]:
    """The filter loop in C, or None if it was not built."""
    try:
        function = load_library(Path(__file__).with_name("_filter"), abi=1).ecg_filter
    except LibraryUnavailable:
        return None
    function.argtypes = (c_void_p, c_void_p, c_size_t, c_void_p, c_size_t)
    function.restype = None
    return function


class Cascade:
    """Runs sections one after another, from rest.

    SciPy does the same, and serves where the C is missing. But importing it takes a second and
    80 MB, and its checks cost more than the filtering.
    """

    def __init__(self, sections: Sequence[Section]) -> None:
        self._sections = np.array(sections)
        self._state = np.zeros((len(sections), 2))
        self._compiled = compiled_filter()
        self._arguments = (address_of(self._sections), address_of(self._state), len(sections))

    def process(self, samples: np.ndarray) -> np.ndarray:
        """Filter the next samples."""
        if self._compiled is None:
            from scipy.signal import sosfilt

            filtered, self._state = sosfilt(self._sections, samples, zi=self._state)
            return filtered
        filtered = np.array(samples, float)
        self._compiled(*self._arguments, address_of(filtered), len(filtered))
        return filtered

    def __reduce__(self) -> str:
        raise TypeError("a Cascade cannot be copied: it holds the addresses of its own arrays")
