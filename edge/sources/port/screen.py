"""Judge what only the raw signal and the board's rails can show: saturation and mains hum."""

from collections import deque
from typing import Deque, Iterator, Optional, Tuple

import numpy as np

from edge.dsp.framing import Framer
from edge.dsp.rates import first_sample
from edge.events import HUM, SATURATED

Rails = Optional[Tuple[float, float]]

_RAIL_MARGIN = 0.01  # of the range: an amplifier stops a little short of its supply
# Shares of a second. The tips of tall, wide and fast beats stay below the first.
_OFTEN_PINNED = 0.25
_MOSTLY_PINNED = 0.7
_MAINS_BAND = (45, 65)  # Hz
_HEART_BAND = (1, 35)
_MOST_HUM = 2.0  # its amplitude, over the heart's from trough to peak
_MEMORY = 3  # seconds, so that even the slowest rhythm has a beat to set the hum against
_TAPER = 0.1  # seconds


class Screen:
    """Passes samples on at once. Of a bad second it withholds the last, which costs the verdict.

    So the trace still shows what is wrong, and no sample waits for the rest of its second.
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._framer = Framer(rate)
        self._count = 0
        self._pinned = 0.0  # the last second's share
        self._recent: Deque[np.ndarray] = deque(maxlen=_MEMORY)

    def push(
        self, counts: np.ndarray, missing: str, rails: Rails
    ) -> Iterator[Tuple[np.ndarray, str]]:
        """Yield `counts` in pieces, each with what its NaNs stand for."""
        start = 0
        for second in self._framer.push(counts, missing):
            fault = None if second.fault else self._judge(second.samples, rails)
            if fault:
                end = first_sample(second.start + 1, self._rate) - self._count
                if end - 1 > start:
                    yield counts[start : end - 1], missing
                yield np.full(1, np.nan), fault
                start = end
        self._count += len(counts)
        if start < len(counts):
            yield counts[start:], missing

    def _judge(self, second: np.ndarray, rails: Rails) -> Optional[str]:
        known = np.flatnonzero(np.isfinite(second))
        if len(known) < len(second) / 2:
            self._recent.clear()
            return None
        if len(known) < len(second):
            second = np.interp(np.arange(len(second)), known, second[known])
        before, self._pinned = self._pinned, _pinned_share(second, *rails) if rails else 0.0
        # One swing to a rail is a movement, and the model has learnt those from its records.
        if self._pinned > _MOSTLY_PINNED or min(before, self._pinned) > _OFTEN_PINNED:
            self._recent.clear()
            return SATURATED
        self._recent.append(second)
        return HUM if _hum_dominates(np.concatenate(self._recent), self._rate) else None


def _pinned_share(counts: np.ndarray, low: float, high: float) -> float:
    distance = np.minimum(np.abs(counts - low), np.abs(counts - high))
    return float(np.mean(distance <= _RAIL_MARGIN * (high - low)))


def _hum_dominates(signal: np.ndarray, rate: float) -> bool:
    """Whether the hum in the last second dwarfs the heart in all of `signal`."""
    length, edge = len(signal), round(_TAPER * rate)
    signal = signal - signal.mean()
    ramp = np.hanning(2 * edge)[:edge]  # a sudden end would spill hum into the heart's band
    signal[:edge] *= ramp
    signal[-edge:] *= ramp[::-1]
    size = 1 << length.bit_length()
    spectrum, hz = np.fft.rfft(signal, size), np.fft.rfftfreq(size, 1 / rate)
    hum, heart = (
        np.fft.irfft(spectrum * ((low <= hz) & (hz <= high)))[:length]
        for low, high in (_MAINS_BAND, _HEART_BAND)
    )
    amplitude = np.sqrt(2) * hum[-round(rate) :].std()
    return bool(amplitude > _MOST_HUM * np.ptp(heart))
