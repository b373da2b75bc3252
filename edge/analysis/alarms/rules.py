"""When each alarm starts and ends. docs/rhythms.md gives the rules in words."""

from typing import Callable, List, Mapping, NamedTuple, Optional, Set, Tuple

from edge.analysis.alarms.table import ALARMS
from edge.analysis.beats import Heartbeat, Pulse
from edge.analysis.rhythms import LONG_PAUSE
from edge.events import NO_BEATS, NOISY_REASONS, Alarm

# The CinC Challenge 2015 defines a bedside monitor's alarms by 17, 5 and 5 beats. Ours are known
# up to two seconds late, so the rate alarms leave out those that come in that time.
_TACHY_BEATS, _BRADY_BEATS, _VT_BEATS = 12, 4, 5
_VT_RATE = 100  # a minute
_RATE_MARGIN = 5.0  # beats a minute that a rate must come back by
_BEATS_TO_RECOVER, _BEATS_TO_END_VF = 3, 2

_VF_LIKELY, _VF_POSSIBLE = 0.5, 0.25  # the probabilities that start the alarm, and hold it
_VF_SURE = 0.8  # on validation patients real VF soon passes it, and artefact seldom
_VT_LIKELY = 0.85

# Seconds.
_SHORTEST_ESCAPE = 1  # between ventricular beats that are a rhythm, and no part of an arrest
_LONGEST_TACHY_COUNT = 7  # so that a low limit rings as soon as a high one
_TACHY_LAPSE = 2  # without a beat, after which a fast rate no longer counts
_SURE_ONSET, _LIKELY_ONSET = 2, 6  # of VF, whose alarm must sound within 10
_VT_LEAD = 3  # for which a run has lasted when the model alone is sure of it


class Observation:
    """What the alarms know of the second that ends at `t`."""

    def __init__(self, t: float, fault: Optional[str], pulse: Pulse) -> None:
        self.t, self.fault, self.pulse = t, fault, pulse
        self.label: Optional[str] = None
        self.new_beats: List[Heartbeat] = []  # with which `pulse.beats` end
        self.seen_beats: List[Heartbeat] = []  # those, or what a trunk has found in artefact
        self.vf = 0.0  # its probability in the last four seconds
        self.vt = 0.0  # in the last two
        self.is_arrested = False  # whether `vf` or `asystole` sounds

    def is_vf_likely(self) -> bool:
        """Whether the waves are to be taken for fibrillation, and not for beats."""
        return self.vf > _VF_LIKELY

    def vf_or_flutter(self) -> float:
        """Flutter lies between VT and VF, and the model shares it out between them."""
        return self.vf + min(self.vf, self.vt)


class Rule(NamedTuple):
    """An alarm's condition, and the seconds that it takes to start and to end."""

    # Since when the condition holds, or None. It gets the second and the alarm's latch.
    since: Callable[[Observation, "Latch"], Optional[float]]
    end: int
    onset: Optional[int] = 1  # None stands for the alarm's limit
    lapse: int = 0  # for which a condition that is building up may fail, and still count on
    sounds_in_arrest: bool = False


def _vf_since(seen: Observation, latch: "Latch") -> Optional[float]:
    least = _VF_POSSIBLE if latch.active else _VF_LIKELY
    return seen.t - 1 if seen.vf_or_flutter() > least else None


def _vt_since(seen: Observation, latch: "Latch") -> Optional[float]:
    """A run of fast ventricular beats has just grown, or the model is sure of one under way."""
    if seen.fault is not None:
        return None
    beats, run = seen.pulse.beats, 0
    for at in range(max(len(beats) - len(seen.new_beats) - _VT_BEATS + 1, 0), len(beats)):
        run = run + 1 if beats[at].is_ventricular else 0
        if run >= _VT_BEATS and _rate_of(beats[at + 1 - _VT_BEATS : at + 1]) > _VT_RATE:
            return beats[at + 1 - _VT_BEATS].t
    # The model sees a second beyond the newest beat that it has found.
    is_under_way = seen.vt > _VT_LIKELY and (not beats or beats[-1].label == "V")
    return max(seen.t - _VT_LEAD, 0.0) if is_under_way else None


def _fast_since(seen: Observation, latch: "Latch") -> Optional[float]:
    limit = latch.limit - _RATE_MARGIN * latch.active
    count = min(_TACHY_BEATS, 1 + int(_LONGEST_TACHY_COUNT * limit / 60))
    run = seen.pulse.beats[-count:]
    if len(run) < count or _rate_of(run) <= limit:
        return None
    return run[0].t if seen.pulse.certain_until - run[-1].t <= _TACHY_LAPSE else None


def _slow_since(seen: Observation, latch: "Latch") -> Optional[float]:
    """One pause among beats at the usual pace is no bradycardia, however it lowers their mean."""
    limit, run = latch.limit + _RATE_MARGIN * latch.active, seen.pulse.beats[-_BRADY_BEATS:]
    if len(run) < _BRADY_BEATS or _rate_of(run) >= limit:
        return None
    slow = [first.t for first, later in zip(run, run[1:]) if later.t - first.t > 60 / limit]
    return slow[0] if len(slow) > 1 else None


def _af_since(seen: Observation, latch: "Latch") -> Optional[float]:
    return seen.t - 1 if seen.label == "af" else None


def _lost_since(seen: Observation, latch: "Latch") -> Optional[float]:
    if seen.fault is None or seen.new_beats:
        return None
    is_explained = seen.fault == NO_BEATS or (seen.is_arrested and seen.fault in NOISY_REASONS)
    return None if is_explained else seen.t - 1


def _rate_of(beats: List[Heartbeat]) -> float:
    first, last = beats[0], beats[-1]
    return 60 * (len(beats) - 1) / (last.t - first.t)


