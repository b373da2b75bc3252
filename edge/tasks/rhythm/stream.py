"""One stream's way from a second's scores to its decision: the gates, the alarms and the tally."""

from typing import List, Mapping, Optional

import numpy as np

from edge.alarms.rules import Alarms
from edge.events import MOTION, Decision, Probabilities
from edge.models.rhythm import RhythmModel
from edge.quality.front_end import ConditionedSecond, FrontEnd
from edge.quality.model_gate import Assessment, ModelGate
from edge.quality.signal_gate import Reading, SignalGate
from edge.tasks.rhythm.summary import Tally, likeliest, overruled, probabilities_by_class

# After so many seconds of a fault that it did not see itself, the model's memory misleads it.
_LONG_FAULT = 10
# Seconds of motion or VF through which beats are still told: a burst hides few of them.
_BRIEF_DOUBT = 5


class Stream:
    """Give each second to `read`, and then to `withhold` or, with its scores, to `decide`."""

    def __init__(
        self,
        model: RhythmModel,
        rate: float,
        tally: Tally,
        limits: Mapping[str, float],
        senses_contact: bool,
    ) -> None:
        self.front_end = FrontEnd(model.conditioning, rate, model.rate)
        self.tally = tally
        self._model = model
        self._signal_gate, self._model_gate = SignalGate(), ModelGate(model)
        self._alarms = Alarms(limits, senses_contact)
        self._faulty_for = 0
        self._doubted_for = _BRIEF_DOUBT
        self._has_beats = False  # whether the model let the last second's stand

    def read(self, second: ConditionedSecond) -> Reading:
        """What the signal alone says."""
        return self._signal_gate.read(second)

    def last_beats(self) -> List[float]:
        """End the stream, and return the beats that no decision has told of."""
        end = self.front_end.seconds
        beats = [t for second in self.front_end.flush() for t in self.read(second).beats]
        return [t for t in beats if t < end and self._has_beats]

    def needs_fresh_model(self, reading: Reading) -> bool:
        """Whether this second is the first good one after a long fault."""
        return self._faulty_for > _LONG_FAULT and reading.fault is None

    def withhold(self, t: float, reading: Reading) -> Decision:
        """The decision for a second that the model cannot read."""
        self._faulty_for = 0
        fault = reading.fault
        alarms = self._alarms.update(t, None, reading, Assessment(fault, False, False))
        decision = Decision(t, None, None, 0, None, fault, (), reading.beats, alarms)
        self.tally.add_unusable(decision)
        return decision

    def decide(
        self,
        t: float,
        signal: np.ndarray,
        reading: Reading,
        fused: List[float],
        votes: np.ndarray,
        newest: np.ndarray,
        level: int,
    ) -> Decision:
        """The decision for a second that it has read. The arguments are this stream's `Scores`."""
        model = self._model
        assessment = self._model_gate.judge(signal, reading, newest, level)
        fault = assessment.fault
        label: Optional[str]
        verdict: Optional[Probabilities]
        self._faulty_for = self._faulty_for + 1 if fault not in (None, MOTION) else 0
        if fault is None:
            verdict = probabilities_by_class(model, fused)
            label = likeliest(verdict)
            named = tuple([probabilities_by_class(model, vote) for vote in votes.tolist()[:level]])
        else:
            label, verdict = overruled(model, fault)
            level = level if label else 0
            named = tuple(dict(verdict or {}) for _ in range(level))
        beats = reading.beats
        self._has_beats = fault != MOTION and not assessment.vf_likely
        if not self._has_beats:
            reading = reading._replace(beats=(), heart_rate=None)
            self._doubted_for += 1
        elif fault is None:
            self._doubted_for = 0

        alarms = self._alarms.update(t, label, reading, assessment)
        if self._doubted_for > _BRIEF_DOUBT or self._alarms.in_vf:
            beats = ()
        rate = None if fault else reading.heart_rate
        decision = Decision(t, label, verdict, level, rate, fault, named, beats, alarms)
        if self._faulty_for > _LONG_FAULT:
            self.tally.add_unusable(decision, gated=True)
        else:
            self.tally.add(decision, signal, votes)
        return decision
