"""Find a record's pauses by its voltages: the trunk's copy has no output for a still heart."""

from typing import Iterator, Optional, Sequence, Tuple

import numpy as np

from edge.analysis.rhythms import LONG_PAUSE, PAUSE
from edge.tasks.twelve_lead.preparation import RATE

_STEP = 5  # samples: about a cycle of hum, which so cancels
_STILL = 0.3  # of the beats' slope
_QRS = np.arange(-16, 12)  # samples from a beat
_AFTER_BEAT, _BEFORE_BEAT = 0.5, 0.25  # seconds, in which its own waves lie


class PauseFinder:
    """Takes a record's segments in turn, all on one scale.

    A pause goes on into one that follows with no hole.
    """

    def __init__(self) -> None:
        self._since: Optional[float] = None  # the last beat, if all has been still after it
        self._slope = self._end = 0.0

    def pauses(
        self, start: float, leads: np.ndarray, beats: Sequence[float]
    ) -> Iterator[Tuple[float, float]]:
        """Those that reach into the segment from `start`, whose beats' times count from there."""
        slopes = np.abs(leads[:, _STEP:] - leads[:, :-_STEP]).sum(axis=0)
        seconds = leads.shape[1] / RATE
        since = self._since if abs(start - self._end) < _BEFORE_BEAT else None
        self._since, self._end = None, start + seconds
        if beats:
            around = (RATE * np.c_[beats]).astype(int) + _QRS
            self._slope = float(np.median(slopes.take(around, mode="clip").max(axis=1)))
        firsts = [since, *(start + t for t in beats)]
        for first, last in zip(firsts, [*beats, None]):
            until = seconds if last is None else last - _BEFORE_BEAT
            if first is None or (last is not None and start + last - first < PAUSE):
                continue
            begin = max(round((first - start + _AFTER_BEAT) * RATE), 0)
            loud = np.flatnonzero(
                slopes[begin : max(round(until * RATE), 0)] > _STILL * self._slope
            )
            if last is not None and not len(loud):
                yield first, start + last
                continue
            end = start + (begin + loud[0]) / RATE if len(loud) else self._end
            self._since = None if len(loud) else first
            if end - first >= LONG_PAUSE:
                yield first, float(end)
