"""One stream's way from a second's scores to its decision: label, rhythm, findings and alarms."""

import math
from typing import List, Mapping, Optional, Tuple

from edge.alarms.rules import Alarms, Observation
from edge.events import FLAT_LINE, NO_BEATS, Beat, Decision, Probabilities
from edge.heart.beats import Found, Heartbeat
from edge.heart.description import Describer, Description
from edge.heart.table import WITHOUT_PREMATURE, kind_of_rhythm
from edge.models.rhythm import RhythmModel
from edge.quality.front_end import ConditionedSecond, FrontEnd
from edge.tasks.rhythm.fusion import StreamScores, Window
from edge.tasks.rhythm.observer import Observer
from edge.tasks.rhythm.summary import (
    ShortStretches,
    StreamTotals,
    Tally,
    likeliest,
    overruled,
    probabilities_by_class,
)

_LONG_FAULT = 10  # seconds, after which the window holds more fault than rhythm
_BRIEF_FAULT = 5  # seconds through which beats are still told: a burst hides few of them
_WHOLE_BEAT = 0.3  # seconds after its peak. A beat that is cut off sooner may look ectopic.

# A decision's label, probabilities, level and votes.
_Verdict = Tuple[Optional[str], Optional[Probabilities], int, Tuple[Probabilities, ...]]
_NO_VERDICT: _Verdict = (None, None, 0, ())


class Stream:
    """Give each second to `observer.model_input`, and then with its scores, if any, to `decide`."""

    def __init__(
        self,
        model: RhythmModel,
        rate: float,
        short_stretches: ShortStretches,
        limits: Mapping[str, float],
        senses_contact: bool,
    ) -> None:
        self.front_end = FrontEnd(model.conditioning, rate, model.rate, spans_pauses=model.marks)
        self.observer = Observer(model)
        self._model, self._outputs, self._tally = model, model.outputs, Tally(model)
        self._short_stretches = short_stretches
        self._window, self._describer = Window(model), Describer()
        self._alarms = Alarms(limits, senses_contact)
        self._faulty_for = _BRIEF_FAULT  # so that no beat is told before the gate first opens
        self._has_opened = False
        self._kind: Optional[str] = None  # of the last rhythm
        self._end = math.inf

    def decide(self, second: ConditionedSecond, scores: Optional[StreamScores]) -> Decision:
        """The decision for the next second."""
        (found, seen), pulse = self.observer.observe(second, scores), self.observer.pulse
        fault, signal = seen.fault, second.signal
        if second.trace is not None and second.trace.is_first:
            self._window.forget()
        if scores is None or signal is None:
            self._window.restart(0)
            label, probabilities, level, votes = _NO_VERDICT
        else:
            if fault is None and self._faulty_for > _LONG_FAULT:
                self._window.restart(0)
            scores = self._window.follow(scores)
            label, probabilities, level, votes = self._verdict(scores, fault)
        self._faulty_for = self._faulty_for + 1 if fault else 0
        self._has_opened = self._has_opened or fault is None
        seen = seen._replace(label=label)
        alarms = self._alarms.update(seen, pulse)

        in_vf = seen.vf_likely or self._alarms.in_vf
        # A trunk marks only what it takes for beats, while the QRS detector marks any artefact.
        is_told = self._faulty_for <= _BRIEF_FAULT or (self._model.marks and self._has_opened)
        if in_vf or not (seen.new_beats or is_told):
            found = Found((), (), found.certain_until)
        rate = None if fault or in_vf or self._kind == "vf" else pulse.rate()
        times = tuple([beat.t for beat in found.beats])
        labels = tuple(map(self._label_of, found.beats)) if self._model.marks else ()
        verdict = (label, probabilities, level, rate, fault, votes)
        description = self._describe(seen, found, rate, in_vf)
        decision = Decision(
            seen.t, *verdict, times, alarms, *description, labels, tuple(found.waves)
        )
        if scores is None or signal is None or self._faulty_for > _LONG_FAULT + _BRIEF_FAULT:
            self._tally.add(decision, None, is_read=signal is not None)
            self._short_stretches.end_stretch()
        else:
            self._tally.add(decision, scores.by_output[1:], is_read=True)
            self._short_stretches.keep(self._tally.stretch, signal)
        return decision

    def closing_seconds(self) -> List[ConditionedSecond]:
        """End the stream. These seconds, of its last sample held, settle its last beats."""
        self._end = self.front_end.seconds
        last = next(self.front_end.flush())
        return [last, ConditionedSecond(last.t + 1, None, FLAT_LINE, None)]

    def last_beats(self, second: ConditionedSecond, scores: Optional[StreamScores]) -> List[Beat]:
        """As `decide`, for one of the `closing_seconds`."""
        beats, waves, certain_until = self.observer.find(second, scores)
        if self._faulty_for or self._alarms.in_vf:
            return []
        beats = [beat for beat in beats if beat.t < self._end]
        found = Found(beats, [wave for wave in waves if wave.end < self._end], certain_until)
        self.observer.pulse.add(found)
        whole = [beat for beat in beats if beat.t < self._end - _WHOLE_BEAT]
        self._describer.add(self._kind, found._replace(beats=whole))
        return [Beat(beat.t, self._label_of(beat)) for beat in beats]

    def totals(self) -> StreamTotals:
        """The stream so far."""
        return StreamTotals(
            min(self.front_end.seconds, self._end),
            self._tally,
            self._short_stretches,
            self._describer.totals,
            self.observer.pulse.mean_rate(),
            self._alarms.rang(),
        )

    def _verdict(self, scores: StreamScores, fault: Optional[str]) -> _Verdict:
        model, level = self._model, scores.level
        if fault is not None:
            label, given = overruled(model, fault)
            level = level if label else 0
            return label, given, level, tuple(dict(given or {}) for _ in range(level))
        probabilities = probabilities_by_class(model, scores.fused.tolist())
        label = likeliest(probabilities)
        if model.marks:
            self._kind = kind_of_rhythm(
                label, dict(zip(self._outputs, scores.by_output[0].tolist()))
            )
        votes = [probabilities_by_class(model, vote) for vote in scores.votes.tolist()[:level]]
        return label, probabilities, level, tuple(votes)

    def _describe(
        self, seen: Observation, found: Found, rate: Optional[float], in_vf: bool
    ) -> Description:
        if not self._model.marks:
            return Description()
        alarm = self._alarms.rhythm if seen.label == "other" else None
        # The long levels may still hold a VF that the short ones and the alarm have given up.
        is_doubted = self._kind == "vf" and not (in_vf or seen.fault or alarm)
        if in_vf or is_doubted:
            self._describer.forget()
        elif seen.fault == NO_BEATS:
            self._describer.note_silence(seen.t, self.observer.pulse.silence)
        elif self.observer.amplitude.is_busy():
            self._describer.doubt_gap(found)
        if seen.fault is not None or is_doubted:
            return self._describer.withhold(is_pause=bool(self.observer.pulse.beats))
        return self._describer.describe(self._kind, found, rate, alarm)

    def _label_of(self, beat: Heartbeat) -> str:
        return "N" if beat.label == "S" and self._kind in WITHOUT_PREMATURE else beat.label
