"""Measure PR, QRS and QT on the normal beats."""

from typing import List, Optional, Tuple

import numpy as np

from edge.analysis.beats import Detection
from edge.dsp.order import SortedWindow
from edge.events import Intervals, Wave

NAMES = ("pr", "qrs", "qt", "qtc")

# Seconds.
_RECENT = 15.0
_LONGEST_PR, _LONGEST_QT = 0.5, 0.75  # so a beat waits that long for the end of its T wave
_NEAR_QRS = 0.04  # how far outside its complex a beat's time may lie
_LONGEST_CYCLE = 2.5  # a longer interval is a pause, which says nothing of the QT's pace

_CYCLES = 6  # R-R intervals whose mean sets the pace: the QT follows no single one
_KEPT_WAVES = 48
_KEPT_BEATS = 128  # more than _RECENT can hold
_LONGEST_MS = 2000  # any longer interval counts as this
_FEWEST_BEATS = 3
_LEAST_SHARE = 0.5  # of the normal beats, in which an interval must show
_WIDEST_PR_SPREAD = 60  # ms between the quartiles. Beyond it, the P waves do not lead the beats.


class IntervalMeter:
    """Follows one stream, a second at a time."""

    def __init__(self) -> None:
        # How many beats had each length in ms, for each of NAMES. Length 0 stands for none.
        self._counts = np.zeros((len(NAMES), _LONGEST_MS + 1), np.int32)
        self._waves: List[Wave] = []
        self._waiting: List[Tuple[float, float]] = []  # times, each with its pace
        self._earlier: List[float] = []
        self.forget()

    def add(self, found: Detection, has_p_waves: bool) -> None:
        """Take a second's beats and waves. Without `has_p_waves`, as in AF, no PR is measured."""
        self._waves.extend(found.waves)
        del self._waves[:-_KEPT_WAVES]
        earlier = self._earlier
        for beat in found.beats:
            if earlier and beat.t - earlier[-1] > _LONGEST_CYCLE:
                del earlier[:]
            if beat.label == "N":
                cycle = (beat.t - earlier[0]) / len(earlier) if earlier else 0.0
                self._waiting.append((beat.t, cycle))
            earlier.append(beat.t)
            del earlier[:-_CYCLES]
        while self._waiting and self._waiting[0][0] + _LONGEST_QT <= found.certain_until:
            t, cycle = self._waiting.pop(0)
            self._measure(t, cycle, has_p_waves)
        while self._times and self._times[0] < found.certain_until - _RECENT:
            del self._times[0]
            for lengths in self._recent:
                lengths.drop_oldest()

    def forget(self) -> None:
        """Drop the recent beats, which no longer say what the heart is doing."""
        self._times: List[float] = []
        self._recent = [SortedWindow(_KEPT_BEATS) for _ in NAMES]

    def recent(self) -> Intervals:
        """The medians over the last few seconds."""
        medians = {}
        for index, lengths in enumerate(self._recent):
            medians[NAMES[index]] = _median(lengths.ascending[: lengths.count], index == 0)
        return medians

    def overall(self) -> Intervals:
        """The medians over the whole stream."""
        lengths = np.arange(_LONGEST_MS + 1.0)
        counts = zip(NAMES, np.asarray(self._counts))
        return {name: _median(lengths.repeat(each), name == "pr") for name, each in counts}

    def _measure(self, t: float, cycle: float, has_p_waves: bool) -> None:
        """Count the intervals of the beat at `t`, with 0 for those that do not show."""
        while self._waves and self._waves[0][2] < t - _LONGEST_PR:
            del self._waves[0]
        has_p = has_qrs = False
        p_start = qrs_start = qrs = qt = longest_t = 0.0
        for wave in self._waves:
            name, start, end = wave[0], wave[1], wave[2]
            if not has_qrs:
                if name == "QRS" and start - _NEAR_QRS <= t <= end + _NEAR_QRS:
                    has_qrs, qrs_start, qrs = True, start, end - start
                elif name != "T":
                    has_p, p_start = name == "P", start
            elif name == "QRS":
                break
            elif name == "T" and end - qrs_start <= _LONGEST_QT and end - start > longest_t:
                qt, longest_t = end - qrs_start, end - start
        has_pr = has_p_waves and has_p and has_qrs and qrs_start - p_start <= _LONGEST_PR
        qtc = qt / cycle ** (1.0 / 3) if cycle else 0.0  # Fridericia's formula
        self._times.append(t)
        for index, seconds in enumerate((qrs_start - p_start if has_pr else 0.0, qrs, qt, qtc)):
            length, lengths = round(min(max(1000 * seconds, 0.0), _LONGEST_MS)), self._recent[index]
            lengths.add(length)
            self._counts[index, length] += 1


def _median(ascending: np.ndarray, is_pr: bool) -> Optional[float]:
    """Of every beat's length, unless too few have one."""
    first = 0
    while first < len(ascending) and not ascending[first]:
        first += 1
    count = len(ascending) - first
    if count < _FEWEST_BEATS or count < _LEAST_SHARE * len(ascending):
        return None
    lower, upper = first + count // 4, first + (3 * count - 1) // 4
    if is_pr and ascending[upper] - ascending[lower] > _WIDEST_PR_SPREAD:
        return None
    return float((ascending[first + (count - 1) // 2] + ascending[first + count // 2]) // 2)
