"""Give an episode finder what each second of a rhythm model's stream shows."""

from typing import Optional

import numpy as np

from edge.analysis.alarms.rules import Observation
from edge.analysis.beats import Detection
from edge.analysis.episodes import STILL, EpisodeFinder
from edge.analysis.front_end import Second
from edge.analysis.rhythms import PAUSE, SINUS, UNREADABLE
from edge.events import NO_BEATS, NOISY_REASONS
from edge.models.rhythm import RhythmModel

# A trunk's scores for 2 s follow a change by 3 s in the median, on spliced training records.
_LEVEL, LAG = 2, 3
_PAUSE = PAUSE  # a copy, which Cython makes into a C number
STILL_EVIDENCE = 0.2  # of a second, so that a rhythm goes on through a pause of 10 s
_PROOF = 1e9  # outweighs a change of rhythm, and the change back
KINDS = {"normal": SINUS, "other": SINUS}
KINDS.update(dict.fromkeys(("noisy", "artefact", "asystole", "standstill"), UNREADABLE))


class EpisodeEvidence:
    """A model with no trunk has no short level to trust. Its classes lag by half its window."""

    def __init__(self, model: RhythmModel) -> None:
        self._has_trunk, self._outputs = model.delineates, len(model.outputs)
        if model.delineates:
            names = [KINDS.get(name, name) for name in model.outputs]
        else:
            names = [model.classes[at] for at in model.class_table().argmax(axis=1)]
            names = [UNREADABLE if name == "noisy" else name for name in names]
        states = list(dict.fromkeys([*names, UNREADABLE, STILL]))
        self._state_of = np.array([states.index(name) for name in names], np.intp)
        self._unreadable, self._still = states.index(UNREADABLE), states.index(STILL)
        self._vf = states.index("vf") if "vf" in states else self._unreadable
        self._level = min(_LEVEL, model.levels)
        lag = LAG if model.delineates else model.window_seconds // 2
        self.finder = EpisodeFinder(states, lag, model.delineates)
        self._is_broken, self._was_ringing = True, False
        self._since_pause = LAG + 1  # seconds

    def add_beats(self, seen: Observation, found: Detection, in_vf: bool, is_busy: bool) -> None:
        """`found` holds the beats that a second gives. A signal that `is_busy` may hide one."""
        pulse, finder = seen.pulse, self.finder
        is_joined = len(pulse.beats) > len(seen.new_beats) and not in_vf
        self._is_broken = self._is_broken or not is_joined
        is_interval = is_joined and len(seen.new_beats) > 0 and not is_busy
        is_still = seen.fault == NO_BEATS  # a pause however it ends, if it ever does
        finder.patterns.note_silence(pulse.silent_since, pulse.silence, is_interval or is_still)
        self._since_pause = 0 if pulse.silence >= _PAUSE else self._since_pause + 1
        for beat in found.beats:
            finder.add_beat(beat.t, beat.label, self._is_broken)
            self._is_broken = not pulse.beats
        for name, start, end in found.waves:
            if name == "QRS":
                finder.add_complex((start + end) / 2)

    def add_alarm(self, is_ringing: bool) -> None:
        """Take the state of the VF alarm. It rings sooner than the path would turn to VF."""
        if is_ringing and not self._was_ringing and self._vf != self._unreadable:
            self.finder.weigh(self._vf, _PROOF)
        self._was_ringing = is_ringing

    def add_scores(
        self, second: Second, fused: np.ndarray, fault: Optional[str], in_vf: bool
    ) -> bool:
        """Returns whether the second is unreadable, whatever its neighbours show."""
        finder, scores = self.finder, fused
        if fault is None:
            if self._has_trunk:
                scores = second.scores[(self._level - 1 if second.age > 1 else 0) * self._outputs :]
            for output in range(self._outputs):
                state = self._state_of[output]
                if state != self._unreadable:
                    finder.weigh(state, scores[output])
                elif in_vf:  # as for the alarm, it goes on through what looks like artefact
                    finder.weigh(self._vf, scores[output])
                elif self._since_pause > LAG:  # a pause is no artefact
                    finder.weigh(state, scores[output])
        elif not self._has_trunk or second.reason is not None:
            return True
        elif fault == NO_BEATS:
            finder.weigh(self._still, STILL_EVIDENCE)
        else:
            finder.weigh(self._vf if in_vf and fault in NOISY_REASONS else self._unreadable, 1.0)
        return False
