"""Causal gain control, which makes counts and millivolts look alike."""

from collections import deque
from typing import Deque

import numpy as np


class GainControl:
    """Scales each second so that a typical QRS peak is 1.

    The typical peak is the median of the last few seconds' peaks, this second's included. So a
    burst of artefact stays large and a pause stays quiet, until either fills half that memory.
    """

    def __init__(self, memory_seconds: int, limit: float) -> None:
        self._peaks: Deque[float] = deque(maxlen=memory_seconds)
        self._limit = limit

    def process(self, second: np.ndarray) -> np.ndarray:
        """Scale the next second, and clip it to the limit."""
        self._peaks.append(float(np.abs(second).max()))
        typical_peak = sorted(self._peaks)[len(self._peaks) // 2]
        if typical_peak == 0:
            return np.zeros(len(second), np.float32)
        return (second / typical_peak).clip(-self._limit, self._limit).astype(np.float32)
