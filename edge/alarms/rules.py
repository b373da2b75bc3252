"""When each alarm starts and ends. docs/rhythms.md gives the rules in words."""

from functools import partial
from typing import List, Mapping, NamedTuple, Optional, Sequence, Set, Tuple

from edge.alarms.table import ALARMS
from edge.events import NO_BEATS, NOISY_REASONS, Alarm
from edge.heart.beats import Heartbeat
from edge.heart.rate import LONG_PAUSE, Pulse

# The CinC Challenge 2015 defines a bedside monitor's alarms by 17, 5 and 5 beats. Ours are known
# up to two seconds late, so the rate alarms leave out those that come in that time.
_TACHY_BEATS, _BRADY_BEATS, _VT_BEATS = 12, 4, 5
_VT_RATE = 100  # a minute
_RATE_MARGIN = 5.0  # beats a minute that a rate must come back by
_BEATS_TO_RECOVER, _BEATS_TO_END_VF = 3, 2

_VF_LIKELY, _VF_POSSIBLE = 0.5, 0.25  # the probabilities that start the alarm, and hold it
_VT_LIKELY = 0.85

# Seconds.
_VF_ONSET, _VF_END = 2, 16  # the gain and then the gate need as long after a burst of artefact
_SHORTEST_ESCAPE = 1  # between ventricular beats that are a rhythm, and no part of an arrest
_LONGEST_TACHY_COUNT = 7  # so that a low limit rings as soon as a high one
_TACHY_LAPSE = 2  # without a beat, after which a fast rate no longer counts
_VT_LEAD = 3  # for which a run has lasted when the model alone is sure of it
_RATE_END, _VT_END = 5, 5
_AF_END = 10
_NO_SIGNAL_END = 3
_LAPSE = 1  # for which a condition that is building up may fail, and still count on
_AF_LAPSE = 3


# How an alarm changes. Asystole gives way to VF.
ENDS, STARTS, GIVES_WAY = "ends", "starts", "gives-way"


def message_of(
    name: str, how: str, limits: Mapping[str, float], senses_contact: bool = True
) -> str:
    """What an alarm says when it changes."""
    if how != STARTS:
        return (
            ALARMS[name].end_message if how == ENDS else "Ventricular fibrillation is seen instead."
        )
    message = ALARMS[name].start_message.format(limit=limits.get(name))
    if name != "asystole":
        return message
    if senses_contact:
        return f"{message}. Check the wearer."
    return f"{message}, or a loose lead. Check the wearer, then the electrodes."


class Observation(NamedTuple):
    """What the alarms know of the second that ends at `t`, besides the pulse."""

    t: float
    label: Optional[str]
    fault: Optional[str]
    new_beats: Sequence[Heartbeat]
    vf: float = 0.0  # its probability in the last four seconds
    vt: float = 0.0  # in the last two

    @property
    def vf_likely(self) -> bool:
        """Whether the waves are to be taken for fibrillation, and not for beats."""
        return self.vf > _VF_LIKELY


class _Latch:
    """An alarm that starts after `onset` seconds of its condition, and ends after `end` without."""

    def __init__(
        self, name: str, limits: Mapping[str, float], onset: float, end: int, lapse: int = 0
    ) -> None:
        self.active = False
        self._name, self._message = name, partial(message_of, name, limits=limits)
        self._onset, self._end, self._lapse = onset, end, lapse
        self._held = self._failed = 0
        self._since = 0.0

    @property
    def is_fresh(self) -> bool:
        """Whether it sounds, and its condition held in the last second."""
        return self.active and not self._failed

    def update(
        self, t: float, since: Optional[float], changes: List[Alarm], overruled: bool = False
    ) -> None:
        """Take the second that ends at `t`, and since when the condition holds, if it does.

        If `overruled`, the alarm ends at once.
        """
        if since is not None and not overruled:
            if not self._held:
                self._since = since
            self._held, self._failed = self._held + 1, 0
            if not self.active and self._held >= self._onset:
                self.active = True
                changes.append(Alarm(t, self._name, True, self._since, self._message(STARTS)))
        elif self._held:
            self._failed += 1
            if overruled or self._failed >= (self._end if self.active else self._lapse + 1):
                if self.active:
                    ceased = t - self._failed
                    changes.append(Alarm(t, self._name, False, ceased, self._message(ENDS)))
                self.active, self._held = False, 0


def af_latch(limits: Mapping[str, float]) -> _Latch:
    """The `af` alarm, which an imported model may ring in place of the rhythm model."""
    return _Latch("af", limits, limits["af"], _AF_END, _AF_LAPSE)


class _Asystole:
    """Once it sounds, only beats or VF end it: losing the signal is no sign of life."""

    def __init__(self, limits: Mapping[str, float], senses_contact: bool) -> None:
        self.active = False
        self._limit = limits["asystole"]
        self._beats: List[Heartbeat] = []
        self._message = partial(
            message_of, "asystole", limits=limits, senses_contact=senses_contact
        )

    def update(self, seen: Observation, pulse: Pulse, in_vf: bool, changes: List[Alarm]) -> None:
        t = seen.t
        if in_vf:
            if self.active:
                self.active = False
                changes.append(Alarm(t, "asystole", False, t, self._message(GIVES_WAY)))
        elif pulse.silence >= self._limit:
            self._beats = []
            if not self.active:
                self.active = True
                message = self._message(STARTS)
                changes.append(Alarm(t, "asystole", True, pulse.silent_since, message))
        elif self.active:
            self._beats = [] if seen.fault else [*self._beats, *seen.new_beats]
            if len(self._beats) >= _BEATS_TO_RECOVER:
                self.active = False
                changes.append(Alarm(t, "asystole", False, self._beats[0].t, self._message(ENDS)))


