"""The news that a browser asks for. Only the page's own script reads this format."""

import base64
from typing import Any, Dict, Iterable, List, Optional, Union

import numpy as np

from edge.analysis.alarms.table import ALARMS
from edge.analysis.rhythms import RHYTHMS
from edge.events import Alarm, Decision, Gap, Probabilities, Status
from edge.leads import millivolts_per
from edge.outputs import wording
from edge.outputs.web.state import Columns, Stream

_BRIGHTEST = 3.5  # log(1 + magnitude) of a tall QRS complex
_TITLES = [(name, kind.title) for name, kind in RHYTHMS.items()]


def news_of(stream: Stream, after: int, now: float) -> Dict[str, Any]:
    """A stream's state, with what it has gained since the stamp `after`."""
    start, decision, timeline = stream.start, stream.decision, stream.timeline.after(after)
    channel = start.channels[stream.leads[0]]
    return {
        "began": stream.began,
        "source": wording.printable(stream.source),
        "about": wording.printable(wording.describe_start(start)),
        "caveat": wording.printable(stream.caveat),
        "lead": wording.printable(wording.describe_leads(start.leads, stream.leads)),
        "millivolts": millivolts_per(channel.unit),
        "window": start.window,
        "step": channel.step,
        "age": now - stream.heard,
        "ended": stream.ended,
        "latency": stream.latency,
        "trace": {
            "rate": stream.trace.rate,
            "beatHeight": stream.trace.beat_height(),
            "count": stream.trace.count,
            "data": _text(b"".join(stream.trace.pieces.after(after))),
        },
        "columns": [_columns(columns) for columns in stream.columns.after(after)],
        "beats": stream.beats.after(after),
        "beatCounts": stream.beat_counts.describe() if stream.beat_counts.total else "",
        "waves": stream.waves.after(after),
        "classes": stream.classes,
        "rhythms": _TITLES if timeline and stream.names_rhythms else [],
        "timeline": timeline,
        "decision": _decision(decision, stream.alarms) if timeline and decision else None,
        "alarms": [_alarm(stream.alarms[name]) for name in ALARMS if name in stream.alarms],
        "notices": [notice(event) for event in stream.notices.after(after)],
    }


def notice(event: Union[Alarm, Gap, Status]) -> Dict[str, Any]:
    """A line of the log."""
    line = {"t": event.t, "text": wording.printable(event.message)}
    if isinstance(event, Alarm):
        kind = "alarm" if event.active else "ended"
        return {**line, "kind": kind, "urgency": ALARMS[event.name].urgency}
    is_note = isinstance(event, Status) and not event.warning
    return {**line, "kind": "note" if is_note else "warning"}


def _alarm(alarm: Alarm) -> Dict[str, Any]:
    kind = ALARMS[alarm.name]
    return {
        "name": alarm.name,
        "title": kind.title,
        "urgency": kind.urgency,
        "since": alarm.since,
        "text": wording.printable(alarm.message),
    }


def _decision(decision: Decision, ringing: Iterable[str]) -> Dict[str, Any]:
    return {
        "t": decision.t,
        "label": decision.label,
        "reason": decision.reason,
        "advice": wording.advice(decision.reason, ringing),
        "level": decision.level,
        "heartRate": decision.heart_rate,
        "rhythm": decision.rhythm,
        "findings": wording.describe_findings(decision.findings),
        "intervals": [
            (wording.INTERVAL_TITLES[name], ms) for name, ms in (decision.intervals or {}).items()
        ],
        "fused": _rounded(decision.probabilities),
        "votes": [_rounded(vote) for vote in decision.votes],
    }


def _rounded(probabilities: Optional[Probabilities]) -> List[float]:
    return [round(value, 3) for value in (probabilities or {}).values()]


def _columns(columns: Columns) -> Dict[str, Any]:
    shades = np.clip(columns.values * (255 / _BRIGHTEST), 0, 255).astype(np.uint8)
    return {
        "t": columns.t,
        "bins": shades.shape[1],
        "binHz": columns.bin_hz,
        "data": _text(shades.tobytes()),
    }


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode("ascii")
