"""The quality gate: whether a stream shows a heart at all, and if so its beats."""

from collections import deque
from typing import Deque, List, NamedTuple, Optional, Tuple

import numpy as np

from edge.dsp.conditioning import Conditioning
from edge.dsp.plain_loops import BandPowers, Survey
from edge.events import FLAT_LINE, HUM, NO_BEATS, NOISE, SATURATED, WANDER
from edge.heart.qrs import QrsDetector
from edge.heart.rate import LONG_PAUSE, Pulse
from edge.heart.scan import BEATS, UNCLEAR, WAVES, Scan
from edge.quality.front_end import ConditionedSecond, FrontEnd

_TRUST = 4.0  # seconds without a sign of ECG that close the gate: even 20 beats a minute pass
_UNCLEAR_COST = 0.5  # of such a second
_PROOF_SECONDS = 8  # within which a closed gate counts signs of ECG
_MOST_PROOF = 4  # the signs that it then needs
_SECONDS_PER_PROOF = 4  # closed for this much longer, it needs one more

_PLAIN_CREST = 7.5  # the QRS envelope's peak over its mean
_MOSTLY_PINNED = 0.7  # of a second

# In beat sizes: the QRS envelope's height at a true beat, about a quarter of the beat's own.
_RAIL_SPAN = 3.0  # a smaller signal that keeps to its extremes is only coarsely converted
_FINE_WAVES = 0.1  # root mean square. Anything smaller is asystole.
_COARSE_WAVES = 0.35  # the waves of atrial fibrillation are smaller
_JOLT = 3.0  # how far the baseline moves within two seconds
_PURE_SHARE, _PURE_SECONDS = 0.56, 4  # the wave band's share of the power, for so long
_BLOCKED_SECONDS = 5.0  # after the last beat

_RATE = 256  # Hz, at which `detected_beats` reads a recording

# The hum's amplitude over the QRS envelope's peak, which is about a quarter of a beat's height.
MOST_HUM = 7.0
OFTEN_PINNED = 0.35  # of a second. The clipped tips of beats stay below it.
_SQUARE = 0.95  # and the flanks of even one beat keep it below this

# Crests: the QRS envelope's peak over its mean. Steady noise stays below 3.
_LONE_CREST, _CLEAR_CREST, _DENSE_CREST = 4.5, 3.3, 2.3
# The wave band's share of the power.
_PURE_WAVES, _MOSTLY_WAVES, _DENSE_WAVES, _SOME_WAVES, _FEW_WAVES = 0.65, 0.45, 0.33, 0.25, 0.12
# The edge band's share of the power without wander. White noise has 0.44, and a random walk 0.05.
_HISS, _NARROW_BEATS, _CLIPPED_WAVES, _SMOOTH_WAVES = 0.33, 0.22, 0.12, 0.025
_STEPS = 0.06
_DENSE_HEIGHT = 0.55  # the envelope's peak over the signal's root mean square
_QUICK_WAVES = 0.025  # the QRS band's power over the wave band's, as from 3 Hz up
_FREE_OF_HISS = 0.3  # the edge band's power over the QRS band's


