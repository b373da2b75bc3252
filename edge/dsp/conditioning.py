# cython: boundscheck=False, wraparound=False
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
_HELD_SECONDS = 121  # the long memory of a gain that holds
_SMALLEST_SIZE, _MOST_LIFT = 1 / 12, 100.0

_SPIKE_WIDTH = 0.004  # seconds. A pacemaker's pulse lasts 2 ms at most, and no QRS is near that.
_SPIKE_AREA = 0.02  # seconds times the span of the rest. Filtered, it is then twice that span.
_LEAST_SPIKE, _MOST_SPIKE = 3.0, 10.0  # times that span
_MOST_CLIPPING = 1000.0  # or a spike on a perfectly still line would vanish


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
    holds_gain: bool = False  # see `GainControl`
    limits_spikes: bool = False  # see `clip_spikes`


class GainControl:
    """Scales each second so that a typical peak is 1.

    The typical peak is the median of the last few seconds' peaks, this second's included. So a
    burst of artefact stays large and a pause stays quiet, until either fills half that memory.

    A gain that holds rises no higher than the last two minutes call for, so that for a minute a
    heart that stops looks still, and beats that shrink look small. But it lifts the last two
    seconds to a twelfth of the full size, so that no beat is too small to be seen.
    """

    def __init__(self, settings: Conditioning) -> None:
        self._peaks, self._limit = SortedWindow(settings.gain_seconds), settings.gain_limit
        self._held_peaks = SortedWindow(_HELD_SECONDS) if settings.holds_gain else None
        self._last_peak = 0.0

    def follow(self, peak: float) -> float:
        """Take the largest size of the next second, and return its gain."""
        self._peaks.add(peak)
        typical = self._peaks.median()
        if self._held_peaks is not None:
            self._held_peaks.add(peak)
            typical = max(typical, self._held_peaks.median())
            visible = max(peak, self._last_peak) / _SMALLEST_SIZE
            typical, self._last_peak = min(typical, max(visible, typical / _MOST_LIFT)), peak
        return 1 / typical if typical > _SMALLEST_PEAK else 0.0

    def scale(self, second: np.ndarray, peak: float, out: np.ndarray) -> float:
        """Scale and clip the next second, whose largest size is `peak`. Returns the gain."""
        gain, limit = self.follow(peak), self._limit
        for index in range(len(second)):
            out[index] = max(min(second[index] * gain, limit), -limit)
        return gain


def spike_width(rate: int) -> int:
    """The most samples that a pacing spike has."""
    return max(round(_SPIKE_WIDTH * rate), 2)


def clip_spikes(second: np.ndarray) -> np.ndarray:
    """A raw second with pacing spikes cut down, as one of 700 mV would make the filters ring."""
    count = len(second)
    width = spike_width(count)
    reach = min(max(_SPIKE_AREA * count, _LEAST_SPIKE), _MOST_SPIKE)
    lowest = highest = second[0]
    for index in range(count):
        lowest, highest = min(second[index], lowest), max(second[index], highest)
    low, high = highest, lowest
    # The range without spikes is what two samples reach. At one distance, hum might cancel.
    for index in range(count - 2 * width):
        sample, near, far = second[index], second[index + width], second[index + 2 * width]
        low, high = min(max(sample, min(near, far)), low), max(min(sample, max(near, far)), high)
        if (high - low) * reach >= highest - lowest:
            return second
    margin = max((high - low) * reach, (highest - lowest) / _MOST_CLIPPING)
    return np.clip(second, low - margin, high + margin)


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
        self._filter, self.gain_control = Filter([*band, *notches]), GainControl(settings)
        self._limits_spikes = settings.limits_spikes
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
        if self._limits_spikes:
            second = clip_spikes(second)
        delayed = self._delayed
        self._resampler.resample(second, self._offset, delayed[self._wait :])
        filtered[:] = delayed[: self._rate]
        delayed[: self._wait] = delayed[self._rate :]
        return self.gain_control.scale(filtered, self._filter.process(filtered), scaled)
