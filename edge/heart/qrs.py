"""A streaming QRS detector, after Pan and Tompkins (1985).

Departures: the envelope is the rectified band, which ignores polarity and favours tall beats less
than a square does. Levels are order statistics, which one artefact cannot move. A doubtful peak
waits for the next sure one, and counts if the rhythm has room for it. And the beats' true size is
remembered, so that the P waves and the noise of a pause never grow into beats.
"""

from collections import deque
from typing import Deque, List, Optional

from edge.dsp.order import median
from edge.heart.scan import BEATS, UNCLEAR, WAVES, Peak

# In seconds.
_SHORTEST_REFRACTORY, _LONGEST_REFRACTORY = 0.2, 0.26
_ENVELOPE_LAG = 0.1  # from an apex to its envelope's peak
_T_WAVE_WITHIN, _TALL_T_WAVE_WITHIN = 0.37, 0.32
_P_WAVE_WITHIN = 0.3
_LONGEST_DOUBT = 0.85  # and one more until the next second ends

# Heights, as shares of the level of recent beats.
_SURE = 0.47  # above the noise
_LIKELY = 0.37
_FAINT = 0.15

# Heights, in usual peaks of noise.
_CLEAR = 7.0  # a sharp peak is sure from here, even among much taller beats
_ABOVE_NOISE = 3.0

# In usual intervals.
_REFRACTORY = 0.33
_ROOM = 1.3
_EARLIEST = 0.5

_BLUNT, _LOW = 0.5, 0.7  # a T wave's edge and height, as shares of its beat's

# Below this share of the true size, only a sharp peak in a clean second is a beat.
_P_WAVE_SIZE = 0.25
_NOISE_SIZE = 0.4  # the same, in a second that looks like a fault
_SHARP_EDGE, _SHARP_HEIGHT = 0.27, 0.19  # of the height, and of the span
# In a second. Neither a burst of artefact nor the waves of a dying heart may move the size far.
_SIZE_GROWTH, _SIZE_DECAY = 1.005, 0.97
_STEADY = 1.4  # the ratio of heights within which blunt beats are taken to be alike
_BEATS_FOR_SIZE = 3


