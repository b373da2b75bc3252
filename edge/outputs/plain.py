"""Plain lines, for a pipe or a log."""

import math
import sys
from collections import defaultdict
from typing import Dict, Optional, TextIO

from edge.events import NO_VF_ALARM, Alarm, Beat, Decision, Event, Gap, Start, Status, Summary
from edge.outputs.base import Output
from edge.outputs.counts import AlarmCounts, BeatCounts
from edge.outputs.steady import SteadyRhythm
from edge.outputs.wording import (
    clock,
    describe_alarm,
    describe_burden,
    describe_decision,
    describe_heart,
    describe_st_levels,
    describe_start,
    describe_summary,
    describe_urgent_alarms,
    printable,
)

_FINDING_IS_NEWS_AFTER = 600  # seconds without it


def write_line(text: str, file: Optional[TextIO] = None) -> None:
    """Write one line, by default on standard output, that is safe on any terminal and locale."""
    file = file or sys.stdout
    encoding = file.encoding or "ascii"
    file.write(printable(text).encode(encoding, "backslashreplace").decode(encoding) + "\n")
    file.flush()


def write_notice(source: str, event: Event) -> None:
    """Tell a gap or a status on standard error. Other events are passed over."""
    if isinstance(event, Status) and event.code == NO_VF_ALARM:
        return  # it is for outputs that show alarms
    if isinstance(event, Status) and not event.warning:
        write_line(f"{source}: {event.message}", sys.stderr)
    elif isinstance(event, (Gap, Status)):
        write_line(f"Warning: {source} at {clock(event.t)}: {event.message}", sys.stderr)


class PlainLines(Output):
    """Summaries on standard output, with decisions and alarms if `timeline`. Notices: stderr."""

    def __init__(self, timeline: bool = True, name_sources: bool = False) -> None:
        self._timeline = self.wants_decisions = timeline
        self._name_sources = name_sources
        self._beats: Dict[str, BeatCounts] = {}
        self._alarms: Dict[str, AlarmCounts] = defaultdict(AlarmCounts)

    def emit(self, source: str, event: Event) -> None:
        """Write the event's line, if it has one."""
        prefix = f"{source} " if self._name_sources else ""
        if isinstance(event, Summary):
            self._write_summary(source, event)
        elif isinstance(event, Beat):
            self._beats.setdefault(source, BeatCounts()).add(event)
            if self._timeline and event.label != "N":
                write_line(f"{prefix}{clock(event.t):>7}  beat {event.label}")
        elif isinstance(event, Start) and self._timeline:
            write_line(f"{source}: {describe_start(event)}")
        elif isinstance(event, Decision) and self._timeline:
            write_line(prefix + describe_decision(event, self._alarms[source].ringing))
        elif isinstance(event, Alarm):
            self._alarms[source].add(event)
            if self._timeline:
                write_line(prefix + describe_alarm(event))
        elif isinstance(event, Status) and event.code == NO_VF_ALARM and self._timeline:
            write_line(f"{source}: {event.message}", sys.stderr)
        else:
            write_notice(source, event)

    def _write_summary(self, source: str, summary: Summary) -> None:
        counts, beats = self._alarms.pop(source, AlarmCounts()), self._beats.pop(source, None)
        alarms = counts.describe() or ", ".join(summary.alarms)
        lines = (
            describe_summary(summary) + f"; ALARMS: {alarms}" * bool(alarms),
            beats.describe() if beats else "",
            describe_burden(summary),
            describe_heart(summary),
            describe_st_levels(summary),
            describe_urgent_alarms(summary) if summary.burden else "",
        )
        for line in filter(None, lines):
            write_line(f"{source}: {line}")


class _Told:
    """What a log has said of one stream."""

    def __init__(self) -> None:
        self._last: Optional[Decision] = None
        self._steady = SteadyRhythm()
        self._last_seen: Dict[str, float] = {}  # by finding

    def is_news(self, decision: Decision) -> bool:
        self._steady.follow(decision)
        last, forgotten = self._last, decision.t - _FINDING_IS_NEWS_AFTER
        is_news = (
            last is None
            or (decision.label, decision.reason) != (last.label, last.reason)
            or decision.rhythm == self._steady.rhythm != last.rhythm
            or any(self._last_seen.get(name, -math.inf) < forgotten for name in decision.findings)
        )
        self._last_seen.update(dict.fromkeys(decision.findings, decision.t))
        if is_news:
            self._last = decision
        return is_news


class OnlyChanges(Output):
    """Passes everything on to `output` but the decisions that bring no news.

    News is another verdict, another steady rhythm, or a finding that has long been absent.
    """

    def __init__(self, output: Output) -> None:
        self._output = output
        self._told: Dict[str, _Told] = defaultdict(_Told)

    def emit(self, source: str, event: Event) -> None:
        """Pass the event on, if it is news."""
        if isinstance(event, Start):
            self._told.pop(source, None)
        if not isinstance(event, Decision) or self._told[source].is_news(event):
            self._output.emit(source, event)

    def close(self) -> None:
        """Close the output."""
        self._output.close()
