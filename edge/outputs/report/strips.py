"""A strip of ECG as SVG: 7 s at 25 mm/s, over the 42 s around it. A unit is 0.1 mm."""

import math
from bisect import bisect_left
from typing import List, NamedTuple, Optional, Sequence, Tuple

import numpy as np

from edge.events import Wave
from edge.outputs.display import millivolts_per
from edge.outputs.report.episodes import ALARM, Episode, runs_of
from edge.outputs.report.markup import moment
from edge.outputs.report.results import UNREADABLE, Results

WIDTH = 1750
SECONDS, CONTEXT_SECONDS = 7, 42
_HEIGHT, _CONTEXT_HEIGHT, _CAPTION = 250, 70, 44
_MARK_HEIGHT = 22  # of a beat's letter
_LEAD_IN = 2  # seconds before an onset
# A label speaks of the seconds before it, so more of those are shown.
_RHYTHM_LEAD_IN, _RHYTHM_CONTEXT_LEAD_IN = 4, 28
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


def definitions() -> str:
    """The grid that every strip refers to."""
    paper = grid(WIDTH, _HEIGHT)
    return f'<svg class="defs" aria-hidden="true"><defs><g id="grid">{paper}</g></defs></svg>'


def _extent(band: Band, episode: Episode) -> str:
    left, right = band.x(episode.start), band.x(episode.end)
    return f'<rect class="extent" x="{left}" y="{band.top}" width="{right - left}" height="8"/>'


def _shading(band: Band, waves: Sequence[Wave]) -> str:
    """The letters tell the waves apart on a print without colour."""
    parts = []
    for name, start, end in waves:
        left, right = band.x(start), band.x(end)
        parts.append(f'<rect class="wave {name}" x="{left}" width="{right - left}" ')
        parts.append(f'height="{band.height}"/>')
        if name != "QRS":
            parts.append(f'<text class="middle {name}" x="{(left + right) // 2}" ')
            parts.append(f'y="{band.height - 8}">{name}</text>')
    return "".join(parts)


def _trace(band: Band) -> str:
    half = band.height / 2
    return f'<path class="trace" d="{outline(band.top + half - band.points.clip(-half, half))}"/>'


def _marks(band: Band, beats: List[Tuple[float, str]], top: int) -> str:
    return "".join(
        f'<text class="beat {label}" x="{band.x(t)}" y="{band.top + top}">{label}</text>'
        for t, label in beats
        if band.start < t < band.start + band.seconds
    )