class Reading(NamedTuple):
    """What the signal alone says of one second."""

    fault: Optional[str]  # why it must get no rhythm
    beats: Tuple[float, ...]
    heart_rate: Optional[float]
    silence: float  # the longest time without a beat that reaches into this second
    silent_since: float
    has_waves: bool  # whether it could be ventricular fibrillation
    has_plain_beat: bool  # one that stands out further than any artefact does
    has_pure_waves: bool = False  # with none of the slow swings that come with all motion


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
        self._pinned = 0.0  # the last second's share
        self._baselines: Deque[float] = deque(maxlen=2)
        self._pure_for = 0
        self._last_beat = self._blocked_until = 0.0

    def read(self, second: ConditionedSecond) -> Reading:
        """Judge the next second."""
        now, trace, fault = second.t, second.trace, second.reason
        detector, pulse = self._detector, self._pulse
        if trace is None:
            self._trust, self._pure_for = 0.0, 0
            self._baselines.clear()
            detector.restart()
            beats: List[float] = []
            is_blind, has_waves, is_plain = True, False, False
        else:
            survey, size = trace.survey, detector.size
            bands, peaks = self._scan.process(now, trace)
            tallest = max([peak[1] for peak in peaks]) if peaks else 0.0
            content = content_of(survey, bands, tallest)
            is_blocked = self._is_blocked(now, survey.mean)
            # The baseline of a very clean ECG may be its lowest value, and is no rail.
            may_be_pinned = is_blocked or not (content == BEATS and is_spiky(survey, bands))
            overload = self._overload(survey, content, max(size, tallest), may_be_pinned)
            closed_by = self._weigh(overload or content)
            fault = fault or overload or closed_by
            beats = detector.process(now, peaks, tallest, overload or closed_by or content)
            waves = bands.wave_power**0.5
            is_active = content in (WAVES, UNCLEAR) or (content == BEATS and tallest > size / 2)
            has_waves = is_active and waves > _FINE_WAVES * size
            is_plain = content == BEATS and tallest > _PLAIN_CREST * bands.envelope
            is_pure = has_waves and bands.wave_power > _PURE_SHARE * bands.power
            self._pure_for = self._pure_for + 1 if is_pure else 0
            is_coarse = content == WAVES and waves > _COARSE_WAVES * size
            is_blind = is_blocked or is_coarse or overload is not None
            if beats:
                self._last_beat = beats[-1]

        # Until a beat has been seen, nothing tells a silent heart from no heart.
        if is_blind or not detector.size:
            pulse.excuse(now)
        pulse.add(beats, detector.undecided_since or now)
        if pulse.silence >= LONG_PAUSE and not beats and second.reason is None:
            fault = NO_BEATS
        elif fault is not None and (fault != FLAT_LINE or self._trust <= 0):
            beats = []
            pulse.forget_rate()
        silence = (pulse.silence, pulse.silent_since)
        signs = (has_waves, is_plain, self._pure_for >= _PURE_SECONDS)
        return Reading(fault, tuple(beats), pulse.rate(), *silence, *signs)

    def _is_blocked(self, now: int, baseline: float) -> bool:
        """Whether the amplifier may still be recovering from a jolt, which looks like a pause."""
        baselines = self._baselines
        if baselines and abs(baseline - baselines[0]) > _JOLT * self._detector.size > 0:
            self._blocked_until = self._last_beat + _BLOCKED_SECONDS
        baselines.append(baseline)
        return now <= self._blocked_until

    def _overload(
        self, survey: Survey, content: str, beat_height: float, may_be_pinned: bool
    ) -> Optional[str]:
        """A fault so plain that one second proves it."""
        before, self._pinned = self._pinned, survey.pinned
        if content == HUM and survey.hum > MOST_HUM * beat_height:
            return HUM
        if survey.pinned <= OFTEN_PINNED or survey.span < _RAIL_SPAN * self._detector.size:
            return None
        is_pinned = survey.pinned > _MOSTLY_PINNED or before > OFTEN_PINNED or self._trust <= 0
        return SATURATED if may_be_pinned and is_pinned and content != WAVES else None

    def _weigh(self, content: str) -> Optional[str]:
        """Open or close the gate, and return the fault that it is closed for."""
        is_sign = content in (BEATS, WAVES)
        if not is_sign and content != UNCLEAR:
            self._suspect = content
        if self._trust > 0:
            cost = _UNCLEAR_COST if content == UNCLEAR else 1.0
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


def detected_beats(samples: np.ndarray, rate: float) -> np.ndarray:
    """Their times in seconds."""
    gate, seconds = SignalGate(), FrontEnd(Conditioning(), rate, _RATE).push(samples)
    return np.array([t for second in seconds for t in gate.read(second).beats])


def content_of(survey: Survey, bands: BandPowers, tallest: float) -> str:
    """BEATS, WAVES, UNCLEAR or a fault. `tallest` is the QRS envelope's highest peak.

    It judges one second alone. Every test is a ratio, so none needs a unit.
    """
    power, fast_power, wave_power, edge_power, envelope = bands
    if survey.hum > MOST_HUM * tallest:
        return HUM
    if not (fast_power > 0 and power > 0 and envelope > 0):
        return WANDER
    crest, waves, edges = tallest / envelope, wave_power / power, edge_power / fast_power
    if edges < _HISS and (
        (crest > _LONE_CREST and waves > _FEW_WAVES)
        or (crest > _CLEAR_CREST and waves > _SOME_WAVES)
    ):
        return BEATS
    if survey.pinned > OFTEN_PINNED:
        is_waves = edges < _CLIPPED_WAVES and waves > _MOSTLY_WAVES
    elif edges < _SMOOTH_WAVES:
        is_waves = waves > _MOSTLY_WAVES or _rides_on_wander(bands)
    else:
        is_waves = edges < _CLIPPED_WAVES and waves > _PURE_WAVES
    if is_waves and crest > 1:  # else it is only a filter that rings on after a step
        return WAVES
    is_dense = crest > _DENSE_CREST and tallest**2 > _DENSE_HEIGHT**2 * power
    if is_dense and waves > _DENSE_WAVES and edges < _NARROW_BEATS:
        return BEATS
    if crest > _CLEAR_CREST or (waves > _SOME_WAVES and edges < _HISS):
        return UNCLEAR
    return NOISE if fast_power > power / 2 else WANDER


def is_spiky(survey: Survey, bands: BandPowers) -> bool:
    """Whether what stands out is narrow and comes back, as a beat does and a step does not."""
    power, fast_power, wave_power, edge_power, _ = bands
    has_slopes = survey.pinned < _SQUARE
    return has_slopes and wave_power > _DENSE_WAVES * power and edge_power > _STEPS * fast_power


def _rides_on_wander(bands: BandPowers) -> bool:
    """Whether the QRS band holds more than wander leaks into it, and that is not hiss."""
    qrs_power = bands.envelope**2
    return (
        qrs_power > _QUICK_WAVES * bands.wave_power and bands.edge_power < _FREE_OF_HISS * qrs_power
    )
