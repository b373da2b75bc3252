"""What one wearer's earlier beats say about the next: their usual shape, and their timing."""

import math
from collections import deque
from statistics import median
from typing import Deque, List

import numpy as np

FACTS = 14
_SHAPES_KEPT = 21
_INTERVALS_KEPT = 256
_ON_TIME = 0.9  # of the recent intervals: a beat that comes sooner may be ectopic
_LONGEST_INTERVAL = 2.5  # seconds
_BREAK = 4.0  # after so long the signal was more likely lost, so the interval says nothing
_USUAL_INTERVAL = 0.8  # until there is one to go by


class BeatContext:
    """Takes one stream's beats in order. `qrs` is where the QRS complex lies in a beat's window."""

    def __init__(self, qrs: slice) -> None:
        self._qrs = qrs
        self._shapes: Deque[np.ndarray] = deque(maxlen=_SHAPES_KEPT)
        self._intervals: Deque[float] = deque(maxlen=_INTERVALS_KEPT)
        self._likenesses: Deque[float] = deque(maxlen=16)
        self._last = -math.inf

    def template(self, t: float, shape: np.ndarray) -> np.ndarray:
        """Note the beat at `t`, and return the median of the recent beats that came on time."""
        interval = t - self._last
        if interval > _BREAK:
            interval = median(self._recent(8) or [_USUAL_INTERVAL])
        self._last = t
        self._intervals.append(min(max(interval, 0.2), _LONGEST_INTERVAL))
        recent = self._recent(8)
        if recent[-1] >= _ON_TIME * sum(recent) / len(recent):
            self._shapes.append(shape)
        return np.partition(self._shapes, len(self._shapes) // 2, axis=0)[len(self._shapes) // 2]

    def facts(
        self, shape: np.ndarray, template: np.ndarray, wait: float, has_next: bool
    ) -> List[float]:
        """FACTS small numbers on the newest beat. `wait` runs to the next beat, or else to now."""
        recent = self._recent(32)
        interval, before = recent[-1], recent[max(len(recent) - 2, 0)]
        near, far = sum(recent[-8:]) / len(recent[-8:]), sum(self._intervals) / len(self._intervals)
        long = sorted(recent)[len(recent) * 7 // 8]
        changes = sorted(abs(math.log(a / b)) for a, b in zip(recent, [recent[0], *recent]))
        ratios = (
            interval / near,
            interval / far,
            interval / long,
            interval / before,
            before / near,
        )

        ours, usual = shape[self._qrs], template[self._qrs]
        sizes = [math.sqrt(each @ each) + 1e-30 for each in (ours, usual)]
        unlike = math.sqrt(max(1 - ours @ usual / sizes[0] / sizes[1], 0))
        self._likenesses.append(unlike)
        facts = [
            *(3 * math.log(ratio) for ratio in ratios),
            3 * math.log(max(wait, 0.2) / near),
            float(has_next),
            2 * math.log(interval / _USUAL_INTERVAL),
            10 * changes[len(changes) // 4],  # even these are large in AF
            5 * changes[len(changes) // 2],
            3 * unlike,
            3 * median(self._likenesses),
            2 * math.log(sizes[0] / sizes[1]),
            2 * math.log((_roughness(ours) / sizes[0]) / (_roughness(usual) / sizes[1])),
        ]
        return [min(max(fact, -3), 3) for fact in facts]

    def _recent(self, count: int) -> List[float]:
        return [self._intervals[-back] for back in range(min(count, len(self._intervals)), 0, -1)]


def _roughness(wave: np.ndarray) -> float:
    slope = wave[1:] - wave[:-1]
    return math.sqrt(slope @ slope) + 1e-30
