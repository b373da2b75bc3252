"""The signal's true size beside that of its beats, which the gain control hides from a model.

With the gain turned up, a heart that has stopped looks like artefact, and its P waves like beats.
"""

from bisect import bisect_left, insort
from typing import List, Tuple

from edge.analysis.front_end import Second
from edge.analysis.gates import OFTEN_PINNED

_SLOPE_SECONDS = 0.016
_QUIET = 0.3  # of the beats' slope. P waves and the waves of AF stay below it.
_LULL, _LULL_LAG = 0.7, 3  # of that slope; and the seconds until the beat after one is marked
_JOLT = 1.0  # how far the baseline moves within two seconds, over the beats' slope
_GAIN_LAG = 4.0  # the usual gain over the present one, from which beats are too small to be seen
_MEMORY = 61  # seconds with beats: a burst of artefact is shorter than half of that


class Amplitude:
    """Follows one stream. Sizes are the steepest slope of a second, which wander does not move."""

    def __init__(self) -> None:
        self._slopes = [0.0] * 3  # the newest first
        self._baselines: List[float] = []
        self._of_beats: List[Tuple[float, float]] = []  # slopes, each with the gain then
        self._ascending: List[Tuple[float, float]] = []
        self._usual_slope = self._usual_gain = self._gain = 0.0
        self._since_lull = 0

    def add(self, second: Second) -> None:
        """Take the next second."""
        signal, slope = second.filtered, 0.0
        step = max(round(_SLOPE_SECONDS * len(signal)), 1)
        for index in range(len(signal) - step):
            slope = max(abs(signal[index + step] - signal[index]), slope)
        # Hum that clips is level once it is filtered, but it has hidden any beat.
        slope = second.raw.span if second.raw.pinned > OFTEN_PINNED else slope
        self._slopes[2], self._slopes[1], self._slopes[0] = self._slopes[1], self._slopes[0], slope
        is_lull = slope < _LULL * self._usual_slope
        self._since_lull = 0 if is_lull else self._since_lull + 1
        if second.is_first:
            self._baselines = []
        elif len(self._baselines) == 3:
            del self._baselines[0]
        self._baselines.append(second.raw.mean)
        self._gain = second.gain

    def learn(self) -> None:
        """The last second brought beats, which may be up to two seconds old."""
        newest = max(self._slopes[0], self._slopes[1], self._slopes[2]), self._gain
        ascending = self._ascending
        self._of_beats.append(newest)
        insort(ascending, newest)
        if len(ascending) > _MEMORY:
            del ascending[bisect_left(ascending, self._of_beats.pop(0))]
        self._usual_slope, self._usual_gain = ascending[(len(ascending) - 1) // 2]

    def is_quiet(self, first: int, last: int) -> bool:
        """Whether the seconds from `first` to `last` ago were too level to hold a usual beat."""
        steepest = 0.0
        for ago in range(last, first + 1):
            steepest = max(self._slopes[ago], steepest)
        return steepest < _QUIET * self._usual_slope

    def is_busy(self) -> bool:
        """Whether every recent second was steep enough to hold a beat, seen or not."""
        return self._since_lull > _LULL_LAG

    def has_jolted(self) -> bool:
        """Whether the baseline has just jumped, which can block an amplifier for seconds."""
        return abs(self._baselines[-1] - self._baselines[0]) > _JOLT * self._usual_slope > 0

    def is_gain_low(self) -> bool:
        """Whether a burst has turned the gain so far down that a model may miss the beats."""
        return _GAIN_LAG * self._gain < self._usual_gain
