"""A strip of ECG as SVG: 7 s of each lead at 25 mm/s, over the 42 s around. A unit is 0.1 mm."""

import math
from typing import List, NamedTuple, Optional, Tuple

import numpy as np

from edge.events import Channel, Episode
from edge.leads import millivolts_per
from edge.outputs.report.markup import text
from edge.outputs.report.results import Coverage, Results, runs_of

WIDTH = 1750
SECONDS, _CONTEXT_SECONDS = 7, 42
_HEIGHT, _CONTEXT_HEIGHT, _CAPTION = 250, 70, 44  # the first is of each lead
_MARK_HEIGHT = 22  # of a beat's letter
_STANDARD_GAIN = 100  # units a millivolt: 10 mm/mV
_PROBES = 50


class Band(NamedTuple):
    """A segment of signal, and the box that it is drawn in."""

    start: float
    seconds: float
    points: np.ndarray  # in units above the box's middle
    top: int
    height: int

    def x(self, t: float) -> int:
        """Where the time `t` lies, or the nearer edge."""
        return round(WIDTH * min(max((t - self.start) / self.seconds, 0), 1))


def grid(width: int, height: int) -> str:
    """ECG paper, with a line each millimetre and a bold one each five."""
    paths = []
    for name, step in (("fine", 10), ("bold", 50)):
        lines = [f"M{x} 0v{height}" for x in range(0, width + 1, step)]
        lines += [f"M0 {y}h{width}" for y in range(0, height + 1, step)]
        paths.append(f'<path class="{name}" d="{"".join(lines)}"/>')
    return "".join(paths)


def definitions(leads: int) -> str:
    """The grid that every strip refers to."""
    paper = grid(WIDTH, leads * _HEIGHT)
    return f'<svg class="defs" aria-hidden="true"><defs><g id="grid">{paper}</g></defs></svg>'


def _extent(band: Band, episode: Episode) -> str:
    left, right = band.x(episode.start), band.x(episode.end)
    return f'<rect class="extent" x="{left}" y="{band.top}" width="{right - left}" height="8"/>'


def _shading(band: Band, waves: np.ndarray, height: int) -> str:
    """The letters tell the waves apart on a print without colour."""
    parts = []
    for code, start, end in waves.tolist():
        name, left, right = code.decode(), band.x(start), band.x(end)
        if left == right:
            continue
        parts.append(f'<rect class="wave {name}" x="{left}" width="{right - left}" ')
        parts.append(f'height="{height}"/>')
        if name != "QRS":
            parts.append(f'<text class="middle {name}" x="{(left + right) // 2}" ')
            parts.append(f'y="{height - 8}">{name}</text>')
    return "".join(parts)


def _trace(band: Band, style: str) -> str:
    heights = band.top + band.height / 2 - band.points.clip(-band.height / 2, band.height / 2)
    return f'<path class="{style}" d="{outline(heights)}"/>'


def _marks(band: Band, beats: List[Tuple[float, str]], top: int) -> str:
    return "".join(
        f'<text class="beat {label}" x="{band.x(t)}" y="{band.top + top}">{label}</text>'
        for t, label in beats
        if band.start < t < band.start + band.seconds
    )


