# cython: boundscheck=False, wraparound=False
"""Measure PR, QRS and QT on the normal beats."""

from typing import Optional

import numpy as np

from edge.analysis.beats import Detection
from edge.dsp.order import SortedWindow
from edge.events import Intervals

NAMES = ("pr", "qrs", "qt", "qtc")

# Seconds.
_RECENT = 15.0
_LONGEST_PR, _LONGEST_QT = 0.5, 0.75  # so a beat waits that long for the end of its T wave
_NEAR_QRS = 0.04  # how far outside its complex a beat's time may lie
_LONGEST_CYCLE = 2.5  # a longer interval is a pause, which says nothing of the QT's pace

_CYCLES = 6  # R-R intervals whose mean sets the pace: the QT follows no single one
_KEPT_WAVES = 48
_P, _QRS, _T = 0, 1, 2
_KEPT_BEATS = 128  # more than _RECENT can hold, with those that wait
_LONGEST_MS = 2000  # any longer interval counts as this
_FEWEST_BEATS = 3
_LEAST_SHARE = 0.5  # of the normal beats, in which an interval must show
_WIDEST_PR_SPREAD = 60  # ms between the quartiles. Beyond it, the P waves do not lead the beats.


class IntervalMeter:
    """Follows one stream, a second at a time."""

    def __init__(self) -> None:
        # How many beats had each length in ms, for each of NAMES. Length 0 stands for none.
        self._counts = np.zeros((len(NAMES), _LONGEST_MS + 1), np.int32)
        self._waves = np.zeros((_KEPT_WAVES, 3))  # a ring of (kind, start, end)
        self._beats = np.zeros((_KEPT_BEATS, 2))  # one of the normal beats' times, with their pace
        # The rings' items are numbered from the stream's start.
        self._first_wave = self._wave_count = 0
        self._first_recent = self._first_waiting = self._beat_count = 0
        self._earlier = SortedWindow(_CYCLES)  # the times of the last beats of any class
        self._recent = [SortedWindow(_KEPT_BEATS) for _ in NAMES]

    def add(self, found: Detection, has_p_waves: bool) -> None:
        """Take a second's beats and waves. Without `has_p_waves`, as in AF, no PR is measured."""
        waves, beats, earlier = self._waves, self._beats, self._earlier
        for name, start, end in found.waves:
            at = self._wave_count % _KEPT_WAVES
            waves[at, 0] = _P if name == "P" else _QRS if name == "QRS" else _T
            waves[at, 1], waves[at, 2] = start, end
            self._wave_count += 1
        self._first_wave = max(self._wave_count - _KEPT_WAVES, self._first_wave)
        for beat in found.beats:
            if earlier.count and beat.t - earlier.ascending[earlier.count - 1] > _LONGEST_CYCLE:
                earlier.count = 0
            if beat.label == "N":
                cycle = (beat.t - earlier.ascending[0]) / earlier.count if earlier.count else 0.0
                at = self._beat_count % _KEPT_BEATS
                beats[at, 0], beats[at, 1] = beat.t, cycle
                self._beat_count += 1
            earlier.add(beat.t)
        while self._first_waiting < self._beat_count:
            at = self._first_waiting % _KEPT_BEATS
            if beats[at, 0] + _LONGEST_QT > found.certain_until:
                break
            self._measure(beats[at, 0], beats[at, 1], has_p_waves)
            self._first_waiting += 1
        self._drop_before(found.certain_until - _RECENT)

    def forget(self) -> None:
        """Drop the recent beats, which no longer say what the heart is doing."""
        self._drop_before(np.inf)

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

    def _drop_before(self, t: float) -> None:
        while (
            self._first_recent < self._first_waiting
            and self._beats[self._first_recent % _KEPT_BEATS, 0] < t
        ):
            self._first_recent += 1
            for lengths in self._recent:
                lengths.drop_oldest()

    def _measure(self, t: float, cycle: float, has_p_waves: bool) -> None:
        """Count the intervals of the beat at `t`, with 0 for those that do not show."""
        waves, has_p, has_qrs = self._waves, False, False
        p_start = qrs_start = qrs = qt = longest_t = 0.0
        for number in range(self._first_wave, self._wave_count):
            at = number % _KEPT_WAVES
            kind, start, end = waves[at, 0], waves[at, 1], waves[at, 2]
            if number == self._first_wave and end < t - _LONGEST_PR:
                self._first_wave += 1
            elif not has_qrs:
                if kind == _QRS and start - _NEAR_QRS <= t <= end + _NEAR_QRS:
                    has_qrs, qrs_start, qrs = True, start, end - start
                elif kind != _T:
                    has_p, p_start = kind == _P, start
            elif kind == _QRS:
                break
            elif kind == _T and end - qrs_start <= _LONGEST_QT and end - start > longest_t:
                qt, longest_t = end - qrs_start, end - start
        has_pr = has_p_waves and has_p and has_qrs and qrs_start - p_start <= _LONGEST_PR
        qtc = qt / cycle ** (1.0 / 3) if cycle else 0.0  # Fridericia's formula
        self._count(0, qrs_start - p_start if has_pr else 0.0)
        self._count(1, qrs)
        self._count(2, qt)
        self._count(3, qtc)

    def _count(self, interval: int, seconds: float) -> None:
        length = int(min(max(1000 * seconds + 0.5, 0.0), _LONGEST_MS))
        lengths = self._recent[interval]
        lengths.add(length)
        self._counts[interval, length] += 1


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
