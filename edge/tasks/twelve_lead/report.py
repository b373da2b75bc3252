"""The reports: an ATI-CNN's traces shaded by attention, and the clinical 3 x 4 sheet."""

import math
from typing import Iterator, List, NamedTuple, Optional, Sequence, Tuple

import numpy as np

from edge.events import Attention, Event, Start, Summary
from edge.leads import LEADS
from edge.outputs import wording
from edge.outputs.base import Output
from edge.outputs.report.markup import (
    CLOSING,
    NOTHING,
    Clock,
    Notices,
    elapsed,
    opening,
    percent,
    sentence,
    table,
    text,
)
from edge.outputs.report.strips import WIDTH, grid, outline
from edge.tasks.twelve_lead.preparation import BAND, RATE
from edge.tasks.twelve_lead.rhythm import TITLES

_OF_SINGLE_BEATS = ("PVC", "PAC")
_SECONDS, _MOST_SECONDS = 10, 60  # of a sheet, and of all the strips
_ROWS, _COLUMNS = 3, 4
# A unit is 0.1 mm.
_PER_SECOND, _PER_MILLIVOLT = 250, 100
_LEFT, _ROW_HEIGHT, _MARGIN, _LANE_HEIGHT = 100, 300, 50, 44
_WIDTH = _LEFT + _SECONDS * _PER_SECOND
_RHYTHM_LEAD = LEADS.index("II")
_STYLE = """
@page { size: landscape; margin: 7mm 9mm 11mm; }
body { width: 260mm; max-width: none; }
header p:first-child { display: none; }
h1 { font-size: 1.3rem; }
.caution { margin: .4em 0; padding-block: .2em; }
.verdict { display: flex; flex-wrap: wrap; gap: 0 2em; justify-content: space-between; }
.verdict p { margin: .2em 0; align-self: center; }
.paper { width: 260mm; overflow: hidden; }
.paper .name { font-size: 34px; font-weight: 700; fill: #15191c; }
.paper .lead { stroke-width: 2.4; }
.paper text { font-size: 27px; }
"""
# Of the page that is shaded by attention.
_LEAD_HEIGHT, _BAR_HEIGHT, _AXIS_HEIGHT = 130, 110, 40
_DARKEST = 0.3  # the opacity of the step with the most weight
_COARSE_TITLES = {"NORM": "normal", "STTC": "ST or T change", "CD": "conduction disturbance"}


class TwelveLeadResults(Output):
    """Takes one record. Its attributes are complete once the summary has come."""

    source: str
    start: Start
    summary: Summary

    def __init__(self) -> None:
        self.steps: List[Attention] = []
        self.notices = Notices()

    def emit(self, source: str, event: Event) -> None:
        if isinstance(event, Start):
            self.source, self.start = source, event
        elif isinstance(event, Attention):
            self.steps.append(event)
        elif isinstance(event, Summary):
            self.summary = event
        else:
            self.notices.take(event)

    def weights(self, name: Optional[str] = None) -> np.ndarray:
        """Each step's share of a class's attention, by default the label's. Empty with no label."""
        if self.summary.label is None or not self.steps:
            return np.empty(0)
        scores = np.array([step.scores[name or self.summary.label] for step in self.steps])
        odds = np.exp(scores - scores.max())
        return odds / odds.sum()

    def around(self, name: Optional[str], seconds: int, shift: int = 0) -> Tuple[float, float]:
        """The start and end of so many seconds around a class's greatest weight, plus `shift`."""
        weights, length = self.weights(name), self.summary.seconds
        middle = self.steps[int(weights.argmax())].t if len(weights) else 0
        start = max(min(math.floor(middle - seconds / 2 + shift), math.ceil(length - seconds)), 0)
        return start, min(start + seconds, length)


