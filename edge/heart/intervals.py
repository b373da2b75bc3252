"""Measure PR, QRS and QT on the normal beats."""

from collections import Counter, deque
from typing import Counter as Counts
from typing import Deque, Dict, Iterable, List, Optional, Tuple

from edge.events import Intervals, Wave
from edge.heart.beats import Found, Heartbeat

NAMES = ("pr", "qrs", "qt", "qtc")

# Seconds.
_RECENT = 15.0
_LONGEST_PR, _LONGEST_QT = 0.5, 0.75  # so a beat waits that long for the end of its T wave
_NEAR_QRS = 0.04  # how far outside its complex a beat's time may lie
_LONGEST_CYCLE = 2.5  # a longer interval is a pause, which says nothing of the QT's pace

_FEWEST_BEATS = 3
_LEAST_SHARE = 0.5  # of the normal beats, in which an interval must show
_WIDEST_PR_SPREAD = 60  # ms between the quartiles. Beyond it, the P waves do not lead the beats.

_Measures = Dict[str, int]  # of one beat, in ms


class IntervalMeter:
    """Follows one stream, a second at a time, in constant memory."""

    def __init__(self) -> None:
        self._waves: Deque[Wave] = deque(maxlen=48)
        self._waiting: Deque[Tuple[Heartbeat, float]] = deque()  # each with its R-R interval
        self._last_beat = -_LONGEST_CYCLE
        self._recent: Deque[Tuple[float, _Measures]] = deque()
        self._counts: Dict[str, Counts[int]] = {name: Counter() for name in NAMES}
        self._beats = 0

    def add(self, found: Found, has_p_waves: bool) -> None:
        """Take a second's beats and waves. Without `has_p_waves`, as in AF, no PR is measured."""
        self._waves.extend(found.waves)
        for beat in found.beats:
            if beat.label == "N":
                self._waiting.append((beat, beat.t - self._last_beat))
            self._last_beat = beat.t
        while self._waiting and self._waiting[0][0].t + _LONGEST_QT <= found.certain_until:
            beat, cycle = self._waiting.popleft()
            measures = _measured(beat.t, cycle, self._waves)
            if not has_p_waves:
                measures.pop("pr", None)
            self._recent.append((beat.t, measures))
            self._beats += 1
            for name, value in measures.items():
                self._counts[name][value] += 1
        while self._recent and self._recent[0][0] < found.certain_until - _RECENT:
            self._recent.popleft()

    def recent(self) -> Intervals:
        """The medians over the last few seconds."""
        beats = [measures for _, measures in self._recent]
        return {x: _median(x, sorted(y[x] for y in beats if x in y), len(beats)) for x in NAMES}

    def overall(self) -> Intervals:
        """The medians over the whole stream."""
        return {x: _median(x, sorted(self._counts[x].elements()), self._beats) for x in NAMES}


def _measured(t: float, cycle: float, waves: Iterable[Wave]) -> _Measures:
    p_wave = qrs = t_wave = None
    for wave in waves:
        if qrs is None:
            if wave.name == "QRS" and wave.start - _NEAR_QRS <= t <= wave.end + _NEAR_QRS:
                qrs = wave
            elif wave.name != "T":
                p_wave = wave if wave.name == "P" else None
        elif wave.name == "QRS":
            break
        elif wave.name == "T" and wave.end - qrs.start <= _LONGEST_QT:
            t_wave = max(t_wave or wave, wave, key=lambda each: each.end - each.start)
    if qrs is None:
        return {}
    seconds = {"qrs": qrs.end - qrs.start}
    if p_wave is not None and qrs.start - p_wave.start <= _LONGEST_PR:
        seconds["pr"] = qrs.start - p_wave.start
    if t_wave is not None:
        seconds["qt"] = t_wave.end - qrs.start
        if cycle < _LONGEST_CYCLE:
            seconds["qtc"] = seconds["qt"] / cycle ** (1 / 3)  # Fridericia's formula
    return {name: round(1000 * value) for name, value in seconds.items()}


def _median(name: str, ordered: List[int], beats: int) -> Optional[float]:
    count = len(ordered)
    if count < max(_FEWEST_BEATS, _LEAST_SHARE * beats):
        return None
    if name == "pr" and ordered[(3 * count - 1) // 4] - ordered[count // 4] > _WIDEST_PR_SPREAD:
        return None
    return float((ordered[(count - 1) // 2] + ordered[count // 2]) // 2)
