"""What one second shows apart from its label: the beats, and whether they can be trusted."""

from typing import Dict, Optional, Tuple

import numpy as np

from edge.alarms.rules import Observation
from edge.events import FLAT_LINE, NO_BEATS
from edge.heart.beats import Found
from edge.heart.marks import MarkReader
from edge.heart.qrs import QrsDetector
from edge.heart.rate import LONG_PAUSE, Pulse
from edge.models.rhythm import RhythmModel
from edge.quality.amplitude import Amplitude
from edge.quality.faults import is_at_rails, kind_of_artefact
from edge.quality.front_end import ConditionedSecond
from edge.quality.model_gate import ModelGate
from edge.quality.signal_gate import SignalGate
from edge.tasks.rhythm.fusion import SHORT_LEVEL, StreamScores

_HIDES_BEATS = 0.5  # the probability of noise or VF, from which a lack of beats is no pause
_BLOCKED_SECONDS = 6.0  # from the last beat, that an amplifier may need to recover from a jolt


class Observer:
    """Follows one stream. The trunk marks its beats, or else the QRS detector finds them."""

    def __init__(self, model: RhythmModel) -> None:
        self.pulse = Pulse()
        self._model, self._outputs = model, model.outputs
        self._marks: Optional[MarkReader] = None  # while the trunk still holds some back
        self._signal_gate, self._detector = SignalGate(), QrsDetector()
        self._model_gate = ModelGate() if "artefact" in model.outputs else None
        self._amplitude = Amplitude()
        self._blocked_until = 0.0
        self._was_open = False

    def model_input(self, second: ConditionedSecond) -> Optional[np.ndarray]:
        """What the model is to read. Where the signal ends, silence draws out the last marks."""
        if second.signal is None and self._marks is not None:
            return np.zeros(self._model.rate, np.float32)
        return second.signal

    def find(self, second: ConditionedSecond, scores: Optional[StreamScores]) -> Found:
        """The next second's beats and waves, given the scores for its `model_input`."""
        t, trace, signal = second.t, second.trace, self.model_input(second)
        if trace is not None and not self._model.marks:
            return self._detector.process(t, *self._signal_gate.read(t, trace))
        if scores is None or signal is None:
            return Found((), (), t)
        marks = self._marks or MarkReader(t - 1, trace.delay if trace else 0.0, len(signal))
        self._marks = None if second.signal is None else marks
        return marks.read(t, signal, scores.features)

    def observe(
        self, second: ConditionedSecond, scores: Optional[StreamScores]
    ) -> Tuple[Found, Observation]:
        """`find`, and judge the second. The observation lacks only the label."""
        t, found, pulse = float(second.t), self.find(second, scores), self.pulse
        amplitude = self._amplitude
        if second.trace is not None:
            amplitude.add(second.trace)
            if pulse.beats and amplitude.has_jolted():
                self._blocked_until = pulse.beats[-1].t + _BLOCKED_SECONDS
        short = self._short_probabilities(None if second.signal is None else scores)
        fault = second.reason or self._artefact(second, short)
        vf, vt = (0.0, 0.0) if fault else (short.get("vf", 0.0), short.get("vt", 0.0))
        seen = Observation(t, None, fault, (), vf, vt)
        # A line that has just gone flat may be a pause, and the beats before it are real.
        is_trusted = self._was_open and not seen.vf_likely and fault in (None, FLAT_LINE)
        beats = found.beats if is_trusted else ()
        if second.trace is not None and amplitude.is_quiet(2):
            beats = [beat for beat in beats if beat.is_narrow]
            found = found._replace(beats=beats)
        is_quiet = second.trace is not None and amplitude.is_quiet(1) and not beats
        if seen.vf_likely or not (is_trusted or is_quiet):
            pulse.lose_track(t)
        # The newest second's beats are not yet known, but a quiet signal holds none.
        pulse.add(
            Found(beats, (), t if is_quiet and amplitude.is_quiet(2) else found.certain_until)
        )
        if beats:
            amplitude.learn()
        elif second.trace is not None:
            self._excuse(t, short.get("noisy", 0.0) + short.get("artefact", 0.0) + vf)
        if pulse.silence >= LONG_PAUSE and not beats and second.reason is None:
            fault = NO_BEATS
        return found, seen._replace(fault=fault, new_beats=beats)

    def _excuse(self, t: float, hiding: float) -> None:
        """A lack of beats is no pause while something may hide them."""
        amplitude, pulse = self._amplitude, self.pulse
        is_hidden = hiding > _HIDES_BEATS or amplitude.is_gain_low()
        if (
            pulse.silence
            and pulse.silent_since < t - 3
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

    def _artefact(self, second: ConditionedSecond, short: Dict[str, float]) -> Optional[str]:
        trace, gate, amplitude = second.trace, self._model_gate, self._amplitude
        assert trace is not None
        # An idle converter's two codes are no rails.
        is_saturated = not amplitude.is_quiet(0) and is_at_rails(trace)
        self._was_open = self._model.marks or self._signal_gate.is_open
        if gate is not None:
            # A model may take a pause for artefact, and the beat that ends it must still count.
            in_pause = amplitude.is_quiet(2, 2) and self.pulse.silence < LONG_PAUSE + 2
            if not (gate.is_open and in_pause and self.pulse.beats):
                gate.update(1.0 if is_saturated else short["artefact"], short.get("vf", 0.0))
            self._was_open = self._was_open and gate.is_open
        return None if self._was_open and not is_saturated else kind_of_artefact(trace)
