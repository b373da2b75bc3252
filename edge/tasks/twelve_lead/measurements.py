"""A record's heart rate, intervals and ST levels, as medians over its beats."""

from array import array
from typing import Dict, NamedTuple, Optional

import numpy as np

from edge.events import Intervals
from edge.leads import LEADS
from edge.tasks.twelve_lead.beats import NEIGHBOURS
from edge.tasks.twelve_lead.inference import ScoredBeat

_INTERVALS = ("pr", "qrs", "qt")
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
        levels = np.where(has_voltage, beat.median.st_levels(), np.nan)
        self._values.extend((beat.interval, *beat.median.intervals(), *levels))

    def recent(self, has_p_waves: bool) -> Measurements:
        """Over the last few beats."""
        return _measured(np.array(self._values[-NEIGHBOURS * _COLUMNS :]), has_p_waves)

    def overall(self, has_p_waves: bool) -> Measurements:
        """Over all of them."""
        return _measured(np.array(self._values), has_p_waves)


def _measured(values: np.ndarray, has_p_waves: bool) -> Measurements:
    cycles, *columns = values.astype(float).reshape(-1, _COLUMNS).T
    cycles = cycles[~np.isnan(cycles)]
    cycle = float(cycles.mean()) if len(cycles) else None
    pr, qrs, qt, *levels = map(_median, columns)
    qtc = qt / cycle ** (1 / 3) if qt and cycle else None  # Fridericia's formula
    seconds = (pr if has_p_waves else None, qrs, qt, qtc)
    return Measurements(
        cycle and 60 / cycle,
        {name: x and float(round(1000 * x)) for name, x in zip(NOT_MEASURED.intervals, seconds)},
        {name: x and round(x, 3) + 0.0 for name, x in zip(LEADS, levels)},  # never -0.0
    )


def _median(values: np.ndarray) -> Optional[float]:
    """None unless at least half of them are known."""
    known = sorted(values[~np.isnan(values)].tolist())
    return known[len(known) // 2] if known and 2 * len(known) >= len(values) else None
