"""A record's heart rate, intervals and ST levels, as medians over its beats."""

from array import array
from itertools import filterfalse
from math import isnan
from typing import Dict, NamedTuple, Optional, Sequence, Tuple

import numpy as np

from edge.analysis.rhythms import WITHOUT_INTERVALS
from edge.events import Intervals
from edge.leads import LEADS
from edge.tasks.twelve_lead.beats import NEIGHBOURS
from edge.tasks.twelve_lead.inference import ScoredBeat

_INTERVALS = ("pr", "qrs", "qt")
_WITHOUT_PR = ("af", "flutter", "svt", "block-3", "paced")
_COLUMNS = 1 + len(_INTERVALS) + len(LEADS)


class Measurements(NamedTuple):
    """The fields of a `Summary` that have these names."""

    heart_rate: Optional[float]
    intervals: Intervals
    st_levels: Dict[str, Optional[float]]


NOT_MEASURED = Measurements(None, dict.fromkeys((*_INTERVALS, "qtc")), dict.fromkeys(LEADS))


class Meter:
    """Takes the readable beats in turn. It keeps 64 bytes of each."""

    def __init__(self) -> None:
        self._values = array("f")

    def add(self, beat: ScoredBeat, has_voltage: np.ndarray) -> None:
        """`has_voltage` says of each lead whether it is live and in true millivolts."""
        levels = np.where(has_voltage, beat.st_levels, np.nan)
        self._values.extend((beat.interval, *beat.intervals, *levels.tolist()))

    def recent(self) -> Tuple[Optional[float], Intervals]:
        """The heart rate and the intervals, over the last few beats."""
        return _timing(self._values[-NEIGHBOURS * _COLUMNS :])

    def overall(self, rhythm: Optional[str]) -> Measurements:
        """Over all of them, in this rhythm."""
        levels = (_median(self._values[at::_COLUMNS]) for at in range(_COLUMNS)[-len(LEADS) :])
        rounded = {name: x and round(x, 3) + 0.0 for name, x in zip(LEADS, levels)}  # never -0.0
        rate, intervals = _timing(self._values)
        return Measurements(rate, meaningful(intervals, rhythm), rounded)


def meaningful(intervals: Intervals, rhythm: Optional[str]) -> Intervals:
    """Without those that mean nothing in this rhythm."""
    if rhythm in WITHOUT_INTERVALS:
        return dict.fromkeys(intervals)
    return {**intervals, "pr": None} if rhythm in _WITHOUT_PR else intervals


def _timing(values: Sequence[float]) -> Tuple[Optional[float], Intervals]:
    cycles = list(filterfalse(isnan, values[::_COLUMNS]))
    cycle = sum(cycles) / len(cycles) if cycles else None
    pr, qrs, qt = (_median(values[at::_COLUMNS]) for at in (1, 2, 3))
    qtc = qt / cycle ** (1 / 3) if qt and cycle else None  # Fridericia's formula
    seconds = zip(NOT_MEASURED.intervals, (pr, qrs, qt, qtc))
    return cycle and 60 / cycle, {name: x and float(round(1000 * x)) for name, x in seconds}


def _median(values: Sequence[float]) -> Optional[float]:
    """None unless at least half of them are known."""
    known = sorted(filterfalse(isnan, values))
    return known[len(known) // 2] if known and 2 * len(known) >= len(values) else None