class Strips:
    """Draws all of a recording's strips at one gain, so that a flat line looks flat."""

    def __init__(self, results: Results) -> None:
        self._signal, self._waves = results.signal, results.waves
        self._beat_times, self._beat_labels = results.beat_times, results.beat_labels
        self._length = results.summary.seconds
        self._millivolts = millivolts_per(results.start.channels[0].unit)
        readable = np.flatnonzero(~results.is_any_of(UNREADABLE))
        probes = readable[:: max(1, len(readable) // _PROBES)].tolist()
        spans = [_span(self._levelled(second - 1, 2)) for second in probes]
        self._usual_gain = self._gain_for(float(np.median(spans)) if spans else 0)

    def draw(self, episode: Episode) -> str:
        """The episode's strip."""
        lead_ins = (_RHYTHM_LEAD_IN, _RHYTHM_CONTEXT_LEAD_IN)
        if episode.kind == ALARM or episode.label == UNREADABLE:
            lead_ins = (_LEAD_IN, _LEAD_IN + SECONDS)
        strip, context, gain = self._bands(*(int(episode.start) - each for each in lead_ins))
        extents = _extent(strip, episode) + _extent(context, episode)
        return _picture(strip, context, extents, self._beats(context), gain)

    def draw_example(self, middle: float) -> str:
        """The strip around this time, with its waves marked."""
        starts = (round(middle - seconds / 2) for seconds in (SECONDS, CONTEXT_SECONDS))
        strip, context, gain = self._bands(*starts)
        shading = _shading(strip, self._waves.read(int(strip.start), SECONDS))
        return _picture(strip, context, shading, self._beats(context), gain)

    def _bands(self, start: int, context_start: int) -> Tuple[Band, Band, str]:
        """A strip and its context, from as near these times as the recording allows; the gain."""
        start = self._within(start, SECONDS)
        context_start = self._within(context_start, CONTEXT_SECONDS)
        around = self._levelled(context_start, CONTEXT_SECONDS)
        first = round((start - context_start) * self._signal.rate)
        points = around[first : first + round(SECONDS * self._signal.rate)]

        gain = usual = self._usual_gain or self._gain_for(_span(around)) or 1.0
        while _span(points) * gain > _HEIGHT and gain > usual / 4:
            gain /= 2
        middle = (np.nanmax(points) + np.nanmin(points)) / 2 if _span(points) else 0
        middle = np.clip(middle * gain, -0.3 * _HEIGHT, 0.3 * _HEIGHT) / gain
        strip = Band(start, SECONDS, (points - middle) * gain, 0, _HEIGHT)
        reduced = (around - middle) * gain * _CONTEXT_HEIGHT / _HEIGHT
        context = Band(context_start, CONTEXT_SECONDS, reduced, _HEIGHT + _CAPTION, _CONTEXT_HEIGHT)
        return strip, context, self._describe(gain, usual)

    def _beats(self, band: Band) -> List[Tuple[float, str]]:
        within = (bisect_left(self._beat_times, band.start + x) for x in (0, band.seconds))
        return [(self._beat_times[at], chr(self._beat_labels[at])) for at in range(*within)]

    def _within(self, start: int, seconds: int) -> int:
        return max(0, min(start, math.ceil(self._length) - seconds))

    def _levelled(self, start: float, seconds: int) -> np.ndarray:
        """The signal less a line through each second's median, which moves no wave in time."""
        points = self._signal.read(start, seconds)
        index = np.flatnonzero(~np.isnan(points))
        if not len(index):
            return points
        # A long hole parts two baselines, as the electrodes may have moved.
        for part in np.split(index, np.flatnonzero(np.diff(index) > self._signal.rate / 4) + 1):
            pieces = np.array_split(part, max(1, round(len(part) / self._signal.rate)))
            knots = [piece[len(piece) // 2] for piece in pieces]
            levels = [np.sort(points[piece])[len(piece) // 2] for piece in pieces]
            points[part] -= np.interp(part, knots, levels)
        return points

    def _gain_for(self, span: float) -> Optional[float]:
        """The standard gain, unless a signal of this height would be lost or cut off at it."""
        if self._millivolts is None:
            return 0.5 * _HEIGHT / span if span else None
        standard = _STANDARD_GAIN * self._millivolts
        filled = span * standard / _HEIGHT
        if filled > 0.9:
            return standard / 2 ** math.ceil(math.log2(filled / 0.9))
        return 2 * standard if 0 < filled < 0.2 else standard

    def _describe(self, gain: float, usual: float) -> str:
        if self._millivolts is not None:
            return f"{gain / self._millivolts / 10:.3g} mm/mV"
        return "uncalibrated" if gain == usual else f"uncalibrated, 1/{usual / gain:.0f} size"


def _picture(
    strip: Band, context: Band, behind: str, beats: List[Tuple[float, str]], gain: str
) -> str:
    left, right = context.x(strip.start), context.x(strip.start + strip.seconds)
    caption = _HEIGHT + 27
    height = context.top + context.height + _MARK_HEIGHT * bool(beats)
    return "".join(
        [
            f'<svg class="strip" viewBox="0 0 {WIDTH} {height}" role="img" ',
            f'aria-label="The ECG from {moment(strip.start)}"><use href="#grid"/>',
            f'<rect class="window" x="{left}" y="{context.top}" width="{right - left}" ',
            f'height="{context.height}"/>',
            behind + _trace(strip) + _trace(context),
            _marks(strip, beats, top=32),
            _marks(
                context,
                [beat for beat in beats if beat[1] != "N"],
                top=_CONTEXT_HEIGHT + _MARK_HEIGHT - 2,
            ),
            f'<text y="{caption}">{moment(strip.start)}</text>',
            f'<text class="end" x="{WIDTH}" y="{caption}">25 mm/s, {gain}</text></svg>',
        ]
    )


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
