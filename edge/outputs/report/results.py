"""What a report is made from, gathered from one stream. Only its episodes stay in memory."""

import math
from typing import Any, Dict, Iterable, Iterator, List, Mapping, NamedTuple, Optional, Tuple, Union

import numpy as np

from edge.analysis.labels import AF, meaning_of
from edge.analysis.rhythms import FINDINGS, LONG_PAUSE, UNREADABLE
from edge.events import Alarm, Beat, Decision, Episode, Event, Samples, Start, Summary
from edge.outputs.base import Output
from edge.outputs.counts import BeatCounts
from edge.outputs.report.markup import Clock, Notices
from edge.outputs.report.spool import Spool, Table

FINDING_BITS = {name: 1 << bit for bit, name in enumerate(FINDINGS)}
_RATE_SPAN, RATE_LAG = 8, 5  # seconds that a decision's rate spans, and from their middle
HOUR = 3600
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


class Coverage:
    """How much time some episodes or alarms fill."""

    def __init__(self, spans: Iterable[Union[Episode, AlarmSpan]]) -> None:
        edges = (t for x in spans for t in (x.start, max(x.end, x.start + 1e-3)))
        self._edges = np.maximum.accumulate(np.append(0, np.fromiter(edges, float)))
        lengths = np.diff(self._edges, prepend=0)
        lengths[1::2] = 0
        self._sums = lengths.cumsum()

    def within(self, start: Any, end: Any) -> Any:
        """The seconds between two times, or between each pair of two arrays."""
        return np.interp(end, self._edges, self._sums) - np.interp(start, self._edges, self._sums)


class Results(Output):
    """Takes one stream, whose analyser keeps episodes. It is complete once the summary has come."""

    source: str
    start: Start
    summary: Summary
    clock: Clock
    signal: Spool
    waves: Table
    beats: Table
    unreadable: Coverage

    def __init__(self, alarm_limits: Mapping[str, float]) -> None:
        self.labels: List[Optional[str]] = [None]  # then the model's classes
        self.reasons: List[Optional[str]] = [None]
        self.alarms: List[AlarmSpan] = []
        self.notices, self.beat_counts = Notices(), BeatCounts()
        self.length = 0  # in decisions, which come once a second
        self._limits, self._rate_span = alarm_limits, _RATE_SPAN
        self._ringing: Dict[str, Alarm] = {}

    def emit(self, source: str, event: Event) -> None:
        if isinstance(event, Beat):
            self.beats.add((event.t, event.label))
            self.beat_counts.add(event)
        elif isinstance(event, Decision):
            self._take_decision(event)
        elif isinstance(event, Samples):
            self.signal.add(event.values)
        elif isinstance(event, Start):
            self.source, self.start = source, event
            self.signal = Spool(event.rate, len(event.leads))
            self.waves = Table("end", name="S3", start="f8", end="f8")
            self.beats = Table("t", t="f8", label="S1")
            self._seconds = Table(
                "t", t="i4", label="u2", reason="u1", percent="u1", heart_rate="f4", findings="u2"
            )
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
        if hasattr(self, "_seconds"):
            for each in (self.signal, self.waves, self.beats, self._seconds):
                each.close()

    def named(self, *names: str) -> List[Episode]:
        """The episodes with any of these names."""
        return [episode for episode in self.summary.episodes if episode.name in names]

    def hours(self) -> Iterator[Tuple[int, int]]:
        """The start and end of each, so that the whole is never read at once."""
        return ((t, t + HOUR) for t in range(0, self.length + 1, HOUR))

    def seconds(self, start: float, end: float) -> np.ndarray:
        """What the decision on each second from `t` on gave.

        `label` and `reason` are indices, `percent` is the label's, and `findings` has FINDING_BITS.
        """
        rows = self._seconds.between(start, end)
        # A rate just after the start or after a break rests on few beats.
        first = rows["t"] + 1 - self._rate_span
        is_broken = (first < 0) | (self._breaks.within(first, rows["t"] + 1) > 0)
        rows["heart_rate"][is_broken] = np.nan
        return rows

    def rates(self, start: float, end: float) -> np.ndarray:
        """Those heart rates of `seconds` that are known."""
        rates = self.seconds(start, end)["heart_rate"]
        return rates[np.isfinite(rates)]

    def af_names(self) -> List[str]:
        """Those of the model's classes that mean AF."""
        return [label for label in self.labels if label and meaning_of(label) == AF]

    def rate_of(self, name: str, start: float, end: float) -> Optional[HeartRate]:
        """By the beats of an alarm, or of an episode, with this name.

        An alarm ends only well within its limit, so the beats on that side of it are left out.
        """
        beats = self.beats.between(start - 1e-6, end + 1e-6)
        intervals = np.diff(beats["t"])
        if name == "vt":
            is_own = np.isin(beats["label"], (b"V", b"F"))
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
            self.length,
            self.labels.index(label),
            self.reasons.index(decision.reason),
            round(100 * probabilities[label]) if label else 0,
            decision.heart_rate or math.nan,
            sum(FINDING_BITS[name] for name in decision.findings),
        )
        self._seconds.add(row)
        self.waves.add(*decision.waves)
        self.length += 1

    def _finish(self, summary: Summary) -> None:
        for name in list(self._ringing):
            self._end_alarm(name, summary.seconds)
        self.summary, self.clock = summary, Clock(self.start, summary.seconds)
        self.unreadable = Coverage(self.named(UNREADABLE))
        breaks = self.named(UNREADABLE, "vf", "pause")
        self._breaks = Coverage(x for x in breaks if x.name != "pause" or x.seconds >= LONG_PAUSE)
        if not any(len(self.rates(*hour)) for hour in self.hours()):
            self._rate_span = 1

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
