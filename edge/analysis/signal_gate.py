# cython: boundscheck=False, wraparound=False
"""Whether a signal shows a heart, judged by ratios alone. It serves the QRS detector."""

from collections import deque
from typing import Deque, List, Tuple

import numpy as np

from edge.analysis.front_end import Second
from edge.analysis.gates import is_at_rails
from edge.dsp.filters import Filter, high_pass, low_pass

_QRS_BAND = (7.0, 22.0)  # Hz
_EDGE_BAND_FROM = 22.0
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

    Those are of the whole, above the wave band's lower corner (`fast_power`), in the wave band,
    and in the edge band, which only steep slopes and noise reach. `envelope` is its mean.
    """

    def __init__(self, rate: int) -> None:
        smooth = low_pass(_SMOOTHING, rate)
        qrs = (high_pass(_QRS_BAND[0], rate), low_pass(_QRS_BAND[1], rate), smooth)
        waves = (high_pass(_WAVE_BAND[0], rate), low_pass(_WAVE_BAND[1], rate))
        self._bank = Filter([*qrs, high_pass(_EDGE_BAND_FROM, rate), smooth, *waves])
        self._stride, self._reach = max(1, rate // _ENVELOPE_RATE), round(_REACH * rate)
        self._recent = np.zeros(self._reach + rate)
        self._earlier_height = self._height = self._edge_height = 0.0
        self.power = self.fast_power = self.wave_power = self.edge_power = self.envelope = 0.0

    def read(self, second: Second) -> List[Peak]:
        signal, bank, rate = second.filtered, self._bank, len(second.filtered)
        self._recent[: self._reach] = self._recent[rate:]
        self._recent[self._reach :] = signal
        power = fast_power = wave_power = edge_power = envelope = 0.0
        peaks, next_point = [], 0
        for index in range(rate):
            low_cut, fast = bank.step(0, signal[index]), bank.step(5, signal[index])
            edge, wave = bank.step(3, low_cut), bank.step(6, fast)
            height, edge_height = bank.step(2, abs(bank.step(1, low_cut))), bank.step(4, abs(edge))
            power, fast_power = power + signal[index] * signal[index], fast_power + fast * fast
            wave_power, edge_power = wave_power + wave * wave, edge_power + edge * edge
            envelope += height
            if index == next_point:
                next_point += self._stride
                if self._height > self._earlier_height and height <= self._height:
                    peaks.append(self._peak(second, index))
                self._earlier_height, self._height = self._height, height
                self._edge_height = edge_height
        self.power, self.fast_power = power / rate, fast_power / rate
        self.wave_power, self.edge_power = wave_power / rate, edge_power / rate
        self.envelope = envelope / rate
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
        self._since_sign, self._closed_for = _PATIENCE, 0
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
        is_sign = not is_faulty and _looks_like_ecg(self._scan, tallest, has_hum)
        self._signs.append(is_sign)
        needed = min(1 + self._closed_for // _PATIENCE, _MOST_PROOF)
        if is_sign and sum(self._signs) >= needed:
            self._since_sign = self._closed_for = 0
        else:
            self._since_sign += 1
            self._closed_for += self._since_sign >= _PATIENCE
        self.is_open = self._since_sign < _PATIENCE
        return peaks, is_sign


def _looks_like_ecg(scan: Scan, tallest: float, has_hum: bool) -> bool:
    """Complexes that stand out, or crowd together, or the steady waves of VT and VF."""
    power, fast_power, envelope = scan.power, scan.fast_power, scan.envelope
    if not (fast_power > 0 and power > 0 and 0 < envelope < tallest):
        return False
    crest, waves, edges = tallest / envelope, scan.wave_power / power, scan.edge_power / fast_power
    if crest > _CREST:
        return edges < _HISS and waves > _SOME_WAVES
    if has_hum:  # its harmonics fold down to any frequency
        return False
    is_crowded = crest > _CROWDED_CREST and tallest**2 > _CROWDED_HEIGHT * power
    return (is_crowded and edges < _CROWDED_EDGES) or (waves > _MOSTLY_WAVES and edges < _SMOOTH)
