"""Gather the evidence that the table of rhythms and findings reads, live and for a summary."""

import math
from collections import defaultdict
from typing import Dict, List, Mapping, NamedTuple, Optional, Tuple

from edge.analysis.beats import Detection, Heartbeat, time_of
from edge.analysis.intervals import NAMES, IntervalMeter
from edge.analysis.rhythms import (
    FINDINGS,
    PAUSE,
    RHYTHMS,
    SINUS,
    SUSTAINED,
    WITH_P_WAVES,
    WITHOUT_INTERVALS,
    Evidence,
    goes_with,
    is_uneven,
)
from edge.events import Intervals

_RECENT = 10.0  # seconds: as much as a resting ECG shows
_FEWEST_FOR_PATTERN = 12  # beats that are kept however old, so that slow trigeminy fits
_FEWEST_BEATS = 3  # for a rate or a shape
_FEWEST_FOR_SPREAD = 5  # sinus intervals
_RAREST_ECTOPY = 0.002  # of a stream's beats. Below it, they are as likely mistakes as not.
# A faster heart conducts sooner (Soliman and Rautaharju, 2012): ms for each beat a minute.
_PR_SLOPE, _USUAL_RATE = 0.26, 70
_EPISODIC = ("bigeminy", "trigeminy", "pause")  # a summary names them if any episode did
_LASTING = ("block-1", "bundle-branch-block")  # and these if enough seconds did:
_LEAST_SHARE = 0.1  # SUSTAINED, and so much of the time that has a rhythm
_NAN, _INFINITY = math.nan, math.inf

_KINDS: List[Optional[str]] = [row.kind for row in RHYTHMS.values()]
_RHYTHMS_BY_KIND = {
    k: [(x, row.when) for x, row in RHYTHMS.items() if k == row.kind] for k in _KINDS
}
_FINDINGS_BY_KIND = {
    k: [(x, row.when) for x, row in FINDINGS.items() if k in row.within] for k in _KINDS
}


class Description(NamedTuple):
    """The fields of a `Decision` or a `Summary` that have these names."""

    rhythm: Optional[str] = None
    findings: Tuple[str, ...] = ()
    intervals: Optional[Intervals] = None


Described = Tuple[Optional[str], Tuple[str, ...], Optional[Intervals]]  # the same, sooner made


class Totals:
    """What a whole stream has shown."""

    def __init__(self) -> None:
        self.seconds: Dict[str, int] = defaultdict(int)  # by finding
        self.labels: Dict[str, int] = defaultdict(int)
        self.meter = IntervalMeter()
        self.bundle_block = 0.0  # the sum over the conducted beats
        self.evenness_known = self.uneven = 0  # seconds

    def overall(
        self,
        kind: Optional[str],
        rate: Optional[float],
        label: Optional[str],
        episodes: Mapping[str, float],
    ) -> Description:
        """The whole stream, with this kind of rhythm by its mean probabilities, and this label.

        `episodes` holds their seconds by name.
        """
        kinds = dict.fromkeys(_KINDS, 0.0)
        for name, row in RHYTHMS.items():
            kinds[row.kind] += episodes.get(name, 0)
        # A mean over several rhythms may give a name that none of them has.
        sustained = sorted((x for x in kinds if kinds[x] >= SUSTAINED), key=lambda x: -kinds[x])
        kind = next((each for each in sustained if each and goes_with(label, each)), kind)
        intervals = _fitting(self.meter.overall(), sustained[0] if sustained else kind)
        evidence = self._evidence(rate, intervals["pr"])
        rhythm = _rhythm_of(kind, evidence)
        if kind in sustained:
            names = [name for name, row in RHYTHMS.items() if row.kind == kind]
            rhythm = max(names, key=lambda name: episodes.get(name, 0))
        elif rhythm == "sinus" and self.uneven > self.evenness_known / 2:
            rhythm = "sinus-arrhythmia"
        enough = max(SUSTAINED, _LEAST_SHARE * sum(kinds.values()))
        present = {name for each in (kind, *sustained) for name in _findings_of(each, evidence)}
        present.update(name for name in _EPISODIC if name in episodes)
        present.update(name for name in _LASTING if self.seconds[name] >= enough)
        return Description(rhythm, tuple(name for name in FINDINGS if name in present), intervals)

    def _evidence(self, rate: Optional[float], pr: Optional[float]) -> Evidence:
        labels = self.labels
        fewest = max(1, _RAREST_ECTOPY * sum(labels.values()))
        conducted = labels["N"] + labels["S"]
        seen = Evidence()
        seen.heart_rate, seen.adjusted_pr = round(rate) if rate else _NAN, _adjusted(pr, rate)
        seen.premature_beats = labels["S"] if labels["S"] >= fewest else 0
        seen.ventricular_beats = labels["V"] if labels["V"] >= fewest else 0
        seen.ventricular_run = 0
        seen.bundle_block = self.bundle_block / conducted if conducted >= _FEWEST_BEATS else _NAN
        return seen