class Excerpt(NamedTuple):
    """The part of a record that is drawn."""

    leads: np.ndarray  # (12, samples)
    start: float  # seconds
    in_millivolts: bool

    def cut(self, lead: int, start: float, seconds: float) -> np.ndarray:
        """So much of a lead at RATE, with NaN beyond the excerpt's end."""
        first, samples = round((start - self.start) * RATE), np.full(round(seconds * RATE), np.nan)
        held = self.leads[lead, first : first + len(samples)]
        samples[: len(held)] = held
        return samples


def attention_times(results: TwelveLeadResults) -> Tuple[float, float]:
    """What `attention_page` draws: the whole record, or the minute around its greatest weight."""
    return results.around(None, _MOST_SECONDS)


def attention_page(
    results: TwelveLeadResults, signal: np.ndarray, rate: int, maker: str
) -> Iterator[str]:
    """An ATI-CNN's page. `signal` holds the prepared leads over the `attention_times`."""
    summary, (start, end) = results.summary, attention_times(results)
    yield opening(results.source, results.start, summary, maker)
    if summary.label is None or summary.probabilities is None:
        yield f"<h2>{text(wording.no_verdict(summary.reason).capitalize())}</h2>"
    else:
        rows = [
            (text(titled(label)), percent(share)) for label, share in summary.probabilities.items()
        ]
        yield f"<h2>Result: {text(titled(summary.label))}</h2>" + table(
            ("Class", "Probability"), rows
        )
        yield '<p class="note">The model knows these classes and no others. Any other disease '
        yield "gets one of them too, so a normal result does not mean a healthy heart.</p>"
    yield results.notices.section(Clock(results.start, 0))
    yield '<h2>The leads, as the model read them</h2><p class="note">'
    yield "Each is filtered and scaled by itself, so no height is a voltage. "
    if len(results.weights()):
        yield "The shading and the bars show each step's weight in the result. A step also knows "
        yield "the steps before it, so the weight of a lasting finding grows with time. "
    if end - start < summary.seconds:
        yield f"Only {elapsed(start)} to {elapsed(end)} is drawn."
    yield "</p>\n"
    length = _SECONDS * rate
    for first in range(0, max(signal.shape[1] - rate // 2, 1), length):
        row = np.full((len(LEADS), length), np.nan)
        row[:, : signal.shape[1] - first] = signal[:, first : first + length]
        yield f"<figure>{_row(results, row, start + first / rate)}</figure>\n"
    yield CLOSING


def titled(label: str) -> str:
    """An ATI-CNN's class, with its meaning if that is known."""
    return f"{label} ({_COARSE_TITLES[label]})" if label in _COARSE_TITLES else label


def _row(results: TwelveLeadResults, signal: np.ndarray, start: float) -> str:
    height = _BAR_HEIGHT + len(LEADS) * _LEAD_HEIGHT
    parts = [
        f'<svg class="leads" viewBox="-80 0 {WIDTH + 80} {height + _AXIS_HEIGHT}" role="img" ',
        f'aria-label="Twelve leads from {elapsed(start)}">',
        *_shading(results, start, height),
    ]
    for second in range(_SECONDS + 1):
        x = second * WIDTH // _SECONDS
        parts.append(f'<path class="rule" d="M{x} {_BAR_HEIGHT}V{height}"/>')
        if second % 2 == 0 and second < _SECONDS:
            parts.append(f'<text x="{x}" y="{height + 30}">{elapsed(start + second)}</text>')
    for number, (name, lead) in enumerate(zip(LEADS, signal)):
        middle = _BAR_HEIGHT + (number + 0.5) * _LEAD_HEIGHT
        heights = middle - lead * (0.48 * _LEAD_HEIGHT / max(np.nanmax(np.abs(lead)), 4))
        parts.append(f'<text x="-80" y="{middle + 8:.0f}">{text(name)}</text>')
        parts.append(f'<path class="lead" d="{outline(heights)}"/>')
    return "".join(parts) + "</svg>"


def _shading(results: TwelveLeadResults, start: float, height: int) -> Iterator[str]:
    weights = results.weights()
    for step, weight in zip(results.steps, weights):
        left, right = (
            round(WIDTH * min(max((t - start) / _SECONDS, 0), 1)) for t in (step.t, step.end)
        )
        if right > left:
            share, box = weight / weights.max(), f'x="{left}" width="{right - left}"'
            bar = round(share * (_BAR_HEIGHT - 40))
            yield f'<rect class="attention" {box} y="{_BAR_HEIGHT}" '
            yield f'height="{height - _BAR_HEIGHT}" opacity="{_DARKEST * share:.2f}"/>'
            yield f'<rect class="attention" {box} y="{_BAR_HEIGHT - bar}" height="{bar}"/>'
            yield f'<text class="middle" x="{(left + right) // 2}" y="{_BAR_HEIGHT - bar - 8}">'
            yield f"{weight:.0%}</text>"


def findings_times(results: TwelveLeadResults, seconds: int = _MOST_SECONDS) -> Tuple[float, float]:
    """What `findings_page` draws. A finding of single beats decides, and else the label does."""
    name = next((x for x in _OF_SINGLE_BEATS if x in results.summary.findings), None)
    return results.around(name, seconds, shift=1)


def findings_page(results: TwelveLeadResults, excerpt: Excerpt, maker: str) -> Iterator[str]:
    """A findings model's page. `excerpt` holds the `findings_times`."""
    summary = results.summary
    yield opening(results.source, results.start, summary, maker, _STYLE)
    yield f'<div class="verdict"><p class="headline">{sentence(summary.headline)}</p>'
    yield f"<p>{_measurements(summary)}</p></div>\n"
    yield _sheet(results, excerpt, findings_times(results, _SECONDS)[0])
    yield results.notices.section(Clock(results.start, 0))
    if summary.probabilities is not None:
        yield from _tables(summary)
    if summary.seconds > _SECONDS + 0.5:
        start, end = findings_times(results)
        yield f"<h2>Lead II, from {elapsed(start)} to {elapsed(end)}</h2>"
        for first in np.arange(start, end - 0.5, _SECONDS):
            traces = _trace(excerpt, _RHYTHM_LEAD, first, _SECONDS, 0, 0)
            yield _paper(results, excerpt, first, 1, traces, f"Lead II from {elapsed(first)}")
    yield CLOSING


def _attended(summary: Summary) -> Sequence[str]:
    if summary.label is None:
        return ()
    return summary.findings or [summary.label]


def _measurements(summary: Summary) -> str:
    values = [("Rate", summary.heart_rate, "bpm")]
    values += [
        (wording.INTERVAL_TITLES[x], ms, "ms") for x, ms in (summary.intervals or {}).items()
    ]
    return "&emsp;".join(
        f"{name}&nbsp;" + (NOTHING if value is None else f"<b>{value:.0f}</b>&nbsp;{unit}")
        for name, value, unit in values
    )


def _tables(summary: Summary) -> Iterator[str]:
    levels, probabilities = summary.st_levels or {}, summary.probabilities or {}
    if any(level is not None for level in levels.values()):
        cells = [NOTHING if x is None else f"{round(x, 2) + 0.0:+.2f}" for x in levels.values()]
        yield "<h2>ST level, 60 ms after the J point</h2>"
        yield table(("Lead", *levels), [("mV", *(x.replace("-", "&minus;") for x in cells))])
    rows = [
        (f"{sentence(TITLES[x])} ({text(x)})", percent(p), "found" * (x in summary.findings))
        for x, p in probabilities.items()
    ]
    yield "<h2>Diagnoses</h2>" + table(("Class", "Probability", ""), rows)
    yield '<p class="note">Each class has its own probability, and is found above 50%. The model '
    yield "knows no other disease, such as infarction, so a normal result does not mean "
    yield "a healthy heart. The orange bars show each beat's weight in a class's result: one "
    yield "stands out for an ectopic beat, and a lasting finding spreads over all.</p>\n"


def _sheet(results: TwelveLeadResults, excerpt: Excerpt, start: float) -> str:
    """Each column shows the next quarter of the ten seconds, as on a three-channel recorder."""
    seconds = min(_SECONDS, results.summary.seconds - start) / _COLUMNS
    traces = [
        _trace(excerpt, lead, start + column * seconds, seconds, column * seconds, row)
        for lead in range(len(LEADS))
        for column, row in [divmod(lead, _ROWS)]
    ]
    traces.append(_trace(excerpt, _RHYTHM_LEAD, start, _SECONDS, 0, _ROWS))
    title = f"Twelve leads from {elapsed(start)}"
    return _paper(results, excerpt, start, _ROWS + 1, "".join(traces), title)


def _baseline(row: int) -> int:
    return _MARGIN + row * _ROW_HEIGHT + 200


def _trace(
    excerpt: Excerpt, lead: int, start: float, seconds: float, offset: float, row: int
) -> str:
    """A lead with its name, `offset` seconds from the paper's left."""
    left, samples = round(_LEFT + offset * _PER_SECOND), excerpt.cut(lead, start, seconds)
    known = samples[~np.isnan(samples)]
    heights = _baseline(row) - _PER_MILLIVOLT * (samples - (np.median(known) if len(known) else 0))
    path = outline(heights, seconds * _PER_SECOND)
    tick = f"M0 {_baseline(row) - 45}v30m0 30v30" if offset else ""
    return (
        f'<g transform="translate({left})"><path class="lead" d="{path}{tick}"/>'
        f'<text class="name" x="12" y="{_baseline(row) - 85}">{LEADS[lead]}</text></g>'
    )


def _paper(
    results: TwelveLeadResults, excerpt: Excerpt, start: float, rows: int, traces: str, title: str
) -> str:
    """The grid and the traces, with the attention's lanes and the scale below them."""
    height, attended = rows * _ROW_HEIGHT + _MARGIN, _attended(results.summary)
    pulses = "".join(f"M10 {_baseline(x)}h15v-100h50v100h15" for x in range(rows))
    gain = "10 mm/mV" if excerpt.in_millivolts else "uncalibrated"
    bottom = height + len(attended) * _LANE_HEIGHT + 36
    parts = [
        f'<figure><svg class="paper" viewBox="0 0 {_WIDTH} {bottom}" role="img" ',
        f'aria-label="{title}">{grid(_WIDTH, height)}',
        f'<path class="lead" d="{pulses}"/>' if excerpt.in_millivolts else "",
        traces,
    ]
    for lane, name in enumerate(attended, 1):
        parts += _attention(results, name, start, height + lane * _LANE_HEIGHT)
    parts += [
        f'<text x="{_LEFT}" y="{bottom - 6}">{elapsed(start)}',
        "&emsp;Bars: each beat's attention" * bool(attended) + "</text>",
        f'<text class="end" x="{_WIDTH}" y="{bottom - 6}">25 mm/s, {gain}, ',
        f"{BAND[0]:g} to {BAND[1]:g} Hz</text></svg></figure>\n",
    ]
    return "".join(parts)


def _attention(results: TwelveLeadResults, name: str, start: float, floor: int) -> List[str]:
    """A bar under each beat. The record's greatest weight fills the lane."""
    weights, full = results.weights(name), _LANE_HEIGHT - 8
    parts = [
        f'<text y="{floor - 8}">{text(name)}</text>',
        f'<path class="rule" d="M{_LEFT} {floor}H{_WIDTH}"/>',
    ]
    for step, share in zip(results.steps, weights / weights.max()):
        if step.end > start and step.t < start + _SECONDS:
            times = np.clip([step.t - start, step.end - start], 0, _SECONDS)
            (left, right), bar = _LEFT + times * _PER_SECOND, max(round(float(share) * full), 1)
            parts.append(f'<rect class="attention" x="{left + 3:.0f}" y="{floor - bar}" ')
            parts.append(f'width="{max(right - left - 6, 1):.0f}" height="{bar}"/>')
    return parts
