"""What a report is made from, gathered from one stream's events in a few bytes a second."""

import math
from array import array
from typing import Dict, Iterable, List, Mapping, NamedTuple, Optional, Tuple, Union

import numpy as np

from edge.analysis.labels import AF, meaning_of
from edge.analysis.rhythms import FINDINGS, LONG_PAUSE, UNREADABLE
from edge.events import Alarm, Beat, Decision, Episode, Event, Samples, Start, Summary
from edge.outputs.base import Output
from edge.outputs.counts import BeatCounts
from edge.outputs.report.markup import Clock, Notices
from edge.outputs.report.spool import Spool, WaveSpool

FINDING_BITS = {name: 1 << bit for bit, name in enumerate(FINDINGS)}
_RATE_SPAN, RATE_LAG = 8, 5  # seconds that a decision's rate spans, and from their middle
_MEAN_OF = 4  # intervals: the five beats of the shortest VT, and even, so that bigeminy is steady


class AlarmSpan(NamedTuple):
    """From when to when an alarm's cause lasted."""

    name: str
    start: float
    end: float
    message: str


class HeartRate(NamedTuple):
    """Beats a minute."""

    mean: float
    lowest: float
    highest: float


class Seconds(NamedTuple):
    """What each second's decision gave."""

    label: np.ndarray  # an index into `Results.labels`
    reason: np.ndarray  # an index into `Results.reasons`
    percent: np.ndarray  # the label's probability
    heart_rate: np.ndarray
    findings: np.ndarray  # FINDING_BITS


class Results(Output):
    """Takes one stream, whose analyser keeps episodes. It is complete once the summary has come."""

    source: str
    start: Start
    summary: Summary
    clock: Clock
    signal: Spool
    waves: WaveSpool
    seconds: Seconds
    beat_times: np.ndarray
    beat_labels: np.ndarray  # of bytes

    def __init__(self, alarm_limits: Mapping[str, float]) -> None:
        self.labels: List[Optional[str]] = [None]  # then the model's classes
        self.reasons: List[Optional[str]] = [None]
        self.alarms: List[AlarmSpan] = []
        self.notices, self.beat_counts = Notices(), BeatCounts()
        self._limits, self._times, self._labels = alarm_limits, array("d"), bytearray()
        self._columns: Tuple[array, ...] = tuple(map(array, "HBBfH"))
        self._ringing: Dict[str, Alarm] = {}

    def emit(self, source: str, event: Event) -> None:
        if isinstance(event, Beat):
            self._times.append(event.t)
            self._labels += event.label.encode()
            self.beat_counts.add(event)
        elif isinstance(event, Decision):
            self._take_decision(event)
        elif isinstance(event, Samples):
            self.signal.add(event.values)
        elif isinstance(event, Start):
            self.source, self.start = source, event
            self.signal, self.waves = Spool(event.rate, len(event.leads)), WaveSpool()
        elif isinstance(event, Alarm):
            self._end_alarm(event.name, event.since)
            if event.active:
                self._ringing[event.name] = event
        elif isinstance(event, Summary):
            self._finish(event)
        else:
            self.notices.take(event)

    def close(self) -> None:
        """Forget the signal."""
        if hasattr(self, "waves"):
            self.signal.close()
            self.waves.close()

    def named(self, *names: str) -> List[Episode]:
        """The episodes with any of these names."""
        return [episode for episode in self.summary.episodes if episode.name in names]

    def during(self, episodes: Iterable[Union[Episode, AlarmSpan]]) -> np.ndarray:
        """For each second, whether one of these episodes or alarms reaches into it."""
        marked = np.zeros(len(self.seconds.label), bool)
        for each in episodes:
            first = min(max(int(each.start), 0), len(marked) - 1)
            marked[first : max(math.ceil(each.end), first + 1)] = True
        return marked

    def af_names(self) -> List[str]:
        """Those of the model's classes that mean AF."""
        return [label for label in self.labels if label and meaning_of(label) == AF]

    def rate_of(self, name: str, start: float, end: float) -> Optional[HeartRate]:
        """By the beats of an alarm, or of an episode, with this name.

        An alarm ends only well within its limit, so the beats on that side of it are left out.
        """
        first, last = np.searchsorted(self.beat_times, (start - 1e-6, end + 1e-6))
        intervals = np.diff(self.beat_times[first:last])
        if name == "vt":
            is_own = np.isin(self.beat_labels[first:last], (b"V", b"F"))
            intervals = intervals[is_own[1:] & is_own[:-1]]
        intervals = intervals[intervals < (math.inf if name == "brady" else LONG_PAUSE)]
        if not len(intervals) or name in ("vf", "asystole", "no-signal", "pause", UNREADABLE):
            return None
        for count in (min(_MEAN_OF, len(intervals)), 1):
            means = np.convolve(intervals, np.ones(count), "valid") / count
            if name not in ("tachy", "brady"):
                return _heart_rate(intervals.mean(), means)
            beyond = means[(60 / means - self._limits[name]) * (1 if name == "tachy" else -1) > 0]
            if len(beyond):
                return _heart_rate(beyond.mean(), beyond)
        return None

    def _take_decision(self, decision: Decision) -> None:
        label, probabilities = decision.label, decision.probabilities or {}
        if len(self.labels) == 1:
            self.labels += probabilities
        if decision.reason not in self.reasons:
            self.reasons.append(decision.reason)
        row = (
            self.labels.index(label),
            self.reasons.index(decision.reason),
            round(100 * probabilities[label]) if label else 0,
            decision.heart_rate or math.nan,
            sum(FINDING_BITS[name] for name in decision.findings),
        )
        for column, value in zip(self._columns, row):
            column.append(value)
        self.waves.add(decision.waves)

    def _finish(self, summary: Summary) -> None:
        for name in list(self._ringing):
            self._end_alarm(name, summary.seconds)
        self.summary, self.clock = summary, Clock(self.start, summary.seconds)
        self.seconds = Seconds(*(np.asarray(column) for column in self._columns))
        self.beat_times = np.asarray(self._times)
        self.beat_labels = np.frombuffer(bytes(self._labels), "S1")
        self.unreadable = self.during(self.named(UNREADABLE))
        # A rate just after the start or after noise rests on few beats.
        rates, span = self.seconds.heart_rate, np.ones(_RATE_SPAN, np.int8)
        is_whole = np.convolve(~self.unreadable, span)[: len(rates)] == _RATE_SPAN
        rates[~is_whole if np.isfinite(rates[is_whole]).any() else self.unreadable] = np.nan

    def _end_alarm(self, name: str, end: float) -> None:
        onset = self._ringing.pop(name, None)
        if onset is not None:
            self.alarms.append(AlarmSpan(name, onset.since, max(onset.since, end), onset.message))


def _heart_rate(mean: float, intervals: np.ndarray) -> HeartRate:
    return HeartRate(60 / mean, 60 / max(intervals.max(), mean), 60 / min(intervals.min(), mean))


def runs_of(values: np.ndarray) -> List[Tuple[int, int]]:
    """The start and end of each run of equal values."""
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return list(zip(edges, edges[1:])) if len(values) else []