class Describer:
    """Follows one stream, a second at a time, in constant memory."""

    def __init__(self) -> None:
        self.totals = Totals()
        self._beats: List[Heartbeat] = []
        self._meter = self.totals.meter
        self._sinus_since = 0.0
        self._silence = self._silent_at = 0.0

    def forget(self) -> None:
        """For a second of VF, which is no pause, and has neither findings nor intervals."""
        self._beats = []
        self._meter.forget()
        self._silence = 0.0

    def note_silence(self, t: float, seconds: float) -> None:
        """The heart has been still for so long. The beat that ends this may be lost in noise."""
        self._silence, self._silent_at = seconds, t

    def doubt_gap(self, found: Detection) -> None:
        """Noise may have hidden a beat before these, so a long interval is no pause."""
        if found.beats and self._beats and found.beats[0].t - self._beats[-1].t >= PAUSE:
            self._beats = []

    def withhold(self, is_pause: bool) -> Described:
        """For a second with no verdict. Unless it lies in a pause, it may hide beats."""
        if not is_pause:
            self._beats = []
        return None, (), dict.fromkeys(NAMES)

    def add(self, kind: Optional[str], found: Detection) -> None:
        """Take new beats and waves, which fell in this `kind_of_rhythm`."""
        self._meter.add(found, kind in WITH_P_WAVES)
        self._beats.extend(found.beats)
        for beat in found.beats:
            self.totals.labels[beat.label if kind == SINUS or beat.label != "S" else "N"] += 1
            self.totals.bundle_block += beat.bundle_block * (beat.label in ("N", "S"))
        oldest = found.certain_until - _RECENT
        while len(self._beats) > _FEWEST_FOR_PATTERN and time_of(self._beats[0]) < oldest:
            self._beats.pop(0)

    def describe(
        self, kind: Optional[str], found: Detection, rate: Optional[float], alarm: Optional[str]
    ) -> Described:
        """`add` a second's beats and waves, and describe that second.

        `alarm` is the rhythm that one has found, as it does sooner than the fused levels.
        """
        kind = alarm or kind
        self.add(kind, found)
        intervals = _fitting(self._meter.recent(), kind)
        if kind != SINUS:
            self._sinus_since = found.certain_until
        silence = self._silence if found.certain_until - self._silent_at < _RECENT else 0.0
        evidence = self._evidence(rate, intervals["pr"], silence)
        rhythm, findings = alarm or _rhythm_of(kind, evidence), _findings_of(kind, evidence)
        for name in findings:
            if name in _LASTING:
                self.totals.seconds[name] += 1
        if kind == SINUS and evidence.spread >= 0:
            self.totals.evenness_known += 1
            self.totals.uneven += is_uneven(evidence)
        return rhythm, findings, intervals

    def _evidence(self, rate: Optional[float], pr: Optional[float], silence: float) -> Evidence:
        premature = ventricular = conducted = run = longest_run = sinus_count = 0
        bundle_block = sinus_sum = sinus_high = 0.0
        sinus_low, longest, before = _INFINITY, silence, None
        for beat in self._beats:
            premature += beat.label == "S"
            ventricular += beat.label == "V"
            run = run + 1 if beat.is_ventricular else 0
            longest_run = max(run, longest_run)
            if beat.label in ("N", "S"):
                conducted, bundle_block = conducted + 1, bundle_block + beat.bundle_block
            if before is not None:
                interval = beat.t - before.t
                longest = max(interval, longest)
                if before.label == "N" and beat.label == "N" and before.t > self._sinus_since:
                    sinus_count, sinus_sum = sinus_count + 1, sinus_sum + interval
                    sinus_low, sinus_high = min(interval, sinus_low), max(interval, sinus_high)
            before = beat
        seen = Evidence()
        seen.premature_beats, seen.ventricular_beats = premature, ventricular
        seen.every_second, seen.every_third = _series(self._beats, 1), _series(self._beats, 2)
        seen.ventricular_run, seen.longest_interval = longest_run, longest
        seen.adjusted_pr = _adjusted(pr, rate)
        if rate and len(self._beats) >= _FEWEST_BEATS:
            seen.heart_rate = round(rate)
        if sinus_count >= _FEWEST_FOR_SPREAD:
            seen.spread = sinus_high - sinus_low
            seen.relative_spread = seen.spread / (sinus_sum / sinus_count)
        if conducted >= _FEWEST_BEATS:
            seen.bundle_block = bundle_block / conducted
        return seen


def _rhythm_of(kind: Optional[str], evidence: Evidence) -> Optional[str]:
    for name, holds in _RHYTHMS_BY_KIND.get(kind, ()):
        if holds(evidence):
            return name
    return None


def _findings_of(kind: Optional[str], evidence: Evidence) -> Tuple[str, ...]:
    return tuple([name for name, holds in _FINDINGS_BY_KIND.get(kind, ()) if holds(evidence)])


def _fitting(intervals: Intervals, kind: Optional[str]) -> Intervals:
    """Without those that mean nothing in this kind of rhythm."""
    if kind in WITHOUT_INTERVALS:
        return dict.fromkeys(NAMES)
    return intervals if kind in WITH_P_WAVES else {**intervals, "pr": None}


def _adjusted(pr: Optional[float], rate: Optional[float]) -> float:
    """The PR interval that this heart would have at the usual rate."""
    return pr + _PR_SLOPE * (round(rate) - _USUAL_RATE) if pr and rate else _NAN


def _series(beats: List[Heartbeat], between: int) -> int:
    """How many V have come with so many N between them, and nothing since that breaks that."""
    count = normal = 0
    for beat in beats:
        if beat.is_ventricular:
            count, normal = count + 1 if normal == between else 1, 0
        elif beat.label == "N" and normal < between:
            normal += 1
        else:
            count = 0
    return count