class Alarms:
    """The alarms of one stream. `limits` come from `checked_limits`."""

    def __init__(self, limits: Mapping[str, float], senses_contact: bool) -> None:
        self._slowest, self._fastest = limits["brady"], limits["tachy"]
        self._asystole = _Asystole(limits, senses_contact)
        self._vf = _Latch("vf", limits, _VF_ONSET, _VF_END, _LAPSE)
        self._vt = _Latch("vt", limits, 1, _VT_END)
        self._tachy = _Latch("tachy", limits, 1, _RATE_END)
        self._brady = _Latch("brady", limits, 1, _RATE_END)
        self._af = af_latch(limits)
        self._no_signal = _Latch("no-signal", limits, limits["no-signal"], _NO_SIGNAL_END)
        self._beats_since_vf, self._last_beat = 0, 0.0
        self._rang: Set[str] = set()

    @property
    def in_vf(self) -> bool:
        """Whether that alarm sounds."""
        return self._vf.active

    @property
    def rhythm(self) -> Optional[str]:
        """VF while its alarm sounds, and VT in the seconds that its run grows."""
        return "vf" if self._vf.active else "vt" if self._vt.is_fresh else None

    def rang(self) -> Tuple[str, ...]:
        """The alarms that have started so far, the most urgent first."""
        return tuple(name for name in ALARMS if name in self._rang)

    def update(self, seen: Observation, pulse: Pulse) -> Tuple[Alarm, ...]:
        """Take a second, and return the alarms that start or end with it."""
        changes: List[Alarm] = []
        t, beats, tachy, brady = seen.t, list(pulse.beats), self._tachy, self._brady

        def now_if(holds: bool) -> Optional[float]:
            return t - 1 if holds else None

        self._update_vf(seen, changes)
        self._asystole.update(seen, pulse, self._vf.active, changes)
        arrested = self._vf.active or self._asystole.active
        self._vt.update(t, _vt_since(seen, beats), changes, arrested)
        fastest = self._fastest - _RATE_MARGIN * tachy.active
        tachy.update(t, _fast_since(beats, pulse.certain_until, fastest), changes, arrested)
        slowest = self._slowest + _RATE_MARGIN * brady.active
        brady.update(t, _slow_since(beats, slowest), changes, arrested)
        self._af.update(t, now_if(seen.label == "af"), changes, arrested)
        is_explained = seen.fault == NO_BEATS or (arrested and seen.fault in NOISY_REASONS)
        is_lost = seen.fault is not None and not (is_explained or seen.new_beats)
        self._no_signal.update(t, now_if(is_lost), changes)
        self._rang.update([alarm.name for alarm in changes])
        return tuple(changes)

    def _update_vf(self, seen: Observation, changes: List[Alarm]) -> None:
        """An episode may pass through artefact or VT, so only beats or silence end it soon."""
        # Flutter lies between VT and VF, and the model shares it out between them.
        probability = seen.vf + min(seen.vf, seen.vt)
        holds = probability > (_VF_POSSIBLE if self._vf.active else _VF_LIKELY)
        for beat in seen.new_beats:
            is_escape = _SHORTEST_ESCAPE < beat.t - self._last_beat < LONG_PAUSE
            self._beats_since_vf += is_escape or beat.label not in ("V", "F")
            self._last_beat = beat.t
        if holds:
            self._beats_since_vf = 0
        is_over = self._beats_since_vf >= _BEATS_TO_END_VF or seen.fault == NO_BEATS
        since = seen.t - 1 if holds else None
        self._vf.update(seen.t, since, changes, self._vf.active and is_over and not holds)


def _rate_of(beats: Sequence[Heartbeat]) -> float:
    return 60 * (len(beats) - 1) / (beats[-1].t - beats[0].t)


def _vt_since(seen: Observation, beats: List[Heartbeat]) -> Optional[float]:
    """A run of fast ventricular beats has just grown, or the model is sure of one under way."""
    if seen.fault is not None:
        return None
    for end in range(max(len(beats) - len(seen.new_beats) + 1, _VT_BEATS), len(beats) + 1):
        run = beats[end - _VT_BEATS : end]
        if all(beat.label in ("V", "F") for beat in run) and _rate_of(run) > _VT_RATE:
            return run[0].t
    # The model sees a second beyond the newest beat that it has marked.
    is_under_way = not beats or beats[-1].label == "V"
    return max(seen.t - _VT_LEAD, 0) if is_under_way and seen.vt > _VT_LIKELY else None


def _fast_since(beats: List[Heartbeat], now: float, limit: float) -> Optional[float]:
    count = min(_TACHY_BEATS, 1 + int(_LONGEST_TACHY_COUNT * limit / 60))
    if len(beats) < count or now - beats[-1].t > _TACHY_LAPSE or _rate_of(beats[-count:]) <= limit:
        return None
    return beats[-count].t


def _slow_since(beats: List[Heartbeat], limit: float) -> Optional[float]:
    """One pause among beats at the usual pace is no bradycardia, however it lowers their mean."""
    run = beats[-_BRADY_BEATS:]
    slow = [first.t for first, later in zip(run, run[1:]) if later.t - first.t > 60 / limit]
    return slow[0] if len(run) == _BRADY_BEATS and len(slow) > 1 and _rate_of(run) < limit else None
