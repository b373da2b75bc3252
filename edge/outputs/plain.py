"""Plain lines, for a pipe or a log."""

import sys
from typing import Dict, Optional, TextIO, Tuple

from edge.events import NO_VF_ALARM, Alarm, Beat, Decision, Event, Gap, Start, Status, Summary
from edge.outputs.base import Output
from edge.outputs.counts import AlarmCounts, BeatCounts
from edge.outputs.wording import (
    clock,
    describe_alarm,
    describe_decision,
    describe_start,
    describe_summary,
    printable,
)


def write_line(text: str, file: TextIO) -> None:
    """Write one line that is safe on any terminal and in any locale."""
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
        self._timeline = timeline
        self._name_sources = name_sources
        self._beats: Dict[str, BeatCounts] = {}
        self._unshown: Dict[str, AlarmCounts] = {}

    def emit(self, source: str, event: Event) -> None:
        """Write the event's line, if it has one."""
        prefix = f"{source} " if self._name_sources else ""
        if isinstance(event, Summary):
            unshown = self._unshown.pop(source, None)
            alarms = f"; ALARMS: {unshown.describe()}" if unshown else ""
            write_line(f"{source}: {describe_summary(event)}{alarms}", sys.stdout)
            if source in self._beats:
                write_line(f"{source}: {self._beats.pop(source).describe()}", sys.stdout)
        elif isinstance(event, Beat):
            self._beats.setdefault(source, BeatCounts()).add(event)
            if self._timeline and event.label != "N":
                write_line(f"{prefix}{clock(event.t):>7}  beat {event.label}", sys.stdout)
        elif isinstance(event, Start) and self._timeline:
            write_line(f"{source}: {describe_start(event)}", sys.stdout)
        elif isinstance(event, Decision) and self._timeline:
            write_line(prefix + describe_decision(event), sys.stdout)
        elif isinstance(event, Alarm) and self._timeline:
            write_line(prefix + describe_alarm(event), sys.stdout)
        elif isinstance(event, Alarm) and event.active:
            self._unshown.setdefault(source, AlarmCounts()).add(event)
        elif isinstance(event, Status) and event.code == NO_VF_ALARM and self._timeline:
            write_line(f"{source}: {event.message}", sys.stderr)
        else:
            write_notice(source, event)


class OnlyChanges(Output):
    """Passes everything on to `output` but the decisions that repeat the verdict before."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._verdicts: Dict[str, Tuple[Optional[str], Optional[str]]] = {}

    def emit(self, source: str, event: Event) -> None:
        """Pass the event on, if it is news."""
        if isinstance(event, Decision):
            verdict = (event.label, event.reason)
            if self._verdicts.get(source) == verdict:
                return
            self._verdicts[source] = verdict
        self._output.emit(source, event)

    def close(self) -> None:
        """Close the output."""
        self._output.close()
