"""Measure PR, QRS and QT on the normal beats."""

from bisect import bisect
from collections import Counter, deque
from typing import Counter as Counts
from typing import Deque, Dict, Iterable, Optional, Tuple

from edge.events import Intervals, Wave
from edge.heart.beats import Found

NAMES = ("pr", "qrs", "qt", "qtc")

# Seconds.
_RECENT = 15.0
_LONGEST_PR, _LONGEST_QT = 0.5, 0.75  # so a beat waits that long for the end of its T wave
_NEAR_QRS = 0.04  # how far outside its complex a beat's time may lie
_LONGEST_CYCLE = 2.5  # a longer interval is a pause, which says nothing of the QT's pace

_CYCLES = 6  # R-R intervals whose mean sets the pace: the QT follows no single one
_FEWEST_BEATS = 3
_LEAST_SHARE = 0.5  # of the normal beats, in which an interval must show
_WIDEST_PR_SPREAD = 60  # ms between the quartiles. Beyond it, the P waves do not lead the beats.


class IntervalMeter:
    """Follows one stream, a second at a time, in constant memory."""

    def __init__(self) -> None:
        self._waves: Deque[Wave] = deque(maxlen=48)
        self._waiting: Deque[Tuple[float, float]] = deque()  # times, each with its pace
        self._earlier: Deque[float] = deque(maxlen=_CYCLES)
        # For each recent beat its time, and by name its value, which is 0 if it has none.
        self._times: Deque[float] = deque()
        self._recent: Dict[str, Deque[int]] = {name: deque() for name in NAMES}
        self._counts: Dict[str, Counts[int]] = {name: Counter() for name in NAMES}

    def add(self, found: Found, has_p_waves: bool) -> None:
        """Take a second's beats and waves. Without `has_p_waves`, as in AF, no PR is measured."""
        self._waves.extend(found.waves)
        for beat in found.beats:
            if self._earlier and beat.t - self._earlier[-1] > _LONGEST_CYCLE:
                self._earlier.clear()
            if beat.label == "N":
                cycle = (beat.t - self._earlier[0]) / len(self._earlier) if self._earlier else 0.0
                self._waiting.append((beat.t, cycle))
            self._earlier.append(beat.t)
        while self._waiting and self._waiting[0][0] + _LONGEST_QT <= found.certain_until:
            t, cycle = self._waiting.popleft()
            while self._waves and self._waves[0].end < t - _LONGEST_PR:
                self._waves.popleft()
            self._times.append(t)
            for name, seconds in zip(NAMES, _measured(t, cycle, self._waves)):
                ms = round(1000 * seconds) if has_p_waves or name != "pr" else 0
                self._recent[name].append(ms)
                self._counts[name][ms] += 1
        while self._times and self._times[0] < found.certain_until - _RECENT:
            self._times.popleft()
            for values in self._recent.values():
                values.popleft()

    def recent(self) -> Intervals:
        """The medians over the last few seconds."""
        return {name: _median(name, values) for name, values in self._recent.items()}

    def overall(self) -> Intervals:
        """The medians over the whole stream."""
        return {name: _median(name, counts.elements()) for name, counts in self._counts.items()}


def _measured(t: float, cycle: float, waves: Iterable[Wave]) -> Tuple[float, ...]:
    """The seconds of each of NAMES for the beat at `t`, or 0."""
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
        return 0, 0, 0, 0
    pr = 0 if p_wave is None else qrs.start - p_wave.start
    qt = 0 if t_wave is None else t_wave.end - qrs.start
    qtc = qt / cycle ** (1 / 3) if cycle else 0  # Fridericia's formula
    return pr if pr <= _LONGEST_PR else 0, qrs.end - qrs.start, qt, qtc


def _median(name: str, values: Iterable[int]) -> Optional[float]:
    every = sorted(values)
    known = every[bisect(every, 0) :]
    count = len(known)
    if count < max(_FEWEST_BEATS, _LEAST_SHARE * len(every)):
        return None
    if name == "pr" and known[(3 * count - 1) // 4] - known[count // 4] > _WIDEST_PR_SPREAD:
        return None
    return float((known[(count - 1) // 2] + known[count // 2]) // 2)
