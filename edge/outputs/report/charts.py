"""The whole recording as SVG: the heart rate, over a lane for each rhythm and each alarm."""

import math
from typing import Iterator, List, Sequence, Tuple

import numpy as np

from edge.analysis.alarms.table import ALARMS
from edge.outputs.report.episodes import runs_of
from edge.outputs.report.markup import moment, name_of, sentence, style_of
from edge.outputs.report.results import UNREADABLE, Results
from edge.outputs.wording import title_of

_WIDTH, _LEFT = 1750, 380
_TREND, _LANE, _AXIS = 340, 44, 40
_COLUMNS = 720  # at most: each then stands for several seconds
_TICKS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
_ALWAYS_SHOWN = 4  # a model with more classes gets lanes only for those that it has given

_Lane = Tuple[str, str, np.ndarray]  # its name, its style, and which seconds it marks


class _Axis:
    def __init__(self, seconds: int) -> None:
        self.seconds = seconds
        self.edges = np.linspace(0, seconds, min(seconds, _COLUMNS) + 1).round().astype(int)

    def x(self, t: float) -> float:
        return round(float(_LEFT + (_WIDTH - _LEFT) * t / self.seconds), 1)

    def per_column(self, function: np.ufunc, values: np.ndarray) -> np.ndarray:
        return function.reduceat(values, self.edges[:-1])


def overview(results: Results) -> str:
    """The heart-rate trend and the timeline, on one axis."""
    axis = _Axis(len(results.seconds.rhythm))
    trend = "".join(_trend(axis, results.seconds.heart_rate))
    return _chart(axis, _lanes(results), "Heart rate, rhythm and alarms", _TREND, trend)


def named_timeline(results: Results, names: Sequence[str]) -> str:
    """A lane for each of these rhythms and findings, on the overview's axis."""
    lanes = [(sentence(title_of(name)), style_of(name), results.has(name)) for name in names]
    return _chart(_Axis(len(results.seconds.rhythm)), lanes, "Rhythms and findings", 16)


def _chart(axis: _Axis, lanes: Sequence[_Lane], subject: str, top: int, above: str = "") -> str:
    bottom = top + len(lanes) * _LANE
    parts = [*_ticks(axis, bottom), above]
    for row, lane in enumerate(lanes):
        parts += _lane(axis, lane, top + row * _LANE)
    return (
        f'<svg class="overview" viewBox="0 0 {_WIDTH} {bottom + _AXIS}" role="img" '
        f'aria-label="{subject} over time">{"".join(parts)}</svg>'
    )


def _lanes(results: Results) -> List[_Lane]:
    lanes = []
    for rhythm in [*results.rhythms[1:], UNREADABLE]:
        marked = results.is_any_of(rhythm)
        if marked.any() or len(results.rhythms) <= _ALWAYS_SHOWN:
            lanes.append((name_of(rhythm), style_of(rhythm), marked))
    for name in ALARMS:
        marked = np.zeros(len(results.seconds.rhythm), bool)
        for alarm in results.alarms:
            if alarm.name == name:
                first = min(max(0, int(alarm.start)), len(marked) - 1)
                marked[first : max(first + 1, math.ceil(alarm.end))] = True
        if marked.any():
            lanes.append((f"{name_of(name)} alarm", "alarm", marked))
    return lanes


def _ticks(axis: _Axis, bottom: int) -> Iterator[str]:
    days = 86400 * math.ceil(axis.seconds / 8 / 86400)
    step = next((tick for tick in _TICKS if axis.seconds <= 8.5 * tick), days)
    for t in range(0, axis.seconds + 1, step):
        x = axis.x(t)
        anchor = "end" if x > _WIDTH - 60 else "middle"
        yield f'<path class="rule" d="M{x} 10V{bottom}"/>'
        yield f'<text class="{anchor}" x="{x}" y="{bottom + 30}">{moment(t)}</text>'


def _trend(axis: _Axis, rates: np.ndarray) -> Iterator[str]:
    """The mean as a line, in a band from the lowest to the highest."""
    known = ~np.isnan(rates)
    if not known.any():
        yield f'<text class="middle" x="{axis.x(axis.seconds / 2)}" y="160">No heart rate</text>'
        return
    low = 20 * math.floor(min(rates[known].min(), 60) / 20)
    high = 20 * math.ceil(max(rates[known].max(), 100) / 20)

    def y(rate: float) -> float:
        return round(float(16 + (_TREND - 56) * (high - rate) / (high - low)), 1)

    for rate in range(low, high + 1, 20 if high - low <= 160 else 40):
        yield f'<path class="rule" d="M{_LEFT} {y(rate)}H{_WIDTH}"/>'
        yield f'<text class="end" x="{_LEFT - 14}" y="{y(rate) + 8}">{rate} bpm</text>'
    counts = axis.per_column(np.add, known.astype(int))
    means = axis.per_column(np.add, np.where(known, rates, 0.0)) / np.maximum(counts, 1)
    lows, highs = axis.per_column(np.fmin, rates), axis.per_column(np.fmax, rates)
    xs = [axis.x(t) for t in (axis.edges[:-1] + axis.edges[1:]) / 2]

    def line(values: np.ndarray, columns: range) -> str:
        return " ".join(f"{xs[column]} {y(values[column])}" for column in columns)

    for start, end in runs_of(counts > 0):
        if counts[start]:
            forth, back = range(start, end), range(end - 1, start - 1, -1)
            yield f'<path class="range" d="M{line(highs, forth)} {line(lows, back)}z"/>'
            yield f'<path class="mean" d="M{line(means, forth)}h.1"/>'


def _lane(axis: _Axis, lane: _Lane, top: int) -> Iterator[str]:
    """A bar's height is its share of the column's time, but one second is enough to be seen."""
    name, style, marked = lane
    tall = _LANE - 10
    shares = axis.per_column(np.add, marked.astype(int)) / np.diff(axis.edges)
    least = tall if style == "alarm" else 6
    heights = np.where(shares > 0, np.maximum(np.round(shares * tall), least), 0).astype(int)
    bars = [
        f"M{axis.x(axis.edges[start])} {top + tall}v-{heights[start]}"
        f"H{axis.x(axis.edges[end])}v{heights[start]}z"
        for start, end in runs_of(heights)
        if heights[start]
    ]
    yield f'<text class="end" x="{_LEFT - 14}" y="{top + tall - 8}">{name}</text>'
    yield f'<rect class="lane" x="{_LEFT}" y="{top}" width="{_WIDTH - _LEFT}" height="{tall}"/>'
    yield f'<path class="bars {style}" d="{"".join(bars)}"/>'
