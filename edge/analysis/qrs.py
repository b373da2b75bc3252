"""The QRS detector of Pan and Tompkins (1985), for models that delineate no beats.

Departures: the envelope is the rectified band, which ignores polarity. The levels are medians,
which one artefact cannot move. And they are learnt anew only from narrow peaks, so that the P waves
of a pause never grow into beats.
"""

from collections import deque
from typing import Deque, List, Optional

import numpy as np

from edge.analysis.beats import BeatDetector, Detection, Heartbeat
from edge.analysis.front_end import FrontEnd, Second
from edge.analysis.signal_gate import Peak, SignalGate
from edge.dsp.conditioning import Conditioning
from edge.dsp.order import median

# Seconds.
_REFRACTORY = 0.2
_ENVELOPE_LAG = 0.1  # from an apex to its envelope's peak
_T_WAVE_WITHIN = 0.36
_LONGEST_SEARCH = 2.0  # back in time, and the silence after which the level is learnt anew

_THRESHOLD = 0.4  # of the way from the level of noise to that of beats; half of it in a search back
_MISSED = 1.66  # usual intervals without a beat, after which the search goes back
_BLUNT = 0.5  # a T wave's slope, as a share of its beat's
_SHARP_EDGE, _SHARP_HEIGHT = 0.27, 0.19  # of the height, and of the span: no P or T wave has both
_MEMORY = 8  # peaks of each kind
_FEW_BEATS, _OUTGROWN = 3, 2  # a level from fewer beats gives way to a peak so many times as tall
_DETECTION_RATE = 256  # Hz, for `detected_beats`


class QrsDetector(BeatDetector):
    """Finds the beats of one lead among the peaks of its QRS envelope."""

    def __init__(self, rate: int) -> None:
        super().__init__(takes_artefact=True)
        self._gate = SignalGate(rate)
        self._heights: Deque[float] = deque(maxlen=_MEMORY)
        self._noise: Deque[float] = deque([0.0], maxlen=_MEMORY)
        self._intervals: Deque[float] = deque(maxlen=_MEMORY)
        self._last: Optional[Peak] = None
        self._pending: Optional[Peak] = None
        self._passed_over: Optional[Peak] = None  # the best for a search back

    def detect(self, second: Second) -> Detection:
        if not second.is_filtered:
            return Detection([], [], second.t)
        now, (peaks, shows_ecg) = second.t, self._gate.read(second)
        self.is_open = self._gate.is_open
        if shows_ecg and peaks:
            self._learn(now, max(peaks, key=lambda peak: peak[1]))
        beats: List[Heartbeat] = []
        for peak in peaks if self._heights else ():
            pending = self._pending
            if pending is not None and peak[0] - pending[0] >= _REFRACTORY:
                self._judge(pending, beats)
            elif pending is not None and peak[1] + peak[2] <= pending[1] + pending[2]:
                continue
            self._pending = peak
        if self._pending is not None and now - self._pending[0] >= _REFRACTORY + _ENVELOPE_LAG:
            self._judge(self._pending, beats)
            self._pending = None
        if self._passed_over is not None and now - self._passed_over[0] > _LONGEST_SEARCH:
            self._passed_over = None
        return Detection(beats, [], (self._passed_over or self._pending or (now,))[0])

    def _learn(self, now: float, tallest: Peak) -> None:
        _, height, edge, span = tallest
        is_silent = self._last is None or now - self._last[0] > _LONGEST_SEARCH + 1
        is_sharp = edge > _SHARP_EDGE * height and height > _SHARP_HEIGHT * span
        is_new = 0 < len(self._heights) < _FEW_BEATS
        is_outgrown = is_new and height > _OUTGROWN * max(self._heights)
        if not self._heights or is_outgrown or (is_silent and is_sharp):
            self._heights.clear()
            self._heights.append(height)
            self._noise.extend([0.0] * _MEMORY)

    def _judge(self, peak: Peak, beats: List[Heartbeat]) -> None:
        """Sort a peak that no taller one is near."""
        last, missed = self._last, self._passed_over
        usual = median(self._intervals) if self._intervals else _LONGEST_SEARCH
        if last is not None and missed is not None and peak[0] - last[0] > _MISSED * usual:
            self._accept(missed, beats)
            last = missed
        noise, level = median(self._noise), sorted(self._heights)[len(self._heights) // 3]
        threshold = noise + _THRESHOLD * (level - noise)
        if last is not None and peak[0] - last[0] < _T_WAVE_WITHIN and peak[2] < _BLUNT * last[2]:
            return
        if peak[1] > threshold:
            self._accept(peak, beats)
            return
        self._noise.append(peak[1])
        best = self._passed_over
        if peak[1] > max(threshold / 2, best[1] if best else 0):
            self._passed_over = peak

    def _accept(self, peak: Peak, beats: List[Heartbeat]) -> None:
        if self._last is not None:
            self._intervals.append(peak[0] - self._last[0])
        self._last, self._passed_over = peak, None
        self._heights.append(peak[1])
        beats.append(Heartbeat(peak[0]))


def detected_beats(samples: np.ndarray, rate: float) -> np.ndarray:
    """The times in seconds of a whole recording's beats, found as they would be live."""
    detector, times = QrsDetector(_DETECTION_RATE), []
    for second in FrontEnd(Conditioning(), rate, _DETECTION_RATE).push(samples):
        found = detector.detect(second)
        times += [beat.t for beat in found.beats if detector.is_open]
    return np.array(times)
