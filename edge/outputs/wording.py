"""Events in words, for every output that people read."""

import sys
from typing import Iterable, Optional, Sequence, TextIO, Union

from edge import events
from edge.analysis.alarms.table import ALARMS, URGENT_ALARMS
from edge.analysis.rhythms import title_of
from edge.events import Alarm, Decision, Intervals, Start, Summary

INTERVAL_TITLES = {"pr": "PR", "qrs": "QRS", "qt": "QT", "qtc": "QTc"}

_ADVICE = {
    events.GAP: "samples are missing",
    events.LEAD_OFF: "lead-off, check the electrodes",
    events.FLAT_LINE: "flat line, check the electrodes and the cable",
    events.SATURATED: "the amplifier is at its limit, check the electrodes",
    events.HUM: "mains hum, run on battery or use a USB isolator",
    events.NO_BEATS: "no heartbeat, check the wearer and then the electrodes",
    events.NOISE: "noise hides the heartbeat, relax and check the electrodes",
    events.WANDER: "the baseline drifts, keep still and press the electrodes on",
    events.MOTION: "movement hides the heartbeat, keep still and secure the cable",
    events.FILLING: "the model's window is not yet full",
    events.NO_ANSWER: "the network's answer is not a number, check the signal's scale",
    events.FEW_BEATS: "too few heartbeats, give a longer recording",
    events.OVERRULED: "the model has no class for what happened",
    "too-short": "less than a second of signal",
}