class QrsDetector:
    """Finds the beats of one stream among its peaks. Each is certain within two seconds."""

    def __init__(self) -> None:
        self.size = 0.0  # the height of a true beat, or 0 until some have been seen
        self._clean_heights: Deque[float] = deque(maxlen=9)
        self._maxima: Deque[float] = deque(maxlen=5)
        self._heights: Deque[float] = deque(maxlen=9)
        self._intervals: Deque[float] = deque(maxlen=7)
        self._noise = 0.0
        self._level = 0.0
        self._usual = 0.0  # the interval between beats
        self._last: Optional[Peak] = None
        self._pending: Optional[Peak] = None
        self._doubtful: List[Peak] = []

    @property
    def undecided_since(self) -> Optional[float]:
        """The time of the oldest peak that may yet prove a beat."""
        peak = self._doubtful[0] if self._doubtful else self._pending
        return None if peak is None else peak[0]

    def restart(self) -> None:
        """Forget all but the true size, as the signal was broken."""
        for memory in (self._maxima, self._heights, self._intervals, self._doubtful):
            memory.clear()
        self._last = self._pending = None
        self._noise = 0.0

    def process(self, now: float, peaks: List[Peak], tallest: float, content: str) -> List[float]:
        """Take the peaks of the second that ends `now`, and return the beats that are certain.

        `tallest` is their greatest height, and `content` is the second's, from `content_of`.
        """
        self._maxima.append(tallest)
        level = median(self._maxima)
        if self._heights:  # these serve where large ectopic beats set each second's maximum
            level = min(level, _lower_third(self._heights))
        self._level = level
        self._usual = median(self._intervals) if self._intervals else 0.0
        refractory = min(max(_REFRACTORY * self._usual, _SHORTEST_REFRACTORY), _LONGEST_REFRACTORY)
        is_clean = content == BEATS
        faint, size = _FAINT * level, self.size or max(self._maxima)
        p_wave = (_P_WAVE_SIZE if content in (BEATS, WAVES, UNCLEAR) else _NOISE_SIZE) * size

        beats: List[float] = []
        for peak in peaks:
            t, height, edge, _ = peak
            if height <= faint or (
                height < p_wave and not (is_clean and height > _FAINT * tallest and _is_sharp(peak))
            ):
                self._noise += 0.05 * (height - self._noise)
                continue
            if self._pending is not None and t - self._pending[0] >= refractory:
                self._judge(self._pending, beats)
                self._pending = peak
            elif self._pending is None or height + edge > self._pending[1] + self._pending[2]:
                self._pending = peak
        if self._pending is not None and now - self._pending[0] >= refractory + _ENVELOPE_LAG:
            self._judge(self._pending, beats)
            self._pending = None
        if self._doubtful and now - self._doubtful[0][0] > _LONGEST_DOUBT:
            young = [peak for peak in self._doubtful if now - peak[0] <= _LONGEST_DOUBT]
            self._resolve(now if self._pending is None else self._pending[0], beats)
            self._doubtful = [peak for peak in young if not self._is_echo(peak)]
        if beats and is_clean:
            self._learn_size()
        return beats

    def _judge(self, peak: Peak, beats: List[float]) -> None:
        """Sort a peak that no taller one is near."""
        if self._is_echo(peak):
            return
        height = peak[1]
        if height < _SURE * self._level + self._noise and not (
            height > _CLEAR * self._noise > 0 and _is_sharp(peak)
        ):
            self._doubtful.append(peak)
            return
        if self._doubtful:
            self._doubtful = [
                each
                for each in self._doubtful
                if peak[0] - each[0] > _P_WAVE_WITHIN or each[2] > _BLUNT * peak[2]
            ]
            self._resolve(peak[0], beats)
        self._accept(peak, beats)

    def _is_echo(self, peak: Peak) -> bool:
        """Whether the peak is the last beat's own tail or T wave."""
        last = self._last
        if last is None:
            return False
        after = peak[0] - last[0]
        if after >= _T_WAVE_WITHIN or peak[2] >= _BLUNT * last[2]:
            return after < _SHORTEST_REFRACTORY
        return after < _TALL_T_WAVE_WITHIN or peak[1] < _LOW * last[1]

    def _resolve(self, end: float, beats: List[float]) -> None:
        """Settle the doubtful peaks, given that no sure beat comes before `end`."""
        start = self._last[0] if self._last else -float("inf")
        for peak in self._choose(self._doubtful, start, end, self._usual):
            if not self._is_echo(peak):
                self._accept(peak, beats)
        self._doubtful = []

    def _choose(self, peaks: List[Peak], start: float, end: float, usual: float) -> List[Peak]:
        """The tallest peak that the rhythm has room for, and so on to either side of it."""
        if end - start < _ROOM * usual:
            return []
        likely, audible = _LIKELY * self._level, _ABOVE_NOISE * self._noise
        fitting = [
            peak
            for peak in peaks
            if peak[1] > likely
            or (usual and peak[1] > audible and peak[0] - start > _EARLIEST * usual)
        ]
        if not fitting:
            return []
        best = max(fitting, key=lambda peak: peak[1])
        at = peaks.index(best)
        before = self._choose(peaks[:at], start, best[0], usual)
        return [*before, best, *self._choose(peaks[at + 1 :], best[0], end, usual)]

    def _accept(self, peak: Peak, beats: List[float]) -> None:
        if self._last is not None:
            self._intervals.append(peak[0] - self._last[0])
        self._last = peak
        self._heights.append(peak[1])
        beats.append(peak[0])

    def _learn_size(self) -> None:
        recent, heights = list(self._heights)[-3:], self._clean_heights
        if not ((self._last and _is_sharp(self._last)) or max(recent) < _STEADY * min(recent)):
            return
        heights.append(recent[-1])
        if len(heights) < _BEATS_FOR_SIZE:
            return
        usual = _lower_third(heights)
        if len(heights) == heights.maxlen:
            usual = min(max(usual, self.size * _SIZE_DECAY), self.size * _SIZE_GROWTH)
        self.size = usual


def _is_sharp(peak: Peak) -> bool:
    """Whether it is too narrow for a P or a T wave."""
    _, height, edge, span = peak
    return edge > _SHARP_EDGE * height and height > _SHARP_HEIGHT * span


def _lower_third(heights: Deque[float]) -> float:
    return sorted(heights)[len(heights) // 3]
