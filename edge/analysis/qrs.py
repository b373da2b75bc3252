"""The QRS detector of Pan and Tompkins (1985), for models that delineate no beats.

Departures: the envelope is the rectified band, which ignores polarity. The levels are medians,
which one artefact cannot move. And they are learnt anew only from narrow peaks, so that the P waves
of a pause never grow into beats.
"""

from typing import List, Optional

import numpy as np

from edge.analysis.beats import BeatDetector, Detection, Heartbeat
from edge.analysis.front_end import FrontEnd, Second
from edge.analysis.signal_gate import Peak, SignalGate
from edge.dsp.conditioning import Conditioning
from edge.dsp.order import SortedWindow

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
        self._heights, self._noise = SortedWindow(_MEMORY), SortedWindow(_MEMORY)
        self._intervals = SortedWindow(_MEMORY)
        self._last: Optional[Peak] = None
        self._pending: Optional[Peak] = None
        self._passed_over: Optional[Peak] = None  # the best for a search back

    def detect(self, second: Second) -> Detection:
        if not second.is_filtered:
            return Detection([], [], second.t)
        now, (peaks, shows_ecg) = second.t, self._gate.read(second)
        self.is_open = self._gate.is_open
        if shows_ecg and peaks:
            self._learn(now, peaks)
        beats: List[Heartbeat] = []
        for peak in peaks if self._heights.count else ():
            pending = self._pending
            if pending is not None and peak.t - pending.t >= _REFRACTORY:
                self._judge(pending, beats)
            elif pending is not None and peak.height + peak.edge <= pending.height + pending.edge:
                continue
            self._pending = peak
        if self._pending is not None and now - self._pending.t >= _REFRACTORY + _ENVELOPE_LAG:
            self._judge(self._pending, beats)
            self._pending = None
        if self._passed_over is not None and now - self._passed_over.t > _LONGEST_SEARCH:
            self._passed_over = None
        undecided = self._pending if self._passed_over is None else self._passed_over
        return Detection(beats, [], now if undecided is None else undecided.t)

    def _learn(self, now: float, peaks: List[Peak]) -> None:
        tallest, heights = peaks[0], self._heights
        for peak in peaks:
            tallest = peak if peak.height > tallest.height else tallest
        height = tallest.height
        is_silent = self._last is None or now - self._last.t > _LONGEST_SEARCH + 1
        is_sharp = tallest.edge > _SHARP_EDGE * height and height > _SHARP_HEIGHT * tallest.span
        is_new = 0 < heights.count < _FEW_BEATS
        is_outgrown = is_new and height > _OUTGROWN * heights.ascending[heights.count - 1]
        if not heights.count or is_outgrown or (is_silent and is_sharp):
            heights.count = 0
            heights.add(height)
            for _ in range(_MEMORY):
                self._noise.add(0.0)

    def _judge(self, peak: Peak, beats: List[Heartbeat]) -> None:
        """Sort a peak that no taller one is near."""
        last, missed = self._last, self._passed_over
        usual = self._intervals.median() if self._intervals.count else _LONGEST_SEARCH
        if last is not None and missed is not None and peak.t - last.t > _MISSED * usual:
            self._accept(missed, beats)
            last = missed
        noise, level = self._noise.median(), self._heights.ascending[self._heights.count // 3]
        threshold = noise + _THRESHOLD * (level - noise)
        if last is not None and peak.t - last.t < _T_WAVE_WITHIN and peak.edge < _BLUNT * last.edge:
            return
        if peak.height > threshold:
            self._accept(peak, beats)
            return
        self._noise.add(peak.height)
        best = self._passed_over
        if peak.height > max(threshold / 2, 0.0 if best is None else best.height):
            self._passed_over = peak

    def _accept(self, peak: Peak, beats: List[Heartbeat]) -> None:
        if self._last is not None:
            self._intervals.add(peak.t - self._last.t)
        self._last, self._passed_over = peak, None
        self._heights.add(peak.height)
        beats.append(Heartbeat(peak.t))


def detected_beats(samples: np.ndarray, rate: float) -> np.ndarray:
    """The times in seconds of a whole recording's beats, found as they would be live."""
    detector, times = QrsDetector(_DETECTION_RATE), []
    for second in FrontEnd(Conditioning(), rate, _DETECTION_RATE).push(samples):
        found = detector.detect(second)
        times += [beat.t for beat in found.beats if detector.is_open]
    return np.array(times)
