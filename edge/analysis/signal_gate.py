# cython: boundscheck=False, wraparound=False
"""Whether a signal shows a heart, judged by ratios alone. It serves the QRS detector."""

from collections import deque
from typing import Deque, List, Tuple

import numpy as np

from edge.analysis.front_end import Second
from edge.analysis.gates import is_at_rails
from edge.dsp.filters import Bands

_QRS_BAND = (7.0, 22.0)  # Hz
_WAVE_BAND = (2.0, 10.0)
_SMOOTHING = 6.0
_ENVELOPE_RATE = 128  # peaks are sought on this coarser grid
_REACH = 0.16  # seconds before the envelope's peak, within which the complex lies
_START_UP = 0.04  # seconds in which an apex is the filters' own

_PATIENCE = 4  # seconds without a sign of ECG that close the gate: even 20 beats a minute pass
_MOST_PROOF, _PROOF_SECONDS = 4, 8  # a gate that has long been closed needs so many signs so soon

_CREST = 3.3  # the QRS envelope's peak over its mean. Steady noise stays below 3.
_CROWDED_CREST, _CROWDED_HEIGHT = 1.9, 0.3  # the latter is the peak squared over the power
_SOME_WAVES, _MOSTLY_WAVES = 0.2, 0.45  # the share of the power from 2 to 10 Hz
# The share above 22 Hz of the power above 2 Hz. White noise has 0.44, and a random walk 0.05.
_HISS, _CROWDED_EDGES, _SMOOTH = 0.33, 0.22, 0.06
_MOST_HUM = 7.0  # over the envelope's peak


class Peak:
    """An apex's time, the heights of the QRS and edge envelopes, and the signal's span there."""

    def __init__(self, t: float, height: float, edge: float, span: float) -> None:
        self.t, self.height, self.edge, self.span = t, height, edge, span


class Scan:
    """Reduces each second of an unbroken signal to its QRS envelope's peaks, and to mean powers.

    Its `bands` are those of the waves and of the QRS. Only steep edges and noise reach above them.
    """

    def __init__(self, rate: int) -> None:
        self.bands = Bands(_WAVE_BAND, _QRS_BAND, _SMOOTHING, rate)
        self._stride, self._reach = max(1, rate // _ENVELOPE_RATE), round(_REACH * rate)
        self._recent = np.zeros(self._reach + rate)
        self._earlier_height = self._height = self._edge_height = 0.0

    def read(self, second: Second) -> List[Peak]:
        signal, bands, rate = second.filtered, self.bands, len(second.filtered)
        bands.split(signal)
        self._recent[: self._reach] = self._recent[rate:]
        self._recent[self._reach :] = signal
        peaks, index = [], 0
        while index < rate:
            height = bands.middle[index]
            if self._height > self._earlier_height and height <= self._height:
                peaks.append(self._peak(second, index))
            self._earlier_height, self._height = self._height, height
            self._edge_height = bands.above[index]
            index += self._stride
        return [x for x in peaks if x.t > second.t - 1 + _START_UP] if second.is_first else peaks

    def _peak(self, second: Second, end: int) -> Peak:
        """Its apex is where the signal before `end` strays most from the line between its ends."""
        near = self._recent[end : end + self._reach]
        slope = (near[self._reach - 1] - near[0]) / (self._reach - 1)
        apex, furthest, low, high = 0, -1.0, near[0], near[0]
        for index in range(self._reach):
            distance = abs(near[index] - near[0] - slope * index)
            if distance > furthest:
                apex, furthest = index, distance
            low, high = min(near[index], low), max(near[index], high)
        t = second.t - 1 - second.delay + (end - self._reach + apex) / len(second.filtered)
        return Peak(t, self._height, self._edge_height, high - low)


class SignalGate:
    """Starts closed, and opens at the first sign of ECG."""

    def __init__(self, rate: int) -> None:
        self._scan = Scan(rate)
        self._signs: Deque[bool] = deque(maxlen=_PROOF_SECONDS)
        self.since_sign, self._closed_for = _PATIENCE, 0
        self.is_open = False  # whether the newest second may get a label

    def read(self, second: Second) -> Tuple[List[Peak], bool]:
        """The QRS envelope's peaks in the next second, and whether it looks like an ECG."""
        if second.is_first:
            self._scan = Scan(len(second.filtered))
        peaks = self._scan.read(second)
        tallest = 0.0
        for peak in peaks:
            tallest = max(peak.height, tallest)
        has_hum = second.raw.hum > _MOST_HUM * tallest
        # The notches ring at first.
        is_faulty = (has_hum and second.is_first) or is_at_rails(second)
        is_sign = not is_faulty and _looks_like_ecg(self._scan.bands, tallest, has_hum)
        self._signs.append(is_sign)
        needed = min(1 + self._closed_for // _PATIENCE, _MOST_PROOF)
        if is_sign and sum(self._signs) >= needed:
            self.since_sign = self._closed_for = 0
        else:
            self.since_sign += 1
            self._closed_for += self.since_sign >= _PATIENCE
        self.is_open = self.since_sign < _PATIENCE
        return peaks, is_sign


def _looks_like_ecg(bands: Bands, tallest: float, has_hum: bool) -> bool:
    """Complexes that stand out, or crowd together, or the steady waves of VT and VF."""
    power, fast_power, envelope = bands.power, bands.fast_power, bands.mean_middle
    if not (fast_power > 0 and power > 0 and 0 < envelope < tallest):
        return False
    crest, waves = tallest / envelope, bands.low_power / power
    edges = bands.above_power / fast_power
    if crest > _CREST:
        return edges < _HISS and waves > _SOME_WAVES
    if has_hum:  # its harmonics fold down to any frequency
        return False
    is_crowded = crest > _CROWDED_CREST and tallest**2 > _CROWDED_HEIGHT * power
    return (is_crowded and edges < _CROWDED_EDGES) or (waves > _MOSTLY_WAVES and edges < _SMOOTH)
