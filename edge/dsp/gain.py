"""Causal gain control, which makes counts and millivolts look alike."""

import sys
from collections import deque
from typing import Deque

import numpy as np

from edge.dsp.loops import LOOPS
from edge.dsp.order import median


class GainControl:
    """Scales each second so that a typical QRS peak is 1.

    The typical peak is the median of the last few seconds' peaks, this second's included. So a
    burst of artefact stays large and a pause stays quiet, until either fills half that memory.
    """

    def __init__(self, memory_seconds: int, limit: float) -> None:
        self._peaks: Deque[float] = deque(maxlen=memory_seconds)
        self._limit = limit

    def process(self, second: np.ndarray, peak: float) -> np.ndarray:
        """Scale the next second, whose largest size is `peak`, and clip it to the limit."""
        self._peaks.append(peak)
        typical_peak = median(self._peaks)
        gain = 1 / typical_peak if typical_peak > sys.float_info.min else 0.0
        return LOOPS.scale(second, gain, self._limit)
