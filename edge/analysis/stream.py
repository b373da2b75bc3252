"""One stream's way from its samples to its decisions: label, rhythm, findings and alarms."""

import math
from dataclasses import replace
from typing import Any, Dict, List, Mapping, Optional

import numpy as np

from edge.analysis.alarms.rules import Alarms, Observation
from edge.analysis.beats import Detection, Heartbeat
from edge.analysis.delineation import Delineator
from edge.analysis.description import Described, Describer
from edge.analysis.episode_evidence import EpisodeEvidence
from edge.analysis.front_end import FrontEnd, Second
from edge.analysis.headline import headline, with_episodes, with_graver_label
from edge.analysis.leads import LeadJoin
from edge.analysis.observer import Observer
from edge.analysis.qrs import QrsDetector
from edge.analysis.rhythms import WITHOUT_PREMATURE, burden, kind_of_rhythm
from edge.analysis.summary import Tally, overruled
from edge.backends.base import Backend
from edge.errors import EdgeError
from edge.events import NO_BEATS, Alarm, Beat, Decision, Probabilities, Summary, Wave
from edge.models.fusion import Fusion

_LONG_FAULT = 10  # seconds, after which the window holds more fault than rhythm
_BRIEF_FAULT = 5  # seconds through which beats are still given: a burst hides few of them
_WHOLE_BEAT = 0.3  # seconds after its peak. A beat that is cut off sooner may look ectopic.

# The longest level would hold on to a rhythm for most of its 32 s after it has ended. So the window
# starts anew when a short level is firm on a rhythm that the whole window doubts.
_SHORT_LEVEL, _BRIEF_LEVEL = 3, 2  # 4 s and 2 s
_FIRM, _DOUBTED = 0.7, 0.5
# A change between these is no change of rhythm. Artefact is left to the quality gate.
_ALIKE = {"other": "normal", "flutter": "af", "noisy": None, "artefact": None}
_ALIKE.update(asystole=None, standstill=None)

_UNLABELLED = vars(Decision(0.0, None, None, 0))
# The constructors of a frozen dataclass and of a named tuple would take as long as all the rest.
_new_object, _set_attribute, _new_tuple = object.__new__, object.__setattr__, tuple.__new__


