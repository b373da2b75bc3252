"""Measure how fast a board sends, and put unevenly spaced samples on an even grid."""

from collections import deque
from typing import Deque, Optional, Tuple

import numpy as np

_USUAL_RATES = (100, 125, 128, 200, 250, 256, 300, 360, 400, 500, 512, 1000, 1024, 2000)
_POINTS = 400


class RateMeter:
    """Things a second, from when they arrive. USB delivers in clumps, so it fits a line."""

    def __init__(self, spacing: float = 0.05) -> None:
        self._spacing = spacing  # seconds between the points that are kept
        self._points: Deque[Tuple[float, int]] = deque(maxlen=_POINTS)
        self._total = 0

    def add(self, time: float, count: int) -> None:
        """Note that `count` more arrived at `time`."""
        self._total += count
        if not self._points or time - self._points[-1][0] >= self._spacing:
            self._points.append((time, self._total))

    def restart(self) -> None:
        """Forget the past, after a break in the flow."""
        self._points.clear()

    def rate(self, over_at_least: float) -> Optional[float]:
        """The rate, or None until the unbroken flow has lasted that many seconds."""
        if len(self._points) < 3 or self._points[-1][0] - self._points[0][0] < over_at_least:
            return None
        # The first point is left out: it may be old bytes that had waited in a buffer.
        times, totals = np.array(self._points)[1:].T
        times -= times.mean()
        return float(times @ totals / (times @ times))


def tidy_rate(measured: float) -> float:
    """The usual rate that a measurement is within 1% of, or else the nearest whole number."""
    nearest = min(_USUAL_RATES, key=lambda rate: abs(rate - measured))
    return float(nearest if abs(measured / nearest - 1) < 0.01 else round(measured))


class Retimer:
    """Interpolates onto an even grid. While every step is 1, the samples pass unchanged."""

    def __init__(self) -> None:
        self._position = -1.0  # of the last sample in, counted from the next one out
        self._value = np.nan

    def push(self, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """`steps` gives each value's distance from the one before, in grid intervals."""
        if not len(values):
            return values
        positions = self._position + np.concatenate(([0], np.cumsum(steps)))
        known = np.concatenate(([values[0] if np.isnan(self._value) else self._value], values))
        grid = np.arange(np.floor(positions[-1]) + 1)
        self._position, self._value = positions[-1] - len(grid), values[-1]
        after = np.searchsorted(positions, grid)
        between = np.interp(grid, positions, known)
        # Beside a missing sample there is nothing to interpolate with.
        return np.where(np.isnan(between), known[after], between)
