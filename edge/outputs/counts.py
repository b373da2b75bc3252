"""Count a stream's alarms, and its ectopic beats and their patterns as a Holter report does."""

from collections import Counter
from typing import Dict, List, Optional, Set, Tuple

from edge.analysis.alarms.table import ALARMS
from edge.events import Alarm, Beat
from edge.outputs.wording import clock

ECTOPIC = {"V": "ventricular", "S": "supraventricular"}
PATTERNS = ("beats", "couplets", "runs", "bigeminy")
_LONGEST_INTERVAL = 3.0  # seconds: a pause or a gap ends every pattern
_BIGEMINY = 3  # ectopic beats


class BeatCounts:
    """A couplet is two ectopic beats of one class in a row, and a run is three or more.

    An episode of bigeminy is three or more single ones, with one normal beat between each two.
    """

    def __init__(self) -> None:
        self.total = 0
        self._counts: Dict[Tuple[str, str], int] = Counter()
        self._last: Optional[float] = None
        self._recent: List[str] = []  # the labels of the last beats, the newest last

    def add(self, beat: Beat) -> None:
        if self._last is not None and beat.t - self._last > _LONGEST_INTERVAL:
            self._recent = []
        self._last, self._recent = beat.t, [*self._recent[-2 * _BIGEMINY - 1 :], beat.label]
        self.total += 1
        label, recent = beat.label, "".join(self._recent)
        self._counts[label, "beats"] += 1
        in_a_row = len(recent) - len(recent.rstrip(label))
        if in_a_row == 2:
            self._counts[label, "couplets"] += 1
        elif in_a_row == 3:
            self._counts[label, "couplets"] -= 1
            self._counts[label, "runs"] += 1
        pair = f"N{label}"
        if recent.endswith(pair * _BIGEMINY) and not recent.endswith(pair * (_BIGEMINY + 1)):
            self._counts[label, "bigeminy"] += 1

    def of(self, label: str) -> List[int]:
        """The count of each of PATTERNS, for one class."""
        return [self._counts[label, pattern] for pattern in PATTERNS]

    def describe(self) -> str:
        """One line, which leaves out the patterns that were not seen."""
        parts = [f"beats: {self.total:,}"]
        for label in ECTOPIC:
            beats, *others = self.of(label)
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
