"""What a report is made from, gathered from one stream's events in a few bytes a second."""

import math
from array import array
from typing import Dict, List, NamedTuple, Optional, Tuple, Union

import numpy as np

from edge.analysis.labels import AF, meaning_of
from edge.analysis.rhythms import FINDINGS, RHYTHMS
from edge.events import FILLING, Alarm, Beat, Decision, Event, Gap, Samples, Start, Status, Summary
from edge.outputs.base import Output
from edge.outputs.counts import BeatCounts
from edge.outputs.report.spool import Spool, WaveSpool

UNREADABLE = "unreadable"  # stands for `noisy` and for no verdict alike
_UNREADABLE_LABELS = ("noisy", UNREADABLE)
NAMED = (None, *RHYTHMS)
_FINDING_BITS = {name: 1 << bit for bit, name in enumerate(FINDINGS)}
_MOST_NOTICES = 30


class AlarmSpan(NamedTuple):
    """From when to when an alarm's cause lasted."""

    name: str
    start: float
    end: float
    message: str


class Seconds(NamedTuple):
    """A value for each second. An unreadable one has no heart rate, whatever was detected."""

    rhythm: np.ndarray  # an index into `Results.rhythms`
    reason: np.ndarray  # an index into `Results.reasons`
    percent: np.ndarray  # the label's probability
    heart_rate: np.ndarray
    named: np.ndarray  # the decision's `rhythm`, as an index into `NAMED`
    findings: np.ndarray  # a bit for each


class Notices:
    """The first few gaps and statuses, and a count of the rest."""

    def __init__(self) -> None:
        self.kept: List[Union[Gap, Status]] = []
        self.left_out = 0

    def take(self, event: Event) -> None:
        """Other events are passed over."""
        if isinstance(event, (Gap, Status)):
            if len(self.kept) < _MOST_NOTICES:
                self.kept.append(event)
            else:
                self.left_out += 1


class Results(Output):
    """Takes one stream. Its attributes are complete once the summary has come."""

    source: str
    start: Start
    summary: Summary
    signal: Spool
    waves: WaveSpool
    seconds: Seconds

    def __init__(self) -> None:
        self.rhythms: List[str] = [UNREADABLE]  # then the model's classes, in its order
        self.reasons: List[Optional[str]] = [None]
        self.alarms: List[AlarmSpan] = []
        self.notices = Notices()
        self.beat_times, self.beat_labels = array("d"), bytearray()
        self.beat_counts = BeatCounts()
        self._columns: Tuple[array, ...] = tuple(map(array, "HBBfBI"))
        self._ringing: Dict[str, Alarm] = {}
        self._filling: List[float] = []  # the heart rates of the seconds that fill a model's window

    def emit(self, source: str, event: Event) -> None:
        """Take note of the event."""
        if isinstance(event, Start):
            self.source, self.start, self.signal = source, event, Spool(event.rate)
            self.waves = WaveSpool()
        elif isinstance(event, Samples):
            self.signal.add(event.values[:, 0])
        elif isinstance(event, Decision):
            self._take_decision(event)
        elif isinstance(event, Beat):
            self.beat_times.append(event.t)
            self.beat_labels += event.label.encode()
            self.beat_counts.add(event)
        elif isinstance(event, Alarm):
            self._end_alarm(event.name, event.since)
            if event.active:
                self._ringing[event.name] = event
        elif isinstance(event, Summary):
            for name in list(self._ringing):
                self._end_alarm(name, event.seconds)
            self.summary = event
            self.seconds = Seconds(*(np.array(column) for column in self._columns))
        else:
            self.notices.take(event)

    def close(self) -> None:
        """Forget the signal."""
        if hasattr(self, "waves"):
            self.signal.close()
            self.waves.close()

    def is_any_of(self, *rhythms: str) -> np.ndarray:
        """For each second, whether it has one of `rhythms`."""
        return np.array([name in rhythms for name in self.rhythms])[self.seconds.rhythm]

    def means(self, meaning: str) -> np.ndarray:
        """For each second, whether its label has this `meaning_of`."""
        return self.is_any_of(*(name for name in self.rhythms if meaning_of(name) == meaning))

    def has(self, name: str, during: slice = slice(None)) -> np.ndarray:
        """For each second, whether its decision gave this named rhythm or finding."""
        if name in RHYTHMS:
            return self.seconds.named[during] == NAMED.index(name)
        return self.seconds.findings[during] & _FINDING_BITS[name] > 0

    def af_burden(self, during: slice = slice(None)) -> Optional[float]:
        """AF's share of the readable time; None without such time, or if the model knows no AF."""
        readable = np.count_nonzero(~self.is_any_of(UNREADABLE)[during])
        if not readable or AF not in map(meaning_of, self.rhythms):
            return None
        return np.count_nonzero(self.means(AF)[during]) / readable

    def _take_decision(self, decision: Decision) -> None:
        label, probabilities = decision.label, decision.probabilities or {}
        if len(self.rhythms) == 1:
            self.rhythms += [name for name in probabilities if name not in _UNREADABLE_LABELS]
        if decision.reason not in self.reasons:
            self.reasons.append(decision.reason)
        rhythm, percent, heart_rate = 0, 0, math.nan
        if label is not None and label not in _UNREADABLE_LABELS:
            rhythm, percent = self.rhythms.index(label), round(100 * probabilities[label])
            heart_rate = decision.heart_rate or math.nan
        row = (rhythm, self.reasons.index(decision.reason), percent, heart_rate)
        self._follow_filling(decision, row)
        heart = (NAMED.index(decision.rhythm), sum(_FINDING_BITS[x] for x in decision.findings))
        for column, value in zip(self._columns, (*row, *heart)):
            column.append(value)
        self.waves.add(decision.waves)

    def _follow_filling(self, decision: Decision, row: Tuple[int, int, int, float]) -> None:
        """The first label of a full window is also that of the seconds that filled it."""
        if decision.reason == FILLING:
            self._filling.append(decision.heart_rate or math.nan)
            return
        for back, heart_rate in enumerate(reversed(self._filling) if row[0] else (), 1):
            for column, value in zip(self._columns, (*row[:3], heart_rate)):
                column[-back] = value
        self._filling = []

    def _end_alarm(self, name: str, end: float) -> None:
        onset = self._ringing.pop(name, None)
        if onset is not None:
            self.alarms.append(AlarmSpan(name, onset.since, max(onset.since, end), onset.message))
