# cython: boundscheck=False, wraparound=False
"""Whether a heart is still, by the signal's size. It serves models with no `asystole` output."""

from edge.analysis.front_end import Second
from edge.analysis.gates import OFTEN_PINNED
from edge.dsp.order import SortedWindow

_SLOPE_SECONDS = 0.016
_QUIET = 0.3  # of the beats' slope. P waves and the waves of AF stay below it.
_MEMORY = 61  # seconds with beats: a burst of artefact is shorter than half of that


class Amplitude:
    """Follows one stream. Sizes are the steepest slope of a second, which wander does not move."""

    def __init__(self) -> None:
        self._slopes = [0.0] * 3  # the newest first
        self._of_beats = SortedWindow(_MEMORY)

    def is_quiet(self, second: Second, has_beats: bool) -> bool:
        """Take the next second. Whether it and the last were too level to hold a usual beat."""
        signal, slope = second.filtered, 0.0
        step = max(round(_SLOPE_SECONDS * len(signal)), 1)
        for index in range(len(signal) - step):
            slope = max(abs(signal[index + step] - signal[index]), slope)
        # Hum that clips is level once it is filtered, but it has hidden any beat.
        slope = second.raw.span if second.raw.pinned > OFTEN_PINNED else slope
        self._slopes[2], self._slopes[1], self._slopes[0] = self._slopes[1], self._slopes[0], slope
        if has_beats:  # which may be up to two seconds old
            self._of_beats.add(max(self._slopes[0], self._slopes[1], self._slopes[2]))
        if not self._of_beats.count:
            return False
        return max(self._slopes[0], self._slopes[1]) < _QUIET * self._of_beats.median()