class Strips:
    """Draws all of a lead's strips at one gain, so that a flat line looks flat."""

    def __init__(self, results: Results) -> None:
        self._results, self._channels = results, results.start.channels[: results.start.leads_read]
        tried = np.arange(0, results.length, max(1, results.length // _PROBES**2))
        still = Coverage(results.named("pause")).within(tried, tried + 1)
        readable = tried[results.unreadable.within(tried, tried + 1) + still == 0]
        probes = readable[:: max(1, len(readable) // _PROBES)].tolist()
        spans = [list(map(_span, self._levelled(second - 1, 2))) for second in probes]
        usual = np.median(spans, axis=0) if spans else np.zeros(len(self._channels))
        self._gains = [_gain_for(*each) for each in zip(usual.tolist(), self._channels)]

    def draw(self, middle: float, episode: Optional[Episode]) -> str:
        """The strip around this time, with its waves and any episode marked."""
        results, height = self._results, _HEIGHT * len(self._channels)
        start, context_start = (self._start(middle, x) for x in (SECONDS, _CONTEXT_SECONDS))
        around = self._levelled(context_start, _CONTEXT_SECONDS)
        first, count = (round(t * results.signal.rate) for t in (start - context_start, SECONDS))
        leads = [self._lead(at, x, slice(first, first + count)) for at, x in enumerate(around)]
        strips = [
            Band(start, SECONDS, points[first : first + count], at * _HEIGHT, _HEIGHT)
            for at, (points, _) in enumerate(leads)
        ]
        reduced = leads[0][0] * _CONTEXT_HEIGHT / _HEIGHT
        context = Band(context_start, _CONTEXT_SECONDS, reduced, height + _CAPTION, _CONTEXT_HEIGHT)
        left, right, beats = context.x(start), context.x(start + SECONDS), self._beats(context)
        bottom = context.top + context.height + _MARK_HEIGHT
        parts = [
            f'<svg class="strip" viewBox="0 0 {WIDTH} {bottom}"',
            f' role="img" aria-label="The ECG from {results.clock(start)}"><use href="#grid"/>',
            f'<rect class="window" x="{left}" y="{context.top}" width="{right - left}" ',
            f'height="{context.height}"/>',
            _shading(strips[0], results.waves.between(start, start + 2 * SECONDS), height),
            *(_extent(band, episode) for band in (strips[0], context) if episode),
            *(_trace(band, "trace") for band in strips),
            _trace(context, "trace context"),
            _marks(strips[0], beats, 32),
            _marks(context, [x for x in beats if x[1] != "N"], _CONTEXT_HEIGHT + _MARK_HEIGHT - 2),
            f'<text y="{height + 27}">{results.clock(start)}</text>',
            f'<text class="end" x="{WIDTH}" y="{height + 27}">25 mm/s; ',
            f"{'; '.join(scale for _, scale in leads)}</text></svg>",
        ]
        return "".join(parts)

    def _lead(self, number: int, around: np.ndarray, shown: slice) -> Tuple[np.ndarray, str]:
        """A lead in units, so that the part that is `shown` fits; and its name and its scale."""
        channel, points = self._channels[number], around[shown]
        gain = usual = self._gains[number] or _gain_for(_span(around), channel) or 1.0
        while _span(points) * gain > _HEIGHT and gain > usual / 4:
            gain /= 2
        middle = (np.nanmax(points) + np.nanmin(points)) / 2 if _span(points) else 0
        millivolts = millivolts_per(channel.unit)
        scale = "uncalibrated" + f", 1/{usual / gain:.0f} size" * (gain != usual)
        scale = scale if millivolts is None else f"{gain / millivolts / 10:.3g} mm/mV"
        name = f"{text(channel.name)} " * (channel.name != Channel.name)
        return around * gain - np.clip(middle * gain, -0.3 * _HEIGHT, 0.3 * _HEIGHT), name + scale

    def _beats(self, band: Band) -> List[Tuple[float, str]]:
        beats = self._results.beats.between(band.start, band.start + band.seconds)
        return [(t, label.decode()) for t, label in beats.tolist()]

    def _start(self, middle: float, seconds: int) -> float:
        last = math.ceil(self._results.summary.seconds) - seconds
        return max(0.0, min(round(5 * (float(middle) - seconds / 2)) / 5, last))

    def _levelled(self, start: float, seconds: int) -> np.ndarray:
        """The leads less a line through each second's median, which moves no wave in time."""
        leads, rate = self._results.signal.read(start, seconds), self._results.signal.rate
        for points in leads:
            index = np.flatnonzero(~np.isnan(points))
            # A long hole parts two baselines, as the electrodes may have moved.
            for part in filter(len, np.split(index, np.flatnonzero(np.diff(index) > rate / 4) + 1)):
                pieces = np.array_split(part, max(1, round(len(part) / rate)))
                knots = [piece[len(piece) // 2] for piece in pieces]
                levels = [np.sort(points[piece])[len(piece) // 2] for piece in pieces]
                points[part] -= np.interp(part, knots, levels)
        return leads


def _gain_for(span: float, channel: Channel) -> Optional[float]:
    """The standard gain, unless a signal of this height would be lost or cut off at it."""
    millivolts = millivolts_per(channel.unit)
    if millivolts is None:
        return 0.5 * _HEIGHT / span if span else None
    standard = _STANDARD_GAIN * millivolts
    filled = span * standard / _HEIGHT
    if filled > 0.9:
        return standard / 2 ** math.ceil(math.log2(filled / 0.9))
    return 2 * standard if 0 < filled < 0.2 else standard


def _span(points: np.ndarray) -> float:
    known = points[~np.isnan(points)]
    return float(known.max() - known.min()) if len(known) else 0.0


def outline(heights: np.ndarray, width: float = WIDTH) -> str:
    """Path data for `heights` spread over `width`, broken at NaN.

    Where there are more of them than can be seen, each few give their extremes, so no peak is lost.
    """
    xs = np.arange(len(heights)) * (width / len(heights))
    group = math.ceil(4 * len(heights) / width)
    if len(heights) > 2 * width:
        groups = heights[: len(heights) // group * group].reshape(-1, group)
        holes = np.isnan(groups)
        lowest = np.where(holes, np.inf, groups).argmin(axis=1)
        highest = np.where(holes, -np.inf, groups).argmax(axis=1)
        starts = np.arange(len(groups)) * group
        kept = np.unique(np.concatenate((starts + lowest, starts + highest)))
        xs, heights = xs[kept], heights[kept]
    parts = []
    for start, end in runs_of(np.isnan(heights)):
        if end - start > 1 and not math.isnan(heights[start]):
            corners = np.column_stack((xs[start:end], heights[start:end])).round().astype(int)
            steps = " ".join(map(str, np.diff(corners, axis=0).ravel().tolist()))
            parts.append(f"M{corners[0, 0]} {corners[0, 1]}l{steps}")
    return "".join(parts).replace(" -", "-")
