"""The whole recording as SVG: the heart rate over a lane for each episode, and a Poincare plot."""

import math
from typing import Iterator, List, Tuple

import numpy as np

from edge.analysis.alarms.table import ALARMS
from edge.analysis.rhythms import SINUS_RHYTHMS, title_of
from edge.outputs.report.markup import DAY, sentence, style_of
from edge.outputs.report.results import Coverage, Results, runs_of

_WIDTH, _LEFT = 1750, 380
_TREND, _LANE, _AXIS = 300, 34, 40
_COLUMNS = 720  # at most: each then stands for several seconds
_TICKS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
_SIDE, _MARGIN, _BINS = 600, 70, 100  # of the Poincare plot
_SHADES = 5
_FINE_RATE, _FINE_BINS = 200, 600  # bins a second, and in all, before the scale is known

_Lane = Tuple[str, str, Coverage]  # its name, its style, and what it marks


class _Axis:
    def __init__(self, seconds: int) -> None:
        self.seconds = seconds
        self.edges = np.linspace(0, seconds, min(seconds, _COLUMNS) + 1).round().astype(int)

    def x(self, t: float) -> float:
        return round(float(_LEFT + (_WIDTH - _LEFT) * t / self.seconds), 1)


def overview(results: Results, names: List[str]) -> str:
    """The heart rate's trend, and on its axis the episodes with these names and the alarms."""
    axis = _Axis(results.length)
    lanes = [
        (sentence(title_of(name)), style_of(name), Coverage(results.named(name)))
        for name in names
        if name not in SINUS_RHYTHMS
    ]
    for name in results.summary.alarms:
        marked = Coverage(alarm for alarm in results.alarms if alarm.name == name)
        lanes.append((f"{ALARMS[name].title} alarm", "alarm", marked))
    bottom = _TREND + len(lanes) * _LANE
    parts = [*_ticks(results, axis, bottom), *_trend(axis, results)]
    for row, lane in enumerate(lanes):
        parts += _lane(axis, lane, _TREND + row * _LANE)
    return (
        f'<svg class="overview" viewBox="0 0 {_WIDTH} {bottom + _AXIS}" role="img" '
        f'aria-label="Heart rate, episodes and alarms over time">{"".join(parts)}</svg>'
    )


def _ticks(results: Results, axis: _Axis, bottom: int) -> Iterator[str]:
    most = 8.5 if axis.seconds <= 1.1 * DAY else 5.5  # a label with a day is wider
    days = DAY * math.ceil(axis.seconds / most / DAY)
    step = next((tick for tick in _TICKS if axis.seconds <= most * tick), days)
    for t in range(-results.clock.offset % step, axis.seconds + 1, step):
        x, label = axis.x(t), results.clock(t, with_seconds=step < 1800)
        anchor = "end" if x > _WIDTH - 60 else "middle"
        yield f'<path class="rule" d="M{x} 10V{bottom}"/>'
        yield f'<text class="{anchor}" x="{x}" y="{bottom + 30}">{label}</text>'


def _trend(axis: _Axis, results: Results) -> Iterator[str]:
    """The mean as a line, in a band from the lowest to the highest."""
    columns = (results.rates(*span) for span in zip(axis.edges, axis.edges[1:]))
    figures = [(x.min(), x.mean(), x.max()) if len(x) else (np.nan,) * 3 for x in columns]
    lows, means, highs = np.transpose(figures)
    known = ~np.isnan(means)
    if not known.any():
        yield f'<text class="middle" x="{axis.x(axis.seconds / 2)}" y="160">No heart rate</text>'
        return
    low = 20 * math.floor(min(lows[known].min(), 60) / 20)
    high = 20 * math.ceil(max(highs[known].max(), 100) / 20)

    def y(rate: float) -> float:
        return round(float(16 + (_TREND - 56) * (high - rate) / (high - low)), 1)

    for rate in range(low, high + 1, 20 if high - low <= 160 else 40):
        yield f'<path class="rule" d="M{_LEFT} {y(rate)}H{_WIDTH}"/>'
        yield f'<text class="end" x="{_LEFT - 14}" y="{y(rate) + 8}">{rate} bpm</text>'
    xs = [axis.x(t) for t in (axis.edges[:-1] + axis.edges[1:]) / 2]

    def line(values: np.ndarray, columns: range) -> str:
        return " ".join(f"{xs[column]} {y(values[column])}" for column in columns)

    for start, end in runs_of(known):
        if known[start]:
            forth, back = range(start, end), range(end - 1, start - 1, -1)
            yield f'<path class="range" d="M{line(highs, forth)} {line(lows, back)}z"/>'
            yield f'<path class="mean" d="M{line(means, forth)}h.1"/>'