# One for each row of ALARMS but asystole, which no count of seconds ends.
RULES = {
    # The gain and then the gate need 16 s after a burst of artefact.
    "vf": Rule(_vf_since, end=16, onset=_LIKELY_ONSET, lapse=1),
    "vt": Rule(_vt_since, end=5),
    "tachy": Rule(_fast_since, end=5),
    "brady": Rule(_slow_since, end=5),
    "af": Rule(_af_since, onset=None, end=10, lapse=3),
    "no-signal": Rule(_lost_since, onset=None, end=3, sounds_in_arrest=True),
}


class Latch:
    """The state of one alarm, which starts and ends as its rule says."""

    def __init__(self, name: str, limits: Mapping[str, float]) -> None:
        self.name, self.limit, self.active = name, limits.get(name, 0), False
        self.since, self._end, onset, self._lapse, self.sounds_in_arrest = RULES[name]
        self._onset = self.limit if onset is None else onset
        self._held = self._failed = 0
        self._began = 0.0

    def is_fresh(self) -> bool:
        """Whether it sounds, and its condition held in the last second."""
        return self.active and not self._failed

    def update(
        self,
        t: float,
        since: Optional[float],
        changes: List[Alarm],
        overruled: bool,
        is_sure: bool = False,
    ) -> None:
        """Take the second that ends at `t`, and since when the condition holds, if it does.

        If `overruled`, the alarm ends at once. If the condition `is_sure`, it starts sooner.
        """
        if since is not None and not overruled:
            if not self._held:
                self._began = since
            self._held, self._failed = self._held + 1, 0
            if not self.active and self._held >= (_SURE_ONSET if is_sure else self._onset):
                self.active = True
                message = ALARMS[self.name].start_message.format(limit=self.limit)
                changes.append(Alarm(t, self.name, True, self._began, message))
        elif self._held:
            self._failed += 1
            if overruled or self._failed >= (self._end if self.active else self._lapse + 1):
                if self.active:
                    ceased, message = t - self._failed, ALARMS[self.name].end_message
                    changes.append(Alarm(t, self.name, False, ceased, message))
                self.active, self._held = False, 0


class _Asystole:
    """Once it sounds, only beats or VF end it: losing the signal is no sign of life."""

    def __init__(self, limit: float, senses_contact: bool) -> None:
        self.active, self._limit = False, limit
        self._beats: List[Heartbeat] = []
        advice = ", or a loose lead. Check the wearer, then the electrodes."
        self._message = ALARMS["asystole"].start_message.format(limit=limit)
        self._message += ". Check the wearer." if senses_contact else advice

    def update(self, seen: Observation, in_vf: bool, changes: List[Alarm]) -> None:
        t, pulse = seen.t, seen.pulse
        if in_vf:
            if self.active:
                self.active, message = False, "Ventricular fibrillation is seen instead."
                changes.append(Alarm(t, "asystole", False, t, message))
        elif pulse.silence >= self._limit:
            self._beats = []
            if not self.active:
                self.active = True
                changes.append(Alarm(t, "asystole", True, pulse.silent_since, self._message))
        elif self.active:
            recent = [beat for beat in self._beats if beat.t > t - _BEATS_TO_RECOVER * LONG_PAUSE]
            self._beats = recent + seen.seen_beats
            if len(self._beats) >= _BEATS_TO_RECOVER:
                self.active, message = False, ALARMS["asystole"].end_message
                changes.append(Alarm(t, "asystole", False, self._beats[0].t, message))


class Alarms:
    """The alarms of one stream. `limits` come from `checked_limits`."""

    def __init__(self, limits: Mapping[str, float], senses_contact: bool) -> None:
        self._asystole = _Asystole(limits["asystole"], senses_contact)
        latches = {name: Latch(name, limits) for name in ALARMS if name != "asystole"}
        self.vf, self._vt = latches.pop("vf"), latches["vt"]
        self._others = list(latches.values())
        self._beats_since_vf, self._last_beat = 0, 0.0
        self._rang: Set[str] = set()

    def rhythm(self) -> Optional[str]:
        """VF while its alarm sounds, and VT in the seconds that its run grows."""
        return "vf" if self.vf.active else "vt" if self._vt.is_fresh() else None

    def rang(self) -> Tuple[str, ...]:
        """The alarms that have started so far, the most urgent first."""
        return tuple(name for name in ALARMS if name in self._rang)

    def update(self, seen: Observation) -> Tuple[Alarm, ...]:
        """Take a second, and return the alarms that start or end with it."""
        changes: List[Alarm] = []
        self._update_vf(seen, changes)
        self._asystole.update(seen, self.vf.active, changes)
        seen.is_arrested = self.vf.active or self._asystole.active
        for latch in self._others:
            overruled = seen.is_arrested and not latch.sounds_in_arrest
            latch.update(seen.t, latch.since(seen, latch), changes, overruled)
        for alarm in changes:
            self._rang.add(alarm.name)
        return tuple(changes)

    def _update_vf(self, seen: Observation, changes: List[Alarm]) -> None:
        """An episode may pass through artefact or VT, so only beats or silence end it soon."""
        since = self.vf.since(seen, self.vf)
        for beat in seen.new_beats:
            is_escape = _SHORTEST_ESCAPE < beat.t - self._last_beat < LONG_PAUSE
            self._beats_since_vf += is_escape or not beat.is_ventricular
            self._last_beat = beat.t
        if since is not None:
            self._beats_since_vf = 0
        is_over = self._beats_since_vf >= _BEATS_TO_END_VF or seen.fault == NO_BEATS
        overruled = self.vf.active and is_over and since is None
        self.vf.update(seen.t, since, changes, overruled, seen.vf_or_flutter() > _VF_SURE)
