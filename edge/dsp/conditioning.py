"""From raw samples in any unit and at any rate to one rate, one band and one size."""

import math
import sys
from dataclasses import dataclass
from typing import Tuple

import numpy as np

from edge.dsp.filters import Filter, high_pass, low_pass, notch
from edge.dsp.order import SortedWindow
from edge.dsp.resample import LONGEST_DELAY, Resampler

_SMALLEST_PEAK = sys.float_info.min


@dataclass(frozen=True)
class Conditioning:
    """The settings of a `Conditioner`. Frequencies are in Hz."""

    high_pass_hz: float = 0.5
    low_pass_hz: float = 45.0
    mains_hz: Tuple[float, ...] = (50.0, 60.0)
    mains_q: float = 4.0  # wide, since a board whose clock is off moves the hum
    gain_seconds: int = 9
    gain_limit: float = 8.0
    even_delay: bool = False  # whether every input rate is held back as long as 100 Hz is


class GainControl:
    """Scales each second so that a typical peak is 1.

    The typical peak is the median of the last few seconds' peaks, this second's included. So a
    burst of artefact stays large and a pause stays quiet, until either fills half that memory.
    """

    def __init__(self, settings: Conditioning) -> None:
        self._peaks, self._limit = SortedWindow(settings.gain_seconds), settings.gain_limit

    def scale(self, second: np.ndarray, peak: float, out: np.ndarray) -> float:
        """Scale and clip the next second, whose largest size is `peak`. Returns the gain."""
        self._peaks.add(peak)
        typical_peak, limit = self._peaks.median(), self._limit
        gain = 1 / typical_peak if typical_peak > _SMALLEST_PEAK else 0.0
        for index in range(len(second)):
            out[index] = max(min(second[index] * gain, limit), -limit)
        return gain


class Conditioner:
    """Resamples, filters and scales an unbroken signal, a second at a time.

    `delay` is the seconds by which its result lags the raw signal.
    """

    def __init__(
        self, settings: Conditioning, rate_in: float, rate_out: int, first_second: int = 0
    ) -> None:
        self._rate, self._offset = rate_out, np.nan
        self._resampler = Resampler(rate_in, rate_out, first_second)
        band = high_pass(settings.high_pass_hz, rate_out), low_pass(settings.low_pass_hz, rate_out)
        notches = [notch(hz, rate_out, settings.mains_q) for hz in settings.mains_hz]
        self._filter, self._gain_control = Filter([*band, *notches]), GainControl(settings)
        spare = max(LONGEST_DELAY - self._resampler.delay, 0) if settings.even_delay else 0
        self._wait = round(spare * rate_out)  # samples
        self._delayed = np.zeros(self._wait + rate_out)
        # A Butterworth low-pass holds slow waves back by sqrt(2) radians of its corner.
        filter_delay = math.sqrt(2) / (2 * math.pi * settings.low_pass_hz)
        self.delay = self._resampler.delay + self._wait / rate_out + filter_delay

    def process(self, second: np.ndarray) -> np.ndarray:
        """Condition the next second of finite samples into `rate_out` float32 values."""
        scaled = np.empty(self._rate, np.float32)
        self.condition(np.ascontiguousarray(second, float), np.empty(self._rate), scaled)
        return scaled

    def condition(self, second: np.ndarray, filtered: np.ndarray, scaled: np.ndarray) -> float:
        """As `process`, into `scaled`. `filtered` gets the true sizes, and the gain is returned."""
        if math.isnan(self._offset):
            # Filters that start from the signal's own level have no step to recover from.
            self._offset = np.median(second)
        delayed = self._delayed
        self._resampler.resample(second, self._offset, delayed[self._wait :])
        filtered[:] = delayed[: self._rate]
        delayed[: self._wait] = delayed[self._rate :]
        return self._gain_control.scale(filtered, self._filter.process(filtered), scaled)
