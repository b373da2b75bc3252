"""What one second shows apart from its label: the beats, and whether they can be trusted."""

from typing import Optional

from edge.analysis.alarms.rules import Observation
from edge.analysis.amplitude import Amplitude
from edge.analysis.beats import BeatDetector, Detection, Pulse
from edge.analysis.front_end import Second
from edge.analysis.gates import ModelGate, Rails, is_bare_hum, kind_of_artefact
from edge.analysis.rhythms import LONG_PAUSE
from edge.events import NO_BEATS
from edge.models.rhythm import RhythmModel

_SHORT_LEVEL, _VT_LEVEL = 3, 2  # the last four seconds; and two, as runs of VT are short
_HIDES_BEATS = 0.5  # the probability of noise or VF, from which a lack of beats is no pause
_BLOCKED_SECONDS = 6.0  # from the last beat, that an amplifier may need to recover from a jolt
_LEAST_HIDDEN = 3  # seconds: a shorter silence stands, whatever may have hidden a beat
_PAUSE_GRACE = 2  # seconds beyond a long pause for which a quiet signal holds the gate open


class Observer:
    """Follows one stream, whose beats `detector` finds."""

    def __init__(self, model: RhythmModel, detector: BeatDetector) -> None:
        self.detector, self.pulse, self.amplitude = detector, Pulse(), Amplitude()
        self._levels, self._outputs = model.levels, len(model.outputs)
        places = {name: at for at, name in enumerate(model.outputs)}
        self._vf, self._vt = places.get("vf", -1), places.get("vt", -1)
        self._noisy, self._artefact = places.get("noisy", -1), places.get("artefact", -1)
        self._gate, self._rails = ModelGate(), Rails()
        self._blocked_until = 0.0

    def observe(self, second: Second, found: Detection) -> Observation:
        """Judge a second, and drop from `found` what is only noise. It lacks only the label."""
        t, pulse, amplitude = second.t, self.pulse, self.amplitude
        seen = Observation(t, second.reason, pulse)
        if not second.is_filtered:
            pulse.lose_track(t)
            return seen
        amplitude.add(second)
        if pulse.beats and amplitude.has_jolted():
            self._blocked_until = pulse.beats[-1].t + _BLOCKED_SECONDS
        artefact = self._refusal(second)
        seen.fault = second.reason or artefact
        if seen.fault is None:
            seen.vf = self._probability(second, self._vf, _SHORT_LEVEL)
            seen.vt = self._probability(second, self._vt, _VT_LEVEL)
        if amplitude.is_quiet(2, 0):
            found.beats = [beat for beat in found.beats if beat.is_narrow]
        is_trusted = artefact is None and not seen.is_vf_likely()
        if is_trusted:
            seen.new_beats = found.beats
        elif seen.is_vf_likely() or not amplitude.is_quiet(1, 0):
            pulse.lose_track(t)
        # The newest second's beats are not yet known, but a quiet signal holds none.
        is_settled = amplitude.is_quiet(2, 0) and not seen.new_beats
        if is_settled:  # the gain has blown the noise up, and the model finds waves in it
            found.waves = []
        pulse.add(seen.new_beats, t if is_settled else found.certain_until)
        if seen.new_beats:
            amplitude.learn()
            return seen
        self._excuse(second, seen.vf)
        if second.reason is None and pulse.silence >= LONG_PAUSE:
            seen.fault = NO_BEATS
        return seen

    def _excuse(self, second: Second, vf: float) -> None:
        """A lack of beats is no pause while something may hide them."""
        t, amplitude, pulse = second.t, self.amplitude, self.pulse
        noisy = self._probability(second, self._noisy, _SHORT_LEVEL)
        hiding = noisy + self._probability(second, self._artefact, _SHORT_LEVEL) + vf
        if (
            pulse.silence
            and pulse.silent_since < t - _LEAST_HIDDEN
            and (hiding > _HIDES_BEATS or amplitude.is_gain_low())
            and not amplitude.is_quiet(2, 2)
        ):
            pulse.lose_track(t - 2)
        if t <= self._blocked_until and pulse.silence >= LONG_PAUSE / 2:
            pulse.lose_track(self._blocked_until)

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
        gate, amplitude = self._gate, self.amplitude
        # An idle converter's two codes are no rails.
        has_jolted = second.t <= self._blocked_until
        may_be_pinned = has_jolted or not amplitude.is_quiet(0, 0)
        is_saturated = may_be_pinned and self._rails.is_saturated(second, has_jolted)
        is_saturated = is_saturated or is_bare_hum(second)
        is_open = self.detector.is_open and not is_saturated
        if self._artefact >= 0:
            # A model may take a pause for artefact, and the beat that ends it must still count.
            in_pause = amplitude.is_quiet(2, 2) and self.pulse.silence < LONG_PAUSE + _PAUSE_GRACE
            if second.is_read and not (gate.is_open and in_pause and self.pulse.beats):
                artefact = self._probability(second, self._artefact, _SHORT_LEVEL)
                vf = self._probability(second, self._vf, _SHORT_LEVEL)
                gate.update(1.0 if is_saturated else artefact, vf)
            is_open = is_open and gate.is_open
        return None if is_open else kind_of_artefact(second)
