"""When each alarm starts and ends. docs/alarms.md gives the rules in words."""

from typing import List, Mapping, Optional, Tuple

from edge.alarms.table import ALARMS
from edge.events import NO_BEATS, NOISY_REASONS, Alarm
from edge.quality.model_gate import Assessment
from edge.quality.signal_gate import Reading

_RATE_MARGIN = 5.0  # beats a minute that a rate must come back by
_BEATS_TO_RECOVER = 3

# Seconds.
_VF_ONSET, _VF_END = 3, 3
_RATE_ONSET, _RATE_END = 6, 5  # later than vf, whose waves may be counted as beats
_AF_END = 10
_NO_SIGNAL_END = 3
_LAPSE = 1  # for which a condition that is building up may fail, and still count on
_AF_LAPSE = 3


class _Latch:
    """An alarm that starts after `onset` seconds of its condition, and ends after `end` without."""

    def __init__(
        self, name: str, limits: Mapping[str, float], onset: float, end: int, lapse: int = 0
    ) -> None:
        self.active = False
        self._name, self._kind = name, ALARMS[name]
        self._message = self._kind.start_message.format(limit=limits.get(name))
        self._onset, self._end, self._lapse = onset, end, lapse
        self._held = self._failed = 0
        self._since = 0.0

    def update(self, t: float, holds: bool, changes: List[Alarm], overruled: bool = False) -> None:
        """Take the second that ends at `t`. If `overruled`, the alarm ends at once."""
        if holds and not overruled:
            if not self._held:
                self._since = t - 1
            self._held, self._failed = self._held + 1, 0
            if not self.active and self._held >= self._onset:
                self.active = True
                changes.append(Alarm(t, self._name, True, self._since, self._message))
        elif self._held:
            self._failed += 1
            if overruled or self._failed >= (self._end if self.active else self._lapse + 1):
                if self.active:
                    ceased = t - self._failed
                    changes.append(Alarm(t, self._name, False, ceased, self._kind.end_message))
                self.active, self._held = False, 0


class _Asystole:
    """Once it sounds, only beats or VF end it: losing the signal is no sign of life."""

    def __init__(self, limit: float, senses_contact: bool) -> None:
        self.active = False
        self._limit = limit
        self._beats: List[float] = []
        self._message = ALARMS["asystole"].start_message.format(limit=limit) + (
            ". Check the wearer."
            if senses_contact
            else ", or a loose lead. Check the wearer, then the electrodes."
        )

    def update(
        self, t: float, reading: Reading, assessment: Assessment, in_vf: bool, changes: List[Alarm]
    ) -> None:
        if in_vf:
            if self.active:
                self.active = False
                changes.append(Alarm(t, "asystole", False, t, "It is taken for fibrillation now."))
        elif reading.silence >= self._limit:
            self._beats = []
            if not self.active and not assessment.vf_likely:
                self.active = True
                changes.append(Alarm(t, "asystole", True, reading.silent_since, self._message))
        elif self.active:
            self._beats = [] if assessment.fault else [*self._beats, *reading.beats]
            if len(self._beats) >= _BEATS_TO_RECOVER:
                self.active = False
                message = ALARMS["asystole"].end_message
                changes.append(Alarm(t, "asystole", False, self._beats[0], message))


class Alarms:
    """The alarms of one stream. `limits` come from `checked_limits`."""

    def __init__(self, limits: Mapping[str, float], senses_contact: bool) -> None:
        self._slowest, self._fastest = limits["brady"], limits["tachy"]
        self._asystole = _Asystole(limits["asystole"], senses_contact)
        self._vf = _Latch("vf", limits, _VF_ONSET, _VF_END, _LAPSE)
        self._tachy = _Latch("tachy", limits, _RATE_ONSET, _RATE_END, _LAPSE)
        self._brady = _Latch("brady", limits, _RATE_ONSET, _RATE_END, _LAPSE)
        self._af = _Latch("af", limits, limits["af"], _AF_END, _AF_LAPSE)
        self._no_signal = _Latch("no-signal", limits, limits["no-signal"], _NO_SIGNAL_END)

    @property
    def in_vf(self) -> bool:
        """Whether that alarm sounds."""
        return self._vf.active

    def update(
        self, t: float, label: Optional[str], reading: Reading, assessment: Assessment
    ) -> Tuple[Alarm, ...]:
        """Take the second that ends at `t`, and return the alarms that start or end with it."""
        changes: List[Alarm] = []
        fault, vf_likely, vf_possible, af_gone = assessment
        vf, tachy, brady = self._vf, self._tachy, self._brady
        vf.update(t, vf_possible if vf.active else vf_likely, changes)
        self._asystole.update(t, reading, assessment, vf.active, changes)

        arrested = vf.active or self._asystole.active
        rate = None if vf_likely else reading.heart_rate
        is_fast = rate is not None and rate > self._fastest - _RATE_MARGIN * tachy.active
        is_slow = rate is not None and rate < self._slowest + _RATE_MARGIN * brady.active
        tachy.update(t, is_fast, changes, arrested)
        brady.update(t, is_slow, changes, arrested)
        self._af.update(t, label == "af" and not af_gone, changes, arrested)
        is_explained = fault == NO_BEATS or (self._asystole.active and fault in NOISY_REASONS)
        self._no_signal.update(
            t, fault is not None and not (is_explained or reading.beats), changes
        )
        return tuple(changes)
