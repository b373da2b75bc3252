"""What one wearer's earlier beats say about the next: their usual shape, and their timing."""

import math
from collections import deque
from itertools import islice
from statistics import median
from typing import Deque, List

import numpy as np

FACTS = 14
_SHAPES_KEPT = 21
_NEAR, _RECENT, _INTERVALS_KEPT = 8, 32, 256  # intervals
_ON_TIME = 0.9  # of the recent intervals: a beat that comes sooner may be ectopic
_LONGEST_INTERVAL = 2.5  # seconds
_BREAK = 4.0  # after so long the signal was more likely lost, so the interval says nothing
_USUAL_INTERVAL = 0.8  # until there is one to go by


class BeatContext:
    """Takes one stream's beats in order, each as a window of `length` samples."""

    def __init__(self, length: int) -> None:
        self._shapes, self._on_time = np.empty((length, _SHAPES_KEPT)), 0
        self._intervals: Deque[float] = deque(maxlen=_INTERVALS_KEPT)  # the newest first
        self._changes: Deque[float] = deque(maxlen=_RECENT - 1)  # between those, as log ratios
        self._likenesses: Deque[float] = deque(maxlen=16)
        self._last = -math.inf

    def template(self, t: float, shape: np.ndarray) -> np.ndarray:
        """Note the beat at `t`, and return the median of the recent beats that came on time."""
        interval, intervals = t - self._last, self._intervals
        if interval > _BREAK:
            interval = median(list(islice(intervals, _NEAR)) or [_USUAL_INTERVAL])
        self._last, interval = t, min(max(interval, 0.2), _LONGEST_INTERVAL)
        if intervals:
            self._changes.append(abs(math.log(interval / intervals[0])))
        intervals.appendleft(interval)
        if interval >= _ON_TIME * self._near():
            self._shapes[:, self._on_time % _SHAPES_KEPT] = shape
            self._on_time += 1
        kept = self._shapes[:, : self._on_time]
        return np.sort(kept)[:, kept.shape[1] // 2]

    def timing(self, wait: float, has_next: bool) -> List[float]:
        """The first FACTS, on the newest beat. `wait` runs to the next beat, or else to now."""
        recent, changes = list(islice(self._intervals, _RECENT)), sorted([0, *self._changes])
        interval, before, near = recent[0], recent[len(recent) > 1], self._near()
        far = sum(self._intervals) / len(self._intervals)
        long = sorted(recent)[len(recent) * 7 // 8]
        return [
            *(3 * math.log(interval / usual) for usual in (near, far, long, before)),
            3 * math.log(before / near),
            3 * math.log(max(wait, 0.2) / near),
            float(has_next),
            2 * math.log(interval / _USUAL_INTERVAL),
            10 * changes[len(changes) // 4],  # even these are large in AF
            5 * changes[len(changes) // 2],
        ]

    def likeness(self, complexes: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """The other FACTS, for the next rows of QRS complexes and those of their templates."""
        both = np.stack((complexes, usual))
        sizes, roughness = (np.sqrt((x * x).sum(axis=-1)) + 1e-30 for x in (both, np.diff(both)))
        unlike = np.sqrt((1 - (complexes * usual).sum(axis=-1) / sizes[0] / sizes[1]).clip(0, None))
        lately = []
        for each in unlike.tolist():
            self._likenesses.append(each)
            lately.append(median(self._likenesses))
        ratios = [2 * np.log(own / its_usual) for own, its_usual in (sizes, roughness / sizes)]
        return np.transpose([3 * unlike, 3 * np.array(lately), *ratios])

    def _near(self) -> float:
        return sum(islice(self._intervals, _NEAR)) / min(len(self._intervals), _NEAR)
