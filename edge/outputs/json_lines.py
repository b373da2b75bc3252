"""One JSON object a line. The fields are a promise to outside programs: see docs/interface.md."""

import json
import select
import sys
from typing import Any, Dict, Mapping, Optional, Sequence, Set, Union

from edge.events import Alarm, Beat, Decision, Event, Gap, Samples, Start, Status, Summary
from edge.outputs.base import Output
from edge.outputs.counts import AlarmCounts
from edge.outputs.plain import write_notice
from edge.outputs.wording import write_line

SCHEMA = 1


def json_from_event(source: str, event: Event) -> Optional[Dict[str, Any]]:
    """The event's object, or None for an event that has none, such as raw samples."""
    fields: Dict[str, Any]
    if isinstance(event, Start):
        fields = {
            "schema": SCHEMA,
            "model": event.model,
            "backend": event.backend,
            "precision": event.precision,
            "rate": event.rate,
            "leads": event.leads,
        }
        if event.live:
            fields["utc"] = event.utc
    elif isinstance(event, Decision):
        fields = {"t": round(event.t, 3), **_label(event), "level": event.level, **_heart(event)}
    elif isinstance(event, Alarm):
        fields = {"t": round(event.t, 3), "name": event.name, "active": event.active}
        fields.update(since=round(event.since, 3), message=event.message)
    elif isinstance(event, Beat):
        fields = {"t": round(event.t, 3), "label": event.label}
    elif isinstance(event, Summary):
        seconds = round(event.seconds, 3)
        fields = {**_label(event), "seconds": seconds, "shares": _rounded(event.shares)}
        burden = event.burden and _rounded(event.burden)
        fields.update(_heart(event), burden=burden, alarms=list(event.alarms))
        fields["headline"] = event.headline
        if event.st_levels is not None:
            fields["st_levels"] = event.st_levels
    elif isinstance(event, Gap):
        fields = {"t": round(event.t, 3), "message": event.message}
    elif isinstance(event, Status):
        fields = {"t": round(event.t, 3), "code": event.code, "message": event.message}
    else:
        return None
    return {"type": type(event).__name__.lower(), "source": source, **fields}


def json_line(source: str, event: Event, **more: Any) -> str:
    """The event's line, with its line end and any `more` fields. It is empty if there is none."""
    fields = json_from_event(source, event)
    return "" if fields is None else json.dumps({**fields, **more}, allow_nan=False) + "\n"


def _label(event: Union[Decision, Summary]) -> Dict[str, Any]:
    probabilities = event.probabilities and _rounded(event.probabilities)
    reason = {} if event.reason is None else {"reason": event.reason}
    return {"label": event.label, "probabilities": probabilities, **reason}


def _heart(event: Union[Decision, Summary]) -> Dict[str, Any]:
    return {
        "heart_rate": None if event.heart_rate is None else round(event.heart_rate, 1),
        "rhythm": event.rhythm,
        "findings": list(event.findings),
        "intervals": event.intervals,
    }


def _rounded(values: Mapping[Any, float]) -> Dict[Any, float]:
    return {key: round(float(value), 6) for key, value in values.items()}


class JsonLines(Output):
    """Every event on standard output. Without `timeline`, only beats and summaries."""

    def __init__(self, timeline: bool = True) -> None:
        self._timeline = self.wants_decisions = timeline
        self._unshown: Dict[str, AlarmCounts] = {}
        self._caveats: Set[str] = set()

    def emit(self, source: str, event: Event) -> None:
        if not self._timeline and not isinstance(event, (Beat, Summary)):
            if isinstance(event, Alarm) and event.active:
                self._unshown.setdefault(source, AlarmCounts()).add(event)
            write_notice(source, event, self._caveats)
            return
        if isinstance(event, Summary) and source in self._unshown:
            write_line(f"{source}: ALARMS: {self._unshown.pop(source).describe()}", sys.stderr)
        if not isinstance(event, Samples):
            _write(json_line(source, event))

    def emit_beats(self, source: str, beats: Sequence[Beat]) -> None:
        """The same lines in few writes: a day has a hundred thousand."""
        start = f'{{"type": "beat", "source": {json.dumps(source)}, "t": '
        labels = {beat.label for beat in beats}
        ends = {label: f', "label": {json.dumps(label)}}}\n' for label in labels}
        lines = [f"{start}{round(beat.t, 3)}{ends[beat.label]}" for beat in beats]
        # A pipe takes this much whole or not at all, so a process that is killed cuts no line.
        at_once = max(select.PIPE_BUF // max(map(len, lines), default=1), 1)
        for first in range(0, len(lines), at_once):
            _write("".join(lines[first : first + at_once]))


def _write(lines: str) -> None:
    sys.stdout.write(lines)
    sys.stdout.flush()
