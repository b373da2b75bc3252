"""A stream's alarms in one line, for views that show no timeline."""

from collections import Counter
from typing import Dict

from edge.alarms.table import ALARMS
from edge.events import Alarm
from edge.outputs.wording import clock


class AlarmCounts:
    """How often each alarm started, and when it first did."""

    def __init__(self) -> None:
        self._counts: Dict[str, int] = Counter()
        self._first: Dict[str, float] = {}

    def add(self, onset: Alarm) -> None:
        """Count an alarm's start."""
        self._counts[onset.name] += 1
        self._first.setdefault(onset.name, onset.t)

    def describe(self) -> str:
        """The gravest first."""
        return ", ".join(self._describe(name) for name in ALARMS if name in self._first)

    def _describe(self, name: str) -> str:
        count = self._counts[name]
        return f"{name} {'at' if count == 1 else f'{count} times from'} {clock(self._first[name])}"
