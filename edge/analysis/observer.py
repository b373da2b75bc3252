"""What one second shows apart from its label: the beats, and whether they can be trusted."""

from typing import Optional

from edge.analysis.alarms.rules import Observation
from edge.analysis.amplitude import Amplitude
from edge.analysis.beats import BeatDetector, Detection, Pulse
from edge.analysis.front_end import Second
from edge.analysis.gates import ModelGate, Rails, is_bare_hum, kind_of_artefact
from edge.analysis.rhythms import LONG_PAUSE
from edge.events import FLAT_LINE, HUM, NO_BEATS, SATURATED
from edge.models.rhythm import RhythmModel

_SHORT_LEVEL, _BRIEF_LEVEL = 3, 2  # the last four seconds; and two, for runs of VT and for pauses
_POSSIBLE, _LIKELY, _CERTAIN = 0.1, 0.5, 0.9  # probabilities
_MAY_HIDE = 0.2  # that of noise. The model stays unsure of a burst that is shorter than its level.
_LEAST_FOR_VF = 3  # seconds of signal, so that its alarm rests on a whole short level
_LEAST_SWING = 0.15  # the mean size of a conditioned second that has run into a rail
_LONG_PAUSE = LONG_PAUSE  # a copy, which Cython makes into a C number
_NOISE_LAG = 3  # seconds until the beat after a burst of noise is known


