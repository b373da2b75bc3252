"""The quality gate: whether a stream shows a heart at all, and if so its beats."""

from collections import deque
from typing import Deque, List, NamedTuple, Optional, Tuple

from edge.dsp.front_end import ConditionedSecond, Trace
from edge.dsp.looks import BEATS, MOST_HUM, UNCLEAR, WAVES, look_of
from edge.dsp.plain_loops import Survey
from edge.dsp.pulse import LONG_PAUSE, Pulse
from edge.dsp.qrs import QrsDetector
from edge.dsp.scan import Scan
from edge.events import FLAT_LINE, HUM, NO_BEATS, NOISE, SATURATED

_TRUST = 4.0  # seconds without a sign of ECG that close the gate: even 20 beats a minute pass
_UNCLEAR_COST = 0.5  # of such a second
_PROOF_SECONDS = 8  # within which a closed gate counts signs of ECG
_MOST_PROOF = 4  # the signs that it then needs
_SECONDS_PER_PROOF = 4  # closed for this much longer, it needs one more

_MOSTLY_PINNED, _OFTEN_PINNED = 0.7, 0.35  # shares of a second. The tips of beats stay below both.
_RAIL_SPAN = 3.0  # beat sizes. A smaller signal that keeps to its extremes is only coarse.
_COARSE_WAVES = 0.35  # beat sizes, root mean square. Atrial fibrillation's waves are smaller.
# A jump of the baseline by so many beat sizes can block an amplifier, which looks like a pause.
_JOLT, _BLOCKED_SECONDS = 3.0, 3


class Reading(NamedTuple):
    """What the signal alone says of one second."""

    fault: Optional[str]  # why it must get no rhythm
    beats: Tuple[float, ...]
    heart_rate: Optional[float]
    silence: float  # the longest time without a beat that reaches into this second
    silent_since: float
    has_waves: bool  # whether it could be ventricular fibrillation


class SignalGate:
    """Reads the seconds of one stream, in order.

    It starts closed, and opens at the first sign of ECG. The longer it has been closed, the more
    signs it needs, so that an hour of noise does not open it by chance.
    """

    def __init__(self) -> None:
        self._scan, self._detector, self._pulse = Scan(), QrsDetector(), Pulse()
        self._trust = 0.0
        self._closed_for = 0
        self._signs: Deque[bool] = deque(maxlen=_PROOF_SECONDS)
        self._suspect = NOISE  # the fault that was seen last
        self._pinned = self._baseline = 0.0  # the last second's
        self._blocked_until = 0

    def read(self, second: ConditionedSecond) -> Reading:
        """Judge the next second."""
        now, trace, detector, pulse = second.t, second.trace, self._detector, self._pulse
        if trace is None:
            self._trust = 0.0
            detector.restart()
            look, fault, beats = None, second.reason, []
            is_blind = fault != FLAT_LINE
        else:
            look, fault, beats, is_blind = self._read_trace(now, trace, second.reason)

        # Until a beat has been seen, nothing tells a silent heart from no heart.
        if is_blind or not detector.size:
            pulse.excuse(now)
        pulse.add(beats, detector.undecided_since or now)
        if pulse.silence >= LONG_PAUSE and not beats and second.reason is None:
            fault = NO_BEATS
        elif fault is not None and (fault != FLAT_LINE or trace is None):
            beats = []
            pulse.forget_rate()
        has_waves = look in (WAVES, UNCLEAR)
        rate = pulse.rate()
        return Reading(fault, tuple(beats), rate, pulse.silence, pulse.silent_since, has_waves)

    def _read_trace(
        self, now: int, trace: Trace, reason: Optional[str]
    ) -> Tuple[str, Optional[str], List[float], bool]:
        """The second's look, its fault, its beats, and whether beats could have gone unseen."""
        texture, peaks = self._scan.process(now, trace)
        survey, size = trace.survey, self._detector.size
        tallest = max([peak[1] for peak in peaks]) if peaks else 0.0
        look = look_of(survey, texture, tallest)
        overload = self._overload(survey, look, max(size, tallest))
        if overload:
            look = overload
        beats = self._detector.process(now, peaks, tallest, look == BEATS)
        closed_by = self._weigh(look)
        is_coarse = look == WAVES and texture.wave_power > (_COARSE_WAVES * size) ** 2
        if not trace.is_first and abs(survey.mean - self._baseline) > _JOLT * size > 0:
            self._blocked_until = now + _BLOCKED_SECONDS
        self._baseline = survey.mean
        is_blind = is_coarse or overload is not None or now < self._blocked_until
        return look, reason or overload or closed_by, beats, is_blind

    def _overload(self, survey: Survey, look: str, beat_height: float) -> Optional[str]:
        """A fault so plain that one second proves it."""
        before, self._pinned = self._pinned, survey.pinned
        if look == HUM and survey.hum > MOST_HUM * beat_height:
            return HUM
        if survey.pinned <= _OFTEN_PINNED or survey.span < _RAIL_SPAN * self._detector.size:
            return None
        is_pinned = survey.pinned > _MOSTLY_PINNED or before > _OFTEN_PINNED or self._trust <= 0
        return SATURATED if is_pinned and look != WAVES else None

    def _weigh(self, look: str) -> Optional[str]:
        """Open or close the gate, and return the fault that it is closed for."""
        is_sign = look in (BEATS, WAVES)
        if not is_sign and look != UNCLEAR:
            self._suspect = look
        if self._trust > 0:
            cost = _UNCLEAR_COST if look == UNCLEAR else 1.0
            self._trust = _TRUST if is_sign else self._trust - cost
        else:
            self._signs.append(is_sign)
            needed = min(1 + self._closed_for // _SECONDS_PER_PROOF, _MOST_PROOF)
            if is_sign and sum(self._signs) >= needed:
                self._trust, self._closed_for = _TRUST, 0
                self._signs.clear()
        if self._trust > 0:
            return None
        self._closed_for += 1
        return self._suspect
