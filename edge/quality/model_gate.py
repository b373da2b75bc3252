"""Join the signal's gate with a model's subclasses: VF, artefact and AF's end."""

from collections import deque
from typing import Deque, NamedTuple, Optional

import numpy as np

from edge.dsp.periodicity import steady_rate
from edge.events import MOTION, NO_BEATS
from edge.models.rhythm import RhythmModel
from edge.quality.signal_gate import Reading

# Thresholds on the model's probabilities, for the newest segment of one level.
_LEVEL = 3  # 4 s: long enough to be sure, and short enough to follow a change
_LEVEL_SECONDS = 2 ** (_LEVEL - 1)
_VF_LIKELY, _VF_POSSIBLE = 0.5, 0.3  # to start the alarm, and to keep it
_ARTEFACT_LIKELY, _ARTEFACT_UNLIKELY = 0.6, 0.25  # to close the gate, and to open it
_FIRST_UNLIKELY = 0.15  # to open it for the first time: the stream may hold no heart at all
_LOW_LEVEL_DOUBT = 8.0  # a lower level knows less, so its artefact counts this much more

# The longest level holds on to AF for its whole 32 s. This one lets go about as late as the label
# takes hold, so that the alarm measures a spell's true length.
_AF_LEVEL, _AF_GONE = 4, 0.05

_FASTEST_WIDE_BEATS = 160  # a minute. On vfdb, 170 begins to hide fibrillation and flutter.
_MISCOUNT = 0.2  # the share by which the QRS detector may differ from the waves' own rate

_PLAIN_SECONDS = 3  # for which a plain beat outweighs the model
_MOST_SECONDS_TO_OPEN = 4
_SECONDS_PER_PROOF = 8  # closed for this much longer, it needs one more


class Assessment(NamedTuple):
    """What both gates together make of one second."""

    fault: Optional[str]
    vf_likely: bool
    vf_possible: bool
    af_gone: bool = False


class ModelGate:
    """Follows one stream. Like the signal's gate it starts closed, and is slower to open later."""

    def __init__(self, model: RhythmModel) -> None:
        self._vf, self._artefact, self._af = (
            model.outputs.index(name) if name in model.outputs else None
            for name in ("vf", "artefact", "af")
        )
        self._closed_for: Optional[int] = 0  # None while open
        self._opens_below = _FIRST_UNLIKELY
        self._streak = 0  # of seconds that speak for opening
        self._since_plain = _PLAIN_SECONDS
        self._signals: Deque[np.ndarray] = deque(maxlen=_LEVEL_SECONDS)

    def judge(
        self, signal: np.ndarray, reading: Reading, newest: np.ndarray, top_level: int
    ) -> Assessment:
        """`newest` is the stream's (levels, outputs) part of `Scores.newest`."""
        fault = reading.fault
        if self._vf is None and self._artefact is None:
            return Assessment(fault, False, False)
        self._signals.append(signal)
        outputs = newest[min(_LEVEL, top_level) - 1].tolist()
        vf = 0.0 if self._vf is None else outputs[self._vf]
        self._since_plain = 0 if reading.has_plain_beat else self._since_plain + 1
        if self._artefact is not None and reading.has_pure_waves:
            # Disorderly as they are, such waves are no motion, whatever the model makes of them.
            vf += outputs[self._artefact] * (self._vf is not None)
            self._closed_for, self._streak = None, 0
        elif self._artefact is not None and fault != NO_BEATS:
            doubt = _LOW_LEVEL_DOUBT if top_level < _LEVEL else 1.0
            # A model may take the long quiet between very slow beats for artefact.
            artefact = 0.0 if self._since_plain < _PLAIN_SECONDS else outputs[self._artefact]
            if self._is_closed(doubt * artefact):
                fault = fault or MOTION
        if vf > _VF_POSSIBLE and top_level >= _LEVEL and self._are_wide_beats(reading.heart_rate):
            vf = 0.0
        vf_likely = vf > _VF_LIKELY and reading.has_waves
        if vf_likely and fault == NO_BEATS:  # fine fibrillation has no beats either
            fault = None
        if fault is not None:
            return Assessment(fault, False, False)
        af = 0.0 if self._af is None else newest.item(min(_AF_LEVEL, top_level) - 1, self._af)
        return Assessment(None, vf_likely, vf > _VF_POSSIBLE, af < _AF_GONE)

    def _are_wide_beats(self, heart_rate: Optional[float]) -> bool:
        """Whether the waves are slow, steady and counted as beats, which `tachy` can tell of."""
        per_minute = steady_rate(np.concatenate(self._signals), len(self._signals[0]))
        if per_minute is None or heart_rate is None:
            return False
        return per_minute < _FASTEST_WIDE_BEATS and abs(heart_rate / per_minute - 1) < _MISCOUNT

    def _is_closed(self, artefact: float) -> bool:
        if self._closed_for is None:
            if artefact > _ARTEFACT_LIKELY:
                self._closed_for, self._opens_below = _SECONDS_PER_PROOF, _ARTEFACT_UNLIKELY
        else:
            self._streak = self._streak + 1 if artefact < self._opens_below else 0
            needed = min(1 + self._closed_for // _SECONDS_PER_PROOF, _MOST_SECONDS_TO_OPEN)
            self._closed_for += 1
            if self._streak >= needed:
                self._closed_for, self._streak = None, 0
        return self._closed_for is not None
