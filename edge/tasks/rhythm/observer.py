"""What one second shows apart from its label: the beats, and whether they can be trusted."""

from typing import Dict, Optional, Tuple

import numpy as np

from edge.alarms.rules import Observation
from edge.dsp.conditioning import Trace
from edge.dsp.loops import LOOPS
from edge.events import NO_BEATS
from edge.heart.beats import Found
from edge.heart.marks import MarkReader
from edge.heart.qrs import QrsDetector
from edge.heart.rate import LONG_PAUSE, Pulse
from edge.models.rhythm import RhythmModel
from edge.quality.amplitude import Amplitude
from edge.quality.faults import Rails, is_bare_hum, kind_of_artefact
from edge.quality.front_end import ConditionedSecond
from edge.quality.model_gate import ModelGate
from edge.quality.signal_gate import SignalGate
from edge.tasks.rhythm.fusion import SHORT_LEVEL, StreamScores

_HIDES_BEATS = 0.5  # the probability of noise or VF, from which a lack of beats is no pause
_BLOCKED_SECONDS = 6.0  # from the last beat, that an amplifier may need to recover from a jolt
_LEAST_HIDDEN = 3  # seconds: a shorter silence stands, whatever may have hidden a beat
_PAUSE_GRACE = 2  # seconds beyond a long pause for which a quiet signal holds the gate open


class Observer:
    """Follows one stream. The trunk marks its beats, or else the QRS detector finds them."""

    def __init__(self, model: RhythmModel) -> None:
        self.pulse = Pulse()
        self._model, self._outputs = model, model.outputs
        self._marks: Optional[MarkReader] = None  # while the trunk still holds some back
        self._signal_gate, self._detector = SignalGate(), QrsDetector()
        self._model_gate: Optional[ModelGate] = None
        self.amplitude = Amplitude()
        self._blocked_until = 0.0
        self._rails = Rails()

    def model_input(self, second: ConditionedSecond) -> Optional[np.ndarray]:
        """What the model is to read.

        A trunk reads on through a flat line, which may be a pause between slow beats. Where the
        signal ends, silence draws out its last marks.
        """
        if second.signal is not None or not self._model.marks:
            return second.signal
        if second.trace is not None:
            limit = self._model.conditioning.gain_limit
            return LOOPS.scale(second.trace.filtered, second.trace.gain, limit)
        return None if self._marks is None else np.zeros(self._model.rate, np.float32)

    def find(self, second: ConditionedSecond, scores: Optional[StreamScores]) -> Found:
        """The next second's beats and waves, given the scores for its `model_input`."""
        t, trace, signal = second.t, second.trace, self.model_input(second)
        if trace is not None and not self._model.marks:
            return self._detector.process(t, *self._signal_gate.read(t, trace))
        if trace is not None and trace.is_first:
            self._marks = MarkReader(t - 1, trace.delay, self._model.rate)
        marks, self._marks = self._marks, None if trace is None else self._marks
        if marks is None or scores is None or signal is None:
            return Found((), (), t)
        return marks.read(t, signal, scores.features)

    def observe(
        self, second: ConditionedSecond, scores: Optional[StreamScores]
    ) -> Tuple[Found, Observation]:
        """`find`, and judge the second. The observation lacks only the label."""
        t, trace, found = float(second.t), second.trace, self.find(second, scores)
        pulse, amplitude = self.pulse, self.amplitude
        if trace is None:
            pulse.lose_track(t)
            return found, Observation(t, None, second.reason, ())
        amplitude.add(trace)
        if pulse.beats and amplitude.has_jolted():
            self._blocked_until = pulse.beats[-1].t + _BLOCKED_SECONDS
        short = self._short_probabilities(scores)
        artefact = self._artefact(t, trace, short)
        fault = second.reason or artefact
        vf, vt = (0.0, 0.0) if fault else (short.get("vf", 0.0), short.get("vt", 0.0))
        seen = Observation(t, None, fault, (), vf, vt)
        if amplitude.is_quiet(2):
            found = found._replace(beats=[beat for beat in found.beats if beat.is_narrow])
        is_trusted = artefact is None and not seen.vf_likely
        beats = found.beats if is_trusted else ()
        if seen.vf_likely or not (is_trusted or amplitude.is_quiet(1)):
            pulse.lose_track(t)
        # The newest second's beats are not yet known, but a quiet signal holds none.
        is_settled = amplitude.is_quiet(2) and not beats
        if is_settled:  # the gain has blown the noise up, and the model finds waves in it
            found = found._replace(waves=())
        pulse.add(Found(beats, (), t if is_settled else found.certain_until))
        if beats:
            amplitude.learn()
        else:
            self._excuse(t, short.get("noisy", 0.0) + short.get("artefact", 0.0) + vf)
        if pulse.silence >= LONG_PAUSE and not beats and second.reason is None:
            fault = NO_BEATS
        return found, seen._replace(fault=fault, new_beats=beats)

    def _excuse(self, t: float, hiding: float) -> None:
        """A lack of beats is no pause while something may hide them."""
        amplitude, pulse = self.amplitude, self.pulse
        is_hidden = hiding > _HIDES_BEATS or amplitude.is_gain_low()
        if (
            pulse.silence
            and pulse.silent_since < t - _LEAST_HIDDEN
            and is_hidden
            and not amplitude.is_quiet(2, 2)
        ):
            pulse.lose_track(t - 2)
        if pulse.silence >= LONG_PAUSE / 2 and t <= self._blocked_until:
            pulse.lose_track(self._blocked_until)

    def _short_probabilities(self, scores: Optional[StreamScores]) -> Dict[str, float]:
        """By output, for the last four seconds alone. VT's is for two, as runs are short."""
        if scores is None:
            return {}
        short = dict(zip(self._outputs, scores.newest[min(SHORT_LEVEL, scores.level) - 1].tolist()))
        if "vt" in short and scores.level >= SHORT_LEVEL:
            short["vt"] = scores.newest.item(SHORT_LEVEL - 2, self._outputs.index("vt"))
        return short

    def _artefact(self, t: float, trace: Trace, short: Dict[str, float]) -> Optional[str]:
        """Why the gates refuse this second, if they do."""
        if trace.is_first and "artefact" in self._outputs:
            self._model_gate = ModelGate()
        gate, amplitude = self._model_gate, self.amplitude
        # An idle converter's two codes are no rails.
        has_jolted = t <= self._blocked_until
        may_be_pinned = has_jolted or not amplitude.is_quiet(0)
        is_saturated = may_be_pinned and self._rails.is_saturated(trace, has_jolted)
        is_saturated = is_saturated or is_bare_hum(trace)
        is_open = not is_saturated and (self._model.marks or self._signal_gate.is_open)
        if gate is not None:
            # A model may take a pause for artefact, and the beat that ends it must still count.
            in_pause = amplitude.is_quiet(2, 2) and self.pulse.silence < LONG_PAUSE + _PAUSE_GRACE
            if short and not (gate.is_open and in_pause and self.pulse.beats):
                gate.update(1.0 if is_saturated else short["artefact"], short.get("vf", 0.0))
            is_open = is_open and gate.is_open
        return None if is_open else kind_of_artefact(trace)
