"""Plain lines, for a pipe or a log."""

import math
import sys
from collections import defaultdict
from typing import Dict, Optional, Set

from edge.errors import source_title
from edge.events import NO_VF_ALARM, Alarm, Beat, Decision, Event, Gap, Start, Status, Summary
from edge.outputs.base import Output
from edge.outputs.counts import AlarmCounts, BeatCounts
from edge.outputs.steady import SteadyRhythm
from edge.outputs.wording import (
    clock,
    describe_alarm,
    describe_burden,
    describe_decision,
    describe_intervals,
    describe_st_levels,
    describe_start,
    describe_summary,
    describe_urgent_alarms,
    write_line,
)

_FINDING_IS_NEW_AFTER = 600  # seconds without it


def write_notice(source: str, event: Event, caveats: Optional[Set[str]] = None) -> None:
    """Print a gap or a status on standard error. Other events are passed over.

    That a model cannot ring `vf` is printed once for all files, if `caveats` is there to note it.
    """
    if isinstance(event, Status) and event.code == NO_VF_ALARM:
        if caveats is not None and event.message not in caveats:
            caveats.add(event.message)
            write_line(f"Warning: {event.message}", sys.stderr)
    elif isinstance(event, Status) and not event.warning:
        write_line(f"{source_title(source)}: {event.message}", sys.stderr)
    elif isinstance(event, (Gap, Status)):
        where = f"{source_title(source)} at {clock(event.t)}"
        write_line(f"Warning: {where}: {event.message}", sys.stderr)


class PlainLines(Output):
    """Summaries on standard output, with decisions and alarms if `timeline`. Notices: stderr."""

    def __init__(self, timeline: bool = True, name_sources: bool = False) -> None:
        self._timeline = self.wants_decisions = timeline
        self._name_sources, self._has_beat_model = name_sources, False
        self._caveats: Set[str] = set()
        self._beats: Dict[str, BeatCounts] = {}
        self._alarms: Dict[str, AlarmCounts] = defaultdict(AlarmCounts)

    def emit(self, source: str, event: Event) -> None:
        prefix = f"{source} " if self._name_sources else ""
        if isinstance(event, Summary):
            self._write_summary(source, event)
        elif isinstance(event, Beat):
            self._beats.setdefault(source, BeatCounts()).add(event)
            if self._timeline and event.label != "N":
                write_line(f"{prefix}{clock(event.t):>7}  beat {event.label}")
        elif isinstance(event, Start):
            self._has_beat_model = event.has_beat_model
            if self._timeline:
                write_line(f"{source}: {describe_start(event)}")
        elif isinstance(event, Decision) and self._timeline:
            write_line(prefix + describe_decision(event, self._alarms[source].ringing))
        elif isinstance(event, Alarm):
            self._alarms[source].add(event)
            if self._timeline:
                write_line(prefix + describe_alarm(event))
        else:
            write_notice(source, event, self._caveats)

    def _write_summary(self, source: str, summary: Summary) -> None:
        counts, beats = self._alarms.pop(source, AlarmCounts()), self._beats.pop(source, None)
        alarms = counts.describe() or ", ".join(summary.alarms)
        lines = (
            summary.headline,
            describe_summary(summary) + f"; ALARMS: {alarms}" * bool(alarms),
            beats.describe(None if self._has_beat_model else summary) if beats else "",
            describe_burden(summary),
            describe_intervals(summary.intervals) if summary.label else "",
            describe_st_levels(summary),
            describe_urgent_alarms(summary),
        )
        for line in filter(None, lines):
            write_line(f"{source}: {line}")


class ChangeLog(PlainLines):
    """One stream's lines, without the decisions that change nothing.

    A change is another label or reason, another steady rhythm, or a finding that was long absent.
    """

    def __init__(self) -> None:
        super().__init__()
        self._reset()

    def emit(self, source: str, event: Event) -> None:
        if isinstance(event, Start):
            self._reset()
        if not isinstance(event, Decision) or self._is_change(event):
            super().emit(source, event)

    def _reset(self) -> None:
        self._last: Optional[Decision] = None
        self._steady = SteadyRhythm()
        self._last_seen: Dict[str, float] = {}  # by finding

    def _is_change(self, decision: Decision) -> bool:
        self._steady.follow(decision)
        last, forgotten = self._last, decision.t - _FINDING_IS_NEW_AFTER
        is_change = (
            last is None
            or (decision.label, decision.reason) != (last.label, last.reason)
            or decision.rhythm == self._steady.rhythm != last.rhythm
            or any(self._last_seen.get(name, -math.inf) < forgotten for name in decision.findings)
        )
        self._last_seen.update(dict.fromkeys(decision.findings, decision.t))
        if is_change:
            self._last = decision
        return is_change