class Stream:
    """Takes samples by `feed`. A `Block` passes them through the back end and on to `decide`.

    Its `leads` are the back end's streams from number `slot` on. If it `is_brief`, its decisions
    lack the votes and the waves, which take long to make.
    """

    def __init__(
        self,
        backend: Backend,
        slot: int,
        rate: float,
        limits: Mapping[str, float],
        senses_contact: bool = False,
        is_brief: bool = False,
        leads: int = 1,
    ) -> None:
        model = backend.model
        self.slot, self._is_brief = slot, is_brief
        settings = (model.conditioning, rate, model.rate, model.delineates)
        self.front_ends = [FrontEnd(*settings) for _ in range(leads)]
        self._join = LeadJoin(model, leads) if leads > 1 else None
        # Only a trunk that delineates the beats has the evidence to name and to follow a rhythm.
        self._describer = Describer() if model.delineates else None
        self._observer = Observer(
            model, (Delineator if model.delineates else QrsDetector)(model.rate)
        )
        self._fusion, self._tally = Fusion(model), Tally(backend)
        self._alarms = Alarms(limits, senses_contact)
        self._episodes = EpisodeEvidence(model)
        self._classes, self._outputs = model.classes, model.outputs
        self._class_of = model.class_table().argmax(axis=1)
        self._by_class = np.zeros(len(model.classes), np.float32)
        groups = [_ALIKE.get(name, name) for name in model.outputs]
        self._rhythm_of = np.array([groups.index(x) if x else -1 for x in groups], np.intp)
        self._faulty_for = _BRIEF_FAULT  # so that no beat is given before the gate first opens
        self._has_opened = False
        self._kind: Optional[str] = None  # of the last rhythm
        self._end = math.inf
        self._decisions: List[Decision] = []
        self.last_beats: List[Beat] = []  # that `close` has drawn out
        self.last_alarms: List[Alarm] = []  # that it has started

    @property
    def bridged(self) -> int:
        """How many missing samples have been filled in."""
        return sum([each.check.bridged for each in self.front_ends])

    def keep_episodes(self) -> None:
        """Have the summary list the episodes, which it otherwise only counts."""
        self._episodes.finder.log.keeps = True

    def feed(self, samples: np.ndarray, missing: str) -> None:
        """Take the next samples, flat or by leads. `missing` says what their NaNs stand for."""
        leads = 1 if samples.ndim == 1 else samples.shape[1]
        if leads != len(self.front_ends):
            if not len(samples):
                return
            raise EdgeError(
                f"The stream has {len(self.front_ends)} leads, and these samples have {leads}. "
                "Give NaN for a lead that is missing."
            )
        for lead, front_end in enumerate(self.front_ends):
            front_end.framer.feed(samples if samples.ndim == 1 else samples[:, lead], missing)

    def close(self) -> None:
        """End the stream, in place of a last `feed`."""
        self._end = self.front_ends[0].framer.seconds
        for front_end in self.front_ends:
            front_end.close()

    def decide(self, seconds: List[Second]) -> None:
        """Take the next second of each lead, with its scores if the model has read it."""
        second = seconds[0] if self._join is None else self._join.join(seconds)
        observer = self._observer
        found = observer.detector.detect(second)
        if second.is_closing:
            self._settle(second, found)
            return
        seen = observer.observe(second, found)
        fault, is_usable = seen.fault, second.reason is None
        if second.is_first or not is_usable or (fault is None and self._faulty_for > _LONG_FAULT):
            self._fusion.restart(0)
        fields = _UNLABELLED.copy()
        fields["t"] = seen.t
        if self._join is not None:
            fields["leads"] = self._join.in_use
        if is_usable:
            self._fuse(second)
            self._label(seen, fields)
        self._faulty_for = self._faulty_for + 1 if fault is not None else 0
        self._has_opened = self._has_opened or fault is None
        fields["reason"], fields["alarms"] = fault, self._alarms.update(seen)
        self._describe(second, seen, found, fields)
        decision = _new_object(Decision)
        _set_attribute(decision, "__dict__", fields)
        self._decisions.append(decision)

        self._tally.count(seen.label, fault, is_usable)
        if fault is None or (is_usable and self._faulty_for <= _LONG_FAULT + _BRIEF_FAULT):
            self._tally.add_votes(second, self._fusion.by_output)
        else:
            self._tally.end_run(fault)

    def take_decisions(self) -> List[Decision]:
        """Those since the last call."""
        decisions, self._decisions = self._decisions, []
        return decisions

    def summary(self) -> Summary:
        """The rhythm of the stream so far."""
        seconds = min(self.front_ends[0].framer.seconds, self._end)
        summary, by_output = self._tally.summary(seconds)
        rate = self._observer.pulse.mean_rate() if by_output else None
        summary = replace(summary, heart_rate=rate, alarms=self._alarms.rang())
        summary = with_episodes(summary, self._episodes.finder, self._end < math.inf)
        summary = with_graver_label(summary, self._classes)
        if self._describer is not None:
            times = {name: total.seconds for name, total in summary.totals.items()}
            kind = kind_of_rhythm(summary.label, by_output)
            description = self._describer.totals.overall(kind, rate, summary.label, times)
            summary = replace(summary, **description._asdict(), burden=burden(times))
        return replace(summary, headline=headline(summary))

    def _fuse(self, second: Second) -> None:
        fusion, outputs = self._fusion, len(self._outputs)
        fusion.add(second.scores)
        fusion.fuse()
        if self._describer is None:
            return
        for level in range(_SHORT_LEVEL, _BRIEF_LEVEL - 1, -1):
            short = second.scores[(level - 1) * outputs :]
            for rhythm in range(outputs * (fusion.level > level)):
                if (
                    self._share(short, rhythm) > _FIRM
                    and self._share(fusion.by_output[0], rhythm) < _DOUBTED
                ):
                    fusion.restart(1 << (level - 1))
                    fusion.fuse()

    def _share(self, probabilities: np.ndarray, rhythm: int) -> float:
        total = 0.0
        for output in range(len(self._rhythm_of)):
            if self._rhythm_of[output] == rhythm:
                total += probabilities[output]
        return total

    def _label(self, seen: Observation, fields: Dict[str, Any]) -> None:
        """The model's label, probabilities, level and votes, unless the gate overrules them."""
        by_output, level = self._fusion.by_output, self._fusion.level
        if seen.fault is not None:
            seen.label, given = overruled(self._classes, seen.fault)
            level = level if given else 0
            fields["votes"] = tuple([dict(given or {}) for _ in range(level)])
        else:
            if not self._is_brief:
                fields["votes"] = tuple([self._named(by_output[1 + at]) for at in range(level)])
            given, best = self._named(by_output[0]), 0
            for at in range(len(self._classes)):
                if self._by_class[at] > self._by_class[best]:
                    best = at
            seen.label = self._classes[best]
            if self._describer is not None:
                names = self._outputs if seen.label == "other" else ()  # no other label needs them
                named = {name: by_output[0, at] for at, name in enumerate(names)}
                self._kind = kind_of_rhythm(seen.label, named)
        fields["label"], fields["probabilities"], fields["level"] = seen.label, given, level

    def _named(self, by_output: np.ndarray) -> Probabilities:
        """By class, with each subclass counted under its own. They stay in `_by_class` too."""
        self._by_class[:] = 0
        for output in range(len(by_output)):
            self._by_class[self._class_of[output]] += by_output[output]
        return {name: self._by_class[at] for at, name in enumerate(self._classes)}

    def _describe(
        self, second: Second, seen: Observation, found: Detection, fields: Dict[str, Any]
    ) -> None:
        """The beats, waves, heart rate, rhythm, findings and intervals."""
        in_vf = seen.is_vf_likely() or self._alarms.vf.active
        is_selective = self._has_opened and not self._observer.detector.takes_artefact
        if in_vf or not (seen.new_beats or is_selective or self._faulty_for <= _BRIEF_FAULT):
            found = Detection([], [], found.certain_until)
        has_rate = seen.fault is None and not in_vf and self._kind != "vf"
        fields["heart_rate"] = rate = seen.pulse.rate() if has_rate else None
        fields["beats"] = tuple([beat.t for beat in found.beats])
        fields["beat_labels"] = tuple([self._label_of(beat) for beat in found.beats if beat.label])
        if not self._is_brief:
            fields["waves"] = tuple([_new_tuple(Wave, wave) for wave in found.waves])
        episodes, is_busy = self._episodes, seen.t <= self._observer.noisy_until
        description = self._description(seen, found, rate, in_vf, is_busy)
        fields["rhythm"], fields["findings"], fields["intervals"] = description
        episodes.add_beats(seen, found, in_vf, is_busy)
        episodes.add_alarm(self._alarms.vf.active)
        is_missing = episodes.add_scores(second, self._fusion.by_output[0], seen.fault, in_vf)
        episodes.finder.advance(is_missing, fields["rhythm"])

    def _description(
        self, seen: Observation, found: Detection, rate: Optional[float], in_vf: bool, is_busy: bool
    ) -> Described:
        describer = self._describer
        if describer is None:
            return None, (), None
        alarm = self._alarms.rhythm() if seen.label == "other" else None
        # The long levels may still hold a VF that the short ones and the alarm have given up.
        is_doubted = self._kind == "vf" and not (in_vf or seen.fault or alarm)
        if in_vf or is_doubted:
            describer.forget()
        elif seen.fault == NO_BEATS:
            describer.note_silence(seen.t, seen.pulse.silence)
        elif is_busy:
            describer.doubt_gap(found)
        if seen.fault is not None or is_doubted:
            return describer.withhold(bool(seen.pulse.beats))
        return describer.describe(self._kind, found, rate, alarm)

    def _settle(self, second: Second, found: Detection) -> None:
        """Keep what a closing second has found before the stream's end, and ring for it."""
        beats = [beat for beat in found.beats if beat.t < self._end]
        if self._alarms.vf.active or (self._faulty_for if beats else not second.is_read):
            self._observer.pulse.lose_track(self._end)
            return
        whole = [beat for beat in beats if beat.t < self._end - _WHOLE_BEAT]
        trusted = ["", "N", *[beat.label for beat in (self._observer.pulse.beats + whole)[-1:]]]
        cut = [x if x.label in trusted else Heartbeat(x.t, "Q") for x in beats[len(whole) :]]
        self.last_beats += [Beat(beat.t, self._label_of(beat)) for beat in whole + cut]
        waves = [wave for wave in found.waves if wave[2] < self._end]
        found = Detection(whole + cut, waves, min(found.certain_until, self._end))
        seen = self._observer.observe_end(second, found, self._end)
        self.last_alarms += [alarm for alarm in self._alarms.update(seen) if alarm.active]
        self._episodes.add_beats(seen, found, False, seen.t <= self._observer.noisy_until)
        if self._describer is not None and not self._faulty_for:
            self._describer.add(self._kind, Detection(whole, waves, found.certain_until))

    def _label_of(self, beat: Heartbeat) -> str:
        return "N" if beat.label == "S" and self._kind in WITHOUT_PREMATURE else beat.label
