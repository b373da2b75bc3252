"""The heart rate of a part of a recording: by its decisions, or by its own beats."""

from bisect import bisect_left, bisect_right
from typing import Iterable, List, NamedTuple, Optional, Tuple

import numpy as np

from edge.analysis.rhythms import LONG_PAUSE
from edge.outputs.report.results import Results

_MEAN_OF = 4  # intervals: the five beats of the shortest VT, and even, so that bigeminy is steady


class HeartRate(NamedTuple):
    """Beats a minute."""

    mean: float
    lowest: float
    highest: float


def heart_rate_of(rates: np.ndarray) -> Optional[HeartRate]:
    """The figures of those seconds that have a heart rate, if any has."""
    known = rates[~np.isnan(rates)].astype(float)
    return HeartRate(known.mean(), known.min(), known.max()) if len(known) else None


def rate_during(
    results: Results, name: str, spans: Iterable[Tuple[float, float]]
) -> Optional[HeartRate]:
    """Of an alarm or a rhythm, by its beats, as a decision's rate holds the 8 s before it too.

    The rate of `vt` is that of the ventricular beats alone.
    """
    times, labels = results.beat_times, results.beat_labels
    intervals: List[float] = []
    for start, end in spans:
        for at in range(bisect_left(times, start) + 1, bisect_right(times, end)):
            is_own = name != "vt" or (labels[at - 1] in b"VF" and labels[at] in b"VF")
            if is_own and times[at] - times[at - 1] < LONG_PAUSE:
                intervals.append(times[at] - times[at - 1])
    if not intervals:
        return None
    count, mean = min(_MEAN_OF, len(intervals)), 60 * len(intervals) / sum(intervals)
    rates = np.append(60 * count / np.convolve(intervals, np.ones(count), "valid"), mean)
    return HeartRate(mean, rates.min(), rates.max())