class Observer:
    """Follows one stream, whose beats `detector` finds.

    A lack of beats is a silence once the model has said that the heart may be still. While it
    says that there is noise or VF, beats may be hidden.
    """

    def __init__(self, model: RhythmModel, detector: BeatDetector) -> None:
        self.detector, self.pulse = detector, Pulse()
        self.noisy_until = 0.0  # till then, a long interval may be one in which a beat was hidden
        self._levels, self._outputs = model.levels, len(model.outputs)
        places = {name: at for at, name in enumerate(model.outputs)}
        self._vf, self._vt = places.get("vf", -1), places.get("vt", -1)
        self._noisy, self._artefact = places.get("noisy", -1), places.get("artefact", -1)
        self._asystole, self._standstill = places.get("asystole", -1), places.get("standstill", -1)
        self._amplitude = Amplitude() if self._asystole < 0 else None
        self._gate, self._rails = ModelGate(), Rails()
        self._was_still = False  # since the last beat

    def observe(self, second: Second, found: Detection) -> Observation:
        """Judge a second, and drop from `found` what is only noise. It lacks only the label."""
        t, pulse = second.t, self.pulse
        seen = Observation(t, second.reason, pulse)
        if not second.is_filtered:
            pulse.lose_track(t)
            return seen
        artefact = self._refusal(second)
        seen.fault = second.reason or artefact
        if second.reason is None and second.age >= _LEAST_FOR_VF:
            vf = self._probability(second, self._vf, _SHORT_LEVEL)
            seen.vf = vf if artefact is None else min(vf, _LIKELY)  # which only holds its alarm
        if seen.fault is None:
            seen.vt = self._probability(second, self._vt, _BRIEF_LEVEL)
        if not seen.is_vf_likely() and (artefact is None or not self.detector.takes_artefact):
            seen.seen_beats = found.beats
        if artefact is None:
            seen.new_beats = seen.seen_beats
        self._follow_pulse(second, seen, found, artefact is not None)
        if pulse.silence >= _LONG_PAUSE and not seen.new_beats:
            seen.fault, found.waves = second.reason or NO_BEATS, []
        elif artefact is not None:
            found.waves = []
        return seen

    def observe_end(self, second: Second, found: Detection, end: float) -> Observation:
        """Take what a closing second has found before the stream's `end`."""
        seen = Observation(end, None, self.pulse)
        seen.new_beats = seen.seen_beats = found.beats
        # The scores lag by a second, so those of the last are for what fills the stream out.
        stillness = self._stillness(second, 1) if second.raw.is_whole else 0.0
        self._add_beats(second, seen, found, stillness)
        if self.pulse.silence >= _LONG_PAUSE and not found.beats:
            seen.fault = NO_BEATS
        return seen

    def _follow_pulse(
        self, second: Second, seen: Observation, found: Detection, is_refused: bool
    ) -> None:
        t, pulse = second.t, self.pulse
        if self._amplitude is None:
            stillness = max(self._stillness(second, 1), self._stillness(second, _BRIEF_LEVEL))
        else:
            stillness = self._amplitude.is_quiet(second, bool(seen.new_beats))
        if second.reason == FLAT_LINE:  # after a gap, the model has no beats to compare it with
            stillness = 1.0
        noise = self._probability(second, self._noisy, _BRIEF_LEVEL)
        if noise + self._probability(second, self._artefact, _BRIEF_LEVEL) > _MAY_HIDE:
            self.noisy_until = t + _NOISE_LAG
        # Noise does not end a long pause, as the gain in time blows any still line up to that.
        is_still = stillness > _LIKELY or (pulse.silence >= _LONG_PAUSE and seen.fault != SATURATED)
        if seen.is_vf_likely() or (is_refused and (bool(seen.seen_beats) or not is_still)):
            pulse.lose_track(t)
            self._was_still = False
        standstill = self._probability(second, self._standstill, _SHORT_LEVEL)
        if seen.is_vf_likely():
            pulse.expect_beats(t)
        elif second.age > _LONG_PAUSE and standstill > _CERTAIN:
            pulse.expect_beats(t - 2)
        self._add_beats(second, seen, found, stillness)

    def _add_beats(
        self, second: Second, seen: Observation, found: Detection, stillness: float
    ) -> None:
        if stillness > max(self._doubt(second, _BRIEF_LEVEL), _POSSIBLE):
            self._was_still = True
        silence = self.pulse.silence_with(seen.new_beats, found.certain_until)
        if silence >= _LONG_PAUSE and not self._was_still:
            self.pulse.lose_track(seen.t - _LONG_PAUSE)
        self.pulse.add(seen.new_beats, found.certain_until)
        if seen.new_beats:
            self._was_still = False

    def _doubt(self, second: Second, level: int) -> float:
        """The probability of what may hide beats."""
        artefact = self._probability(second, self._artefact, level)
        return artefact + self._probability(second, self._vf, level)

    def _stillness(self, second: Second, level: int) -> float:
        asystole = self._probability(second, self._asystole, level)
        return asystole + self._probability(second, self._standstill, level)

    def _probability(self, second: Second, output: int, level: int) -> float:
        """By the newest segment of `level`, or of the longest level that the signal fills."""
        if output < 0 or not second.is_read:
            return 0.0
        while level > self._levels or not second.age >> (level - 1):
            level -= 1
        return second.scores[(level - 1) * self._outputs + output]

    def _refusal(self, second: Second) -> Optional[str]:
        """Why the gates refuse this second, if they do."""
        if second.is_first:
            self._gate = ModelGate()
        gate, is_saturated = self._gate, self._rails.is_saturated(second)
        if is_saturated and self._artefact >= 0 and second.age > 1:
            # A clean baseline lies at an extreme too, as does any under a tall spike.
            has_swung = abs(second.signal).mean() > _LEAST_SWING
            is_saturated = has_swung and self._doubt(second, 1) > _POSSIBLE
        is_saturated = is_saturated or is_bare_hum(second)
        if self._artefact >= 0 and second.is_read:
            artefact = self._probability(second, self._artefact, _SHORT_LEVEL)
            # The first second's scores have only glimpsed it, and may take hiss for VF.
            vf = self._probability(second, self._vf, _SHORT_LEVEL) * (second.age > 1)
            if not gate.is_open:  # a still line is no sign that an ECG has come
                artefact += self._stillness(second, _SHORT_LEVEL)
                if vf > _POSSIBLE and kind_of_artefact(second) == HUM:
                    artefact, vf = artefact + vf, 0.0  # its harmonics fold down into VF's band
            gate.update(1.0 if is_saturated else artefact, vf)
        is_open = self.detector.is_open and not is_saturated
        return (
            None if is_open and (self._artefact < 0 or gate.is_open) else kind_of_artefact(second)
        )
