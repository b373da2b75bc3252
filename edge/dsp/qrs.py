"""A streaming QRS detector, after Pan and Tompkins (1985), and the heart rate that follows from it.

Departures: the envelope is the rectified band, which ignores polarity and favours tall beats less
than a square does; and the signal level is a median, which one artefact cannot move.
"""

from collections import deque
from typing import Deque, List, NamedTuple, Optional

import numpy as np

from edge.dsp.filters import high_pass, low_pass
from edge.dsp.loops import LOOPS

_BAND_HZ = (7.0, 22.0)
_ENVELOPE_HZ = 6.0
_ENVELOPE_RATE = 128  # Hz: peaks are sought on this coarser grid
_DELAY = 0.09  # seconds from an R peak to the envelope's, through all filters
_REFRACTORY = 0.2  # seconds
_T_WAVE_WITHIN = 0.36  # seconds after a beat, where a peak under half its height is its T wave
_THRESHOLD = 0.38  # of the signal level
_SEARCH_BACK_THRESHOLD = 0.17
_OVERDUE = 1.6  # typical intervals
_RATE_SPAN = 8.0  # seconds that the heart rate is averaged over
_RATE_EXPIRES = 3.0  # seconds after the last beat


class _Peak(NamedTuple):
    t: float
    height: float


class QrsDetector:
    """Finds the beats in one unbroken stretch of conditioned signal that begins at `start`."""

    def __init__(self, rate: int, start: int = 0) -> None:
        low, high = _BAND_HZ
        self._sections = np.array(
            [high_pass(low, rate), low_pass(high, rate), low_pass(_ENVELOPE_HZ, rate)]
        )
        self._envelope_state = np.zeros((4, 2))
        self._stride = max(1, rate // _ENVELOPE_RATE)
        self._rate = rate
        self._now = start
        self._maxima: Deque[float] = deque(maxlen=9)
        self._heights: Deque[float] = deque(maxlen=9)
        self._times: Deque[float] = deque()
        self._pending: Optional[_Peak] = None
        self._best_rejected: Optional[_Peak] = None

    def process(self, second: np.ndarray) -> List[float]:
        """Take the next second, and return the times of the beats that are now certain."""
        peaks = LOOPS.envelope_peaks(
            self._sections,
            self._envelope_state,
            np.ascontiguousarray(second, np.float32),
            self._stride,
        )
        self._maxima.append(max([height for _, height in peaks], default=0.0))
        # The beats' own heights serve where large ectopic beats set each second's maximum.
        level = min(_median(self._maxima), _median(self._heights or self._maxima))

        beats: List[float] = []
        for position, height in peaks:
            if height > _SEARCH_BACK_THRESHOLD * level:
                peak = _Peak(self._now + position / self._rate - _DELAY, height)
                self._settle(peak.t, level, beats)
                if self._pending is None or height > self._pending.height:
                    self._pending = peak
        self._now += 1
        self._settle(self._now - _DELAY, level, beats)
        while self._times and self._times[0] <= self._now - _RATE_SPAN:
            self._times.popleft()
        return beats

    @property
    def heart_rate(self) -> Optional[float]:
        """Beats a minute over the last few seconds, or None without two recent beats."""
        times = self._times
        if len(times) < 2 or self._now - times[-1] > _RATE_EXPIRES:
            return None
        return 60 * (len(times) - 1) / (times[-1] - times[0])

    def _settle(self, now: float, level: float, beats: List[float]) -> None:
        """Judge the pending peak, once no taller one can take its place."""
        peak = self._pending
        if peak is not None and now - peak.t < _REFRACTORY:
            return
        self._pending = None
        self._search_back(now if peak is None else peak.t, beats)
        if peak is None or self._is_t_wave(peak):
            return
        if peak.height > _THRESHOLD * level:
            self._accept(peak, beats)
        elif self._best_rejected is None or peak.height > self._best_rejected.height:
            self._best_rejected = peak

    def _search_back(self, now: float, beats: List[float]) -> None:
        if self._best_rejected is None or len(self._times) < 2:
            return
        typical_interval = (self._times[-1] - self._times[0]) / (len(self._times) - 1)
        if now - self._times[-1] > _OVERDUE * typical_interval:
            self._accept(self._best_rejected, beats)

    def _is_t_wave(self, peak: _Peak) -> bool:
        if not self._times:
            return False
        return peak.t - self._times[-1] < _T_WAVE_WITHIN and peak.height < self._heights[-1] / 2

    def _accept(self, peak: _Peak, beats: List[float]) -> None:
        self._times.append(peak.t)
        self._heights.append(peak.height)
        self._best_rejected = None
        beats.append(peak.t)


def _median(values: Deque[float]) -> float:
    return sorted(values)[len(values) // 2]
