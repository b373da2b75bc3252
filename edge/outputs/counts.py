"""Count a stream's alarms, and its ectopic beats and their patterns as a Holter report does."""

from collections import Counter
from copy import copy
from typing import Dict, List, Optional, Set

from edge.analysis.alarms.table import ALARMS
from edge.analysis.ectopy import Ectopy
from edge.analysis.rhythms import ATRIAL_RUN, VENTRICULAR_RUN
from edge.events import Alarm, Beat, Summary
from edge.outputs.wording import clock

ECTOPIC = {"V": "ventricular", "S": "supraventricular"}
_RUNS = {"V": VENTRICULAR_RUN, "S": ATRIAL_RUN}
PATTERNS = ("beats", "couplets", "runs", "bigeminy")


class BeatCounts:
    """The beats that were emitted, and their patterns so far."""

    def __init__(self) -> None:
        self.total = 0
        self._labels: Dict[str, int] = Counter()
        self._ectopy = {label: Ectopy(name) for label, name in _RUNS.items()}

    def add(self, beat: Beat) -> None:
        self.total += 1
        self._labels[beat.label] += 1
        self._ectopy["V"].add(beat.t, beat.label in ("V", "F"))
        self._ectopy["S"].add(beat.t, beat.label == "S")

    def of(self, label: str, summary: Optional[Summary] = None) -> List[int]:
        """The count of each of PATTERNS, for one class. A `summary`'s episodes know better."""
        ended = copy(self._ectopy[label])
        ended.interrupt()
        runs, bigeminy = ended.runs, ended.bigeminy
        if summary is not None:
            counts = Counter({name: total.count for name, total in summary.totals.items()})
            runs, bigeminy = counts[_RUNS[label]], counts["bigeminy"] if label == "V" else bigeminy
        return [self._labels[label], ended.couplets, runs, bigeminy]

    def describe(self, summary: Optional[Summary] = None) -> str:
        """One line, which leaves out the patterns that were not seen."""
        parts = [f"beats: {self.total:,}"]
        for label in ECTOPIC:
            beats, *others = self.of(label, summary)
            seen = ", ".join(f"{name} {n:,}" for name, n in zip(PATTERNS[1:], others) if n)
            parts.append(f"{label} {beats:,}" + f" ({seen})" * bool(seen))
        return ", ".join(parts)


class AlarmCounts:
    """How often each alarm started, when it first did, and which ring now."""

    def __init__(self) -> None:
        self.ringing: Set[str] = set()
        self._counts: Dict[str, int] = Counter()
        self._first: Dict[str, float] = {}

    def add(self, change: Alarm) -> None:
        """Take an alarm's start or its end."""
        if not change.active:
            self.ringing.discard(change.name)
            return
        self.ringing.add(change.name)
        self._counts[change.name] += 1
        self._first.setdefault(change.name, change.t)

    def describe(self) -> str:
        """As in "vf at 0:12, brady 2 times (first at 3:12)", the gravest first."""
        return ", ".join(self._describe(name) for name in ALARMS if name in self._first)

    def _describe(self, name: str) -> str:
        count, at = self._counts[name], f"at {clock(self._first[name])}"
        return f"{name} {at}" if count == 1 else f"{name} {count} times (first {at})"