def _lane(axis: _Axis, lane: _Lane, top: int) -> Iterator[str]:
    """A bar's height is its share of the column's time, but one second is enough to be seen."""
    name, style, marked = lane
    tall = _LANE - 6
    shares = marked.within(axis.edges[:-1], axis.edges[1:]) / np.diff(axis.edges)
    least = tall if style == "alarm" else 6
    heights = np.where(shares > 0, np.maximum(np.round(shares * tall), least), 0).astype(int)
    bars = [
        f"M{axis.x(axis.edges[start])} {top + tall}v-{heights[start]}"
        f"H{axis.x(axis.edges[end])}v{heights[start]}z"
        for start, end in runs_of(heights)
        if heights[start]
    ]
    yield f'<text class="end" x="{_LEFT - 14}" y="{top + tall - 5}">{name}</text>'
    yield f'<rect class="lane" x="{_LEFT}" y="{top}" width="{_WIDTH - _LEFT}" height="{tall}"/>'
    yield f'<path class="bars {style}" d="{"".join(bars)}"/>'


def poincare(results: Results) -> str:
    """Each R-R interval against the one before, darker where there are more. It may be empty."""
    fine = _interval_pairs(results)
    below = fine.sum(axis=1).cumsum()
    if below[-1] < 2:
        return ""
    top = max(math.ceil(2 * (np.searchsorted(below, 0.998 * below[-1]) + 1) / _FINE_RATE) / 2, 1.5)
    used = round(top * _FINE_RATE)
    counts = fine[:used, :used].reshape(_BINS, used // _BINS, _BINS, -1).sum(axis=(1, 3))
    shades = np.ceil(_SHADES * np.log1p(counts) / np.log1p(max(counts.max(), 1)))
    size, parts = _SIDE // _BINS, [f'<path class="rule" d="M0 {_SIDE}L{_SIDE} 0"/>']
    for ms in range(0, int(1000 * top) + 1, 500):
        at = round(ms * _SIDE / 1000 / top)
        parts.append(f'<path class="rule" d="M{at} 0V{_SIDE}M0 {_SIDE - at}H{_SIDE}"/>')
        parts.append(f'<text class="middle" x="{at}" y="{_SIDE + 30}">{ms}</text>')
        parts.append(f'<text class="end" x="-10" y="{_SIDE - at + 8}">{ms or ""}</text>')
    for shade in range(1, _SHADES + 1):
        corners = np.argwhere(shades == shade) * size
        path = "".join(f"M{x} {_SIDE - y}h{size}v-{size}h-{size}z" for x, y in corners.tolist())
        parts.append(
            f'<path class="cloud" opacity="{(shade + 1) / (_SHADES + 1):.2f}" d="{path}"/>'
        )
    return (
        f'<svg viewBox="-{_MARGIN} -15 {_SIDE + _MARGIN + 30} {_SIDE + 55}" role="img" '
        f'aria-label="Each interval against the one before">{"".join(parts)}</svg>'
    )


def _interval_pairs(results: Results) -> np.ndarray:
    """The counts of each readable interval, by rows, with the one after it."""
    counts = np.zeros((_FINE_BINS + 1,) * 2, np.int32)
    times = np.empty(0)
    for hour in results.hours():
        times = np.append(times[-2:], results.beats.between(*hour)["t"])
        cells = np.minimum(np.diff(times) * _FINE_RATE, _FINE_BINS).astype(int)
        cells[results.unreadable.within(times[:-1], times[1:]) > 0] = _FINE_BINS
        np.add.at(counts, (cells[:-1], cells[1:]), 1)
    return counts[:-1, :-1]