def printable(text: str) -> str:
    """Escape what a terminal would act on, since file names and headers come from anywhere."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def write_line(text: str, file: Optional[TextIO] = None) -> None:
    """Write one line, by default on standard output, that is safe on any terminal and locale."""
    file = file or sys.stdout
    encoding = file.encoding or "ascii"
    file.write(printable(text).encode(encoding, "backslashreplace").decode(encoding) + "\n")
    file.flush()


def write_lines(lines: Iterable[str]) -> None:
    """Write each with `write_line`, on standard output."""
    for line in lines:
        write_line(line)


def advice(reason: Optional[str], ringing: Iterable[str] = ()) -> str:
    """What is wrong with the signal, and what to do about it while these alarms ring."""
    if reason in events.NOISY_REASONS and any(name in URGENT_ALARMS for name in ringing):
        return "the signal is unreadable, check the wearer"
    return _ADVICE.get(reason or "", reason or "")


def no_verdict(reason: Optional[str]) -> str:
    """Why there is no label."""
    return f"no verdict: {advice(reason)}"


def clock(seconds: float) -> str:
    """Signal time as m:ss or h:mm:ss."""
    minutes, second = divmod(int(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"


def heart_rate(decision: Decision) -> str:
    """The heart rate, or dashes while there is none."""
    return "-- bpm" if decision.heart_rate is None else f"{decision.heart_rate:.0f} bpm"


def describe_findings(findings: Sequence[str]) -> str:
    """As in "PVCs, bigeminy"."""
    return ", ".join(map(title_of, findings))


def describe_intervals(intervals: Optional[Intervals]) -> str:
    """As in "PR 164, QRS 92, QTc 410". QT stands in for a QTc that is not known."""
    known = {name: ms for name, ms in (intervals or {}).items() if ms is not None}
    if "qtc" in known:
        known.pop("qt", None)
    return ", ".join(f"{INTERVAL_TITLES[name]} {ms:.0f}" for name, ms in known.items())


def describe_details(event: Union[Decision, Summary], opening: str = "") -> str:
    """The findings and the intervals, after `opening`."""
    parts = (opening, describe_findings(event.findings), describe_intervals(event.intervals))
    return "; ".join(filter(None, parts))


def describe_urgent_alarms(summary: Summary) -> str:
    """As in "URGENT: VF, VT", since the commonest rhythm may be harmless. It may be empty."""
    titles = [ALARMS[name].title for name in summary.alarms if name in URGENT_ALARMS]
    return f"URGENT: {', '.join(titles)}" if titles else ""


def describe_st_levels(summary: Summary) -> str:
    """As in "ST in mV: I +0.02, II -0.11". It is empty if none was measured."""
    known = {lead: mv for lead, mv in (summary.st_levels or {}).items() if mv is not None}
    listing = ", ".join(f"{lead} {round(mv, 2) + 0.0:+.2f}" for lead, mv in known.items())
    return listing and f"ST in mV: {listing}"


def describe_burden(summary: Summary) -> str:
    """Each rhythm's share, the largest first. It is empty if the summary's rhythm has it all."""
    burden = summary.burden or {}
    if set(burden) <= {summary.rhythm}:
        return ""
    names = sorted(burden, key=burden.__getitem__, reverse=True)
    listing = ", ".join(f"{title_of(name)} {_percent(burden[name])}" for name in names)
    return f"burden, of the time that has a rhythm: {listing}"


def _percent(share: float) -> str:
    return "<1%" if share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def describe_leads(names: Sequence[str], in_use: Sequence[int]) -> str:
    """Such as `V5; also reading V1; not usable: II`. The first in use is the main lead."""
    shown, *others = (names[lead] for lead in in_use)
    unused = [name for lead, name in enumerate(names) if lead not in in_use]
    parts = ((others, "also reading"), (unused, "not usable:"))
    return "; ".join([shown, *(f"{words} {', '.join(some)}" for some, words in parts if some)])


def describe_start(start: Start) -> str:
    """What runs, and on what."""
    return f"{start.model} on {start.backend} ({start.precision}), {start.rate:g} Hz"


def describe_decision(decision: Decision, ringing: Iterable[str] = ()) -> str:
    """One line, whose columns line up with the next one's."""
    if decision.label is None or decision.probabilities is None:
        pulse = f"  {heart_rate(decision)}" * (decision.heart_rate is not None)
        return f"{clock(decision.t):>7}  {no_verdict(decision.reason)}{pulse}"
    if decision.reason is not None:
        return f"{clock(decision.t):>7}  {decision.label}: {advice(decision.reason, ringing)}"
    share = decision.probabilities[decision.label]
    detail = f"  level {decision.level}" if decision.level else ""
    if decision.level or decision.heart_rate is not None:
        detail += f"  {heart_rate(decision):>7}"
    heart = describe_details(decision, title_of(decision.rhythm) if decision.rhythm else "")
    return f"{clock(decision.t):>7}  {decision.label:<7}{share:5.0%}{detail}  {heart}".rstrip()


def describe_alarm(alarm: Alarm) -> str:
    """One line, to stand among those of the decisions."""
    state = f"ALARM {alarm.name} since" if alarm.active else f"alarm {alarm.name} ended at"
    return f"{clock(alarm.t):>7}  {state} {clock(alarm.since)}: {alarm.message}"


def describe_summary(summary: Summary) -> str:
    """The label of the whole stream, and how its decisions were shared."""
    if summary.label is None or summary.probabilities is None:
        return f"{no_verdict(summary.reason)} ({clock(summary.seconds)})"
    if summary.reason is not None:
        return (
            f"{summary.label}: {advice(summary.reason, summary.alarms)} ({clock(summary.seconds)})"
        )
    shares = sorted(summary.shares.items(), key=lambda item: -item[1])
    listing = ", ".join(f"{label or 'no verdict'} {_percent(share)}" for label, share in shares)
    probability = summary.probabilities[summary.label]
    is_overruled = summary.votes and probability < max(summary.probabilities.values())
    result = f"{summary.label} ({'by its episodes' if is_overruled else f'{probability:.0%}'})"
    result += f" over {clock(summary.seconds)}"
    if summary.st_levels is not None and not summary.findings:  # its findings are its classes
        return f"no class is found; the likeliest is {result}"
    # Only a model with votes decides each second by itself.
    return f"{result}; by the second: {listing}" if summary.votes else result
