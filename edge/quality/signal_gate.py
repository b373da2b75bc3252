"""Whether a stream shows a heart, judged by ratios alone. It serves models that mark no beats."""

from collections import deque
from typing import Deque, List, Tuple

from edge.dsp.conditioning import Trace
from edge.dsp.plain_loops import BandPowers, Survey
from edge.quality.faults import OFTEN_PINNED
from edge.quality.scan import Peak, Scan

_PATIENCE = 4  # seconds without a sign of ECG that close the gate: even 20 beats a minute pass
_PROOF_SECONDS, _MOST_PROOF = (
    8,
    4,
)  # a gate that has long been closed needs so many signs in so long

_CREST = 3.3  # the QRS envelope's peak over its mean. Steady noise stays below 3.
_SOME_WAVES, _MOSTLY_WAVES = 0.2, 0.45  # the share of the power from 2 to 10 Hz
# The share above 22 Hz of the power above 2 Hz. White noise has 0.44, and a random walk 0.05.
_HISS, _STEPS, _SMOOTH = 0.33, 0.06, 0.025
_MOST_HUM = 7.0  # over the envelope's peak. The notches ring when such hum sets in.


class SignalGate:
    """Starts closed, and opens at the first sign of ECG."""

    def __init__(self) -> None:
        self._scan = Scan()
        self._signs: Deque[bool] = deque(maxlen=_PROOF_SECONDS)
        self._since_sign, self._closed_for = _PATIENCE, 0

    @property
    def is_open(self) -> bool:
        """Whether the newest second may get a verdict."""
        return self._since_sign < _PATIENCE

    def read(self, t: int, trace: Trace) -> Tuple[List[Peak], bool]:
        """The QRS envelope's peaks in the second that ends at `t`, and if it looks like an ECG."""
        bands, peaks = self._scan.process(t, trace)
        tallest = max([peak[1] for peak in peaks], default=0.0)
        is_ringing = trace.is_first and trace.survey.hum > _MOST_HUM * tallest
        is_sign = not is_ringing and _looks_like_ecg(trace.survey, bands, tallest)
        self._signs.append(is_sign)
        needed = min(1 + self._closed_for // _PATIENCE, _MOST_PROOF)
        if is_sign and sum(self._signs) >= needed:
            self._since_sign = self._closed_for = 0
        else:
            self._since_sign += 1
            self._closed_for += not self.is_open
        return peaks, is_sign


def _looks_like_ecg(survey: Survey, bands: BandPowers, tallest: float) -> bool:
    """Complexes that stand out, or the steady waves of a fast rhythm."""
    power, fast_power, wave_power, edge_power, envelope = bands
    if not (fast_power > 0 and power > 0 and 0 < envelope < tallest):
        return False
    waves, edges = wave_power / power, edge_power / fast_power
    if survey.pinned > OFTEN_PINNED and edges < _STEPS and waves < _MOSTLY_WAVES:
        return False  # steps from rail to rail stand out too
    if tallest > _CREST * envelope:
        return edges < _HISS and waves > _SOME_WAVES
    return waves > _MOSTLY_WAVES and (edges < _SMOOTH or tallest**2 > _SOME_WAVES * power)
