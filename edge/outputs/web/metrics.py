"""`/metrics`, in Prometheus's text format 0.0.4. The names are a promise: see docs/outputs.md."""

from typing import Dict, Iterator, List, Optional, Sequence, Tuple

from edge.analysis.alarms.table import ALARMS
from edge.analysis.rhythms import FINDINGS, RHYTHMS
from edge.events import Decision
from edge.outputs.web.state import Machine, Stream
from edge.outputs.wording import printable

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

HELP = {
    "stream_up": "1 while the monitor is taking samples from the stream, be they missing ones.",
    "decisions_total": "Decisions by label; null for no verdict.",
    "heart_rate_bpm": "The heart rate, while there is one.",
    "rhythm_active": "1 while the newest decision names the rhythm.",
    "rhythm_seconds_total": "Decisions that named the rhythm.",
    "finding_active": "1 while the newest decision lists the finding.",
    "finding_seconds_total": "Decisions that listed the finding.",
    "interval_seconds": "PR, QRS, QT or QTc, while it can be measured.",
    "decision_latency_seconds": "From the newest samples to their decision.",
    "alarm_active": "1 while the alarm lasts.",
    "alarms_total": "Onsets of the alarm.",
    "gaps_total": "Times that samples were lost or stopped coming.",
    "power_watts": "A Jetson's input power.",
    "temperature_celsius": "A Jetson's temperatures.",
}

_Sample = Tuple[str, Dict[str, str], Optional[float]]


def exposition(streams: Sequence[Stream], machine: Machine, now: float) -> str:
    """Every metric that has a value. A stale stream has none about its newest decision."""
    samples: List[_Sample] = [
        (name, {"source": stream.source, **labels}, value)
        for stream in streams
        for name, labels, value in _of_stream(stream, now)
    ]
    samples.append(("power_watts", {}, machine.watts))
    samples += [("temperature_celsius", {"sensor": name}, value) for name, value in machine.celsius]
    lines = {
        name: [
            f"# HELP ecg_edge_{name} {text}",
            f"# TYPE ecg_edge_{name} {'counter' if name.endswith('_total') else 'gauge'}",
        ]
        for name, text in HELP.items()
    }
    for name, labels, value in samples:
        if value is not None:
            lines[name].append(f"ecg_edge_{name}{_braces(labels)} {float(value)!r}")
    return "".join(f"{line}\n" for family in lines.values() for line in family)


def _of_stream(stream: Stream, now: float) -> Iterator[_Sample]:
    yield "stream_up", {}, stream.is_fresh(now)
    yield "gaps_total", {}, stream.gaps
    for label, count in stream.labels.items():
        yield "decisions_total", {"label": label or "null"}, count
    for name in ALARMS:
        yield "alarm_active", {"name": name}, name in stream.alarms
        yield "alarms_total", {"name": name}, stream.onsets[name]
    newest = stream.decision if stream.is_fresh(now) else None
    if newest is not None:
        yield "heart_rate_bpm", {}, newest.heart_rate
        yield "decision_latency_seconds", {}, stream.latency
    if stream.names_rhythms:
        yield from _of_heart(stream, newest)


def _of_heart(stream: Stream, newest: Optional[Decision]) -> Iterator[_Sample]:
    present = None if newest is None else (newest.rhythm, *newest.findings)
    for family, names in (("rhythm", RHYTHMS), ("finding", FINDINGS)):
        for name in names:
            yield f"{family}_seconds_total", {"name": name}, stream.seconds_with[name]
            yield f"{family}_active", {"name": name}, None if present is None else name in present
    if newest is not None:
        for name, ms in (newest.intervals or {}).items():
            yield "interval_seconds", {"name": name}, None if ms is None else ms / 1000


def _braces(labels: Dict[str, str]) -> str:
    pairs = ",".join(f'{key}="{_escaped(value)}"' for key, value in labels.items())
    return pairs and f"{{{pairs}}}"


def _escaped(text: str) -> str:
    return printable(text).replace("\\", "\\\\").replace('"', '\\"')
