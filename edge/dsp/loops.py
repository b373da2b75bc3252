"""The inner loops of the signal path: in C where that was built, else in NumPy and SciPy.

In C they spare a decision some fifty NumPy calls, and a monitor the import of SciPy.
"""

from ctypes import CDLL, PyDLL, c_double, c_int, c_size_t, c_void_p
from pathlib import Path
from typing import List, Optional, Tuple

import numpy as np

from edge.dsp.plain_loops import BandPowers, PlainLoops, RawPeak, Scanner, Survey
from edge.libraries import LibraryUnavailable, address_of, load_library

_POINTER, _SIZE = c_void_p, c_size_t
_Facts = c_double * len(Survey._fields)
_SIGNATURES = {
    "ecg_survey": (c_int, _POINTER, _SIZE, c_double, _POINTER),
    "ecg_resample": (None, _POINTER, _POINTER, _SIZE, _SIZE, c_double, c_double, _POINTER, _SIZE),
    "ecg_filter": (c_double, _POINTER, _POINTER, _SIZE, _POINTER, _SIZE),
    "ecg_scale": (None, _POINTER, _SIZE, c_double, c_double, _POINTER),
    "ecg_scan": (_SIZE, _POINTER, _POINTER, _POINTER, _POINTER, _SIZE, _SIZE, _SIZE, _POINTER),
}


class CompiledLoops(PlainLoops):
    """The same results from c/loops.c, which trusts its callers in this package for the shapes."""

    def __init__(self, library: CDLL) -> None:
        # These calls are so short that handing over the GIL would cost more than they do.
        self._c = PyDLL(library._name)
        for name, (result, *arguments) in _SIGNATURES.items():
            function = getattr(self._c, name)
            function.restype, function.argtypes = result, arguments

    def survey(self, samples: np.ndarray, largest: float) -> Optional[Survey]:
        """See `PlainLoops`."""
        facts = _Facts()
        sound = self._c.ecg_survey(address_of(samples), len(samples), largest, facts)
        return Survey._make(facts[:]) if sound else None

    def resample(
        self, signal: np.ndarray, table: np.ndarray, step: float, lag: float, count: int
    ) -> np.ndarray:
        """See `PlainLoops`."""
        out = np.empty(count)
        self._c.ecg_resample(
            address_of(signal), address_of(table), *table.shape, step, lag, address_of(out), count
        )
        return out

    def filter(self, sections: np.ndarray, state: np.ndarray, samples: np.ndarray) -> float:
        """See `PlainLoops`."""
        cascade = (address_of(sections), address_of(state), len(sections))
        return self._c.ecg_filter(*cascade, address_of(samples), len(samples))

    def scale(self, samples: np.ndarray, gain: float, limit: float) -> np.ndarray:
        """See `PlainLoops`."""
        out = np.empty(len(samples), np.float32)
        self._c.ecg_scale(address_of(samples), len(samples), gain, limit, address_of(out))
        return out

    def scanner(self, bank: np.ndarray, count: int, stride: int, reach: int) -> Scanner:
        """See `PlainLoops`."""
        sections = (c_double * bank.size)(*bank.flat)
        state, recent = (c_double * (2 * len(bank) + 4))(), (c_double * (reach + count))()
        first = len(BandPowers._fields)
        out = (c_double * (first + 4 * (count // stride // 2 + 1)))()  # every other point at most
        ecg_scan = self._c.ecg_scan

        def scan(signal: np.ndarray) -> Tuple[BandPowers, List[RawPeak]]:
            end = ecg_scan(sections, state, recent, address_of(signal), count, stride, reach, out)
            numbers = iter(out[first:end])
            return BandPowers._make(out[:first]), list(zip(numbers, numbers, numbers, numbers))

        return scan


def _fastest() -> PlainLoops:
    try:
        return CompiledLoops(load_library(Path(__file__).with_name("_loops"), abi=2))
    except LibraryUnavailable:  # the native back end is then missing too, and says so
        return PlainLoops()


LOOPS = _fastest()
