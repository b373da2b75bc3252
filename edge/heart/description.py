"""Gather the evidence that the table of rhythms and findings reads, live and for a summary."""

import math
import re
from collections import Counter, deque
from typing import Counter as Counts
from typing import Deque, Dict, NamedTuple, Optional, Sequence, Tuple

from edge.events import Intervals
from edge.heart.beats import Found, Heartbeat
from edge.heart.intervals import NAMES, IntervalMeter, medians_of_counts, new_counts
from edge.heart.table import (
    FINDINGS,
    PAUSE,
    RHYTHMS,
    SINUS,
    WITH_P_WAVES,
    WITHOUT_INTERVALS,
    Evidence,
    findings_of,
    goes_with,
    holds,
    rhythm_of,
)

_RECENT = 10.0  # seconds: as much as a resting ECG shows
_FEWEST_FOR_PATTERN = 12  # beats that are kept however old, so that slow trigeminy fits
_FEWEST_BEATS = 3  # for a rate or a shape
_FEWEST_FOR_SPREAD = 5  # sinus intervals
_RAREST_ECTOPY = 0.002  # of a stream's beats. Below it, they are as likely mistakes as not.
# A faster heart conducts sooner (Soliman and Rautaharju, 2012): ms for each beat a minute.
_PR_SLOPE, _USUAL_RATE = 0.26, 70
_EPISODIC = ("bigeminy", "trigeminy", "pause")  # a summary names them if any second did
_LASTING = ("block-1", "bundle-branch-block")  # and these if enough seconds did:
_SUSTAINED, _LEAST_SHARE = 30, 0.1  # so many, and so much of those that got a rhythm


class Description(NamedTuple):
    """The fields of a `Decision` or a `Summary` that have these names."""

    rhythm: Optional[str] = None
    findings: Tuple[str, ...] = ()
    intervals: Optional[Intervals] = None


class Totals:
    """What a whole stream has shown."""

    def __init__(self) -> None:
        self.seconds: Counts[str] = Counter()  # by rhythm and by finding
        self.labels: Counts[str] = Counter()
        self.intervals = new_counts()
        self.bundle_block = 0.0  # the sum over the conducted beats
        self.evenness_known = self.uneven = 0  # seconds

    def overall(
        self, kind: Optional[str], rate: Optional[float], label: Optional[str]
    ) -> Description:
        """The whole stream, whose mean probabilities give this kind of rhythm and this label."""
        # A mean over several rhythms may give a name that none of them has.
        sustained = [each for each, seconds in self._kinds().most_common() if seconds >= _SUSTAINED]
        kind = next((each for each in sustained if goes_with(label, each)), kind)
        intervals = _fitting(medians_of_counts(self.intervals), kind)
        evidence = self._evidence(rate, intervals["pr"])
        rhythm = rhythm_of(kind, evidence)
        if kind in sustained:
            names = [name for name, row in RHYTHMS.items() if row.kind == kind]
            rhythm = max(names, key=self.seconds.__getitem__)
        elif rhythm == "sinus" and self.uneven > self.evenness_known / 2:
            rhythm = "sinus-arrhythmia"
        return Description(rhythm, self._findings([kind, *sustained], evidence), intervals)

    def burden(self) -> Dict[str, float]:
        """Each rhythm's share of the seconds that got one."""
        seconds = {name: self.seconds[name] for name in RHYTHMS if self.seconds[name]}
        return {name: count / sum(seconds.values()) for name, count in seconds.items()}

    def _kinds(self) -> Counts[str]:
        """The seconds of each kind of rhythm."""
        kinds: Counts[str] = Counter()
        for name, row in RHYTHMS.items():
            kinds[row.kind] += self.seconds[name]
        return kinds

    def _evidence(self, rate: Optional[float], pr: Optional[float]) -> Evidence:
        labels = self.labels
        fewest = max(1, _RAREST_ECTOPY * sum(labels.values()))
        conducted = labels["N"] + labels["S"]
        return Evidence(
            heart_rate=round(rate) if rate else math.nan,
            premature_beats=labels["S"] if labels["S"] >= fewest else 0,
            ventricular_beats=labels["V"] if labels["V"] >= fewest else 0,
            ventricular_run=0,
            adjusted_pr=_adjusted(pr, rate),
            bundle_block=self.bundle_block / conducted if conducted >= _FEWEST_BEATS else math.nan,
        )

    def _findings(self, kinds: Sequence[Optional[str]], evidence: Evidence) -> Tuple[str, ...]:
        enough = max(_SUSTAINED, _LEAST_SHARE * sum(self._kinds().values()))
        present = {name for kind in kinds for name in findings_of(kind, evidence)}
        present.update(name for name in _EPISODIC if self.seconds[name])
        present.update(name for name in _LASTING if self.seconds[name] >= enough)
        return tuple(name for name in FINDINGS if name in present)


class Describer:
    """Follows one stream, a second at a time, in constant memory."""

    def __init__(self) -> None:
        self.totals = Totals()
        self._beats: Deque[Heartbeat] = deque()
        self._meter = IntervalMeter(self.totals.intervals)
        self._sinus_since = 0.0
        self._silence = self._silent_at = 0.0

    def forget(self) -> None:
        """For a second of VF, which is no pause, and has neither findings nor intervals."""
        self._beats.clear()
        self._meter.forget()
        self._silence = 0.0

    def note_silence(self, t: float, seconds: float) -> None:
        """The heart has been still for so long. The beat that ends this may be lost in noise."""
        self._silence, self._silent_at = seconds, t

    def doubt_gap(self, found: Found) -> None:
        """Noise may have hidden a beat before these, so a long interval is no pause."""
        if found.beats and self._beats and found.beats[0].t - self._beats[-1].t >= PAUSE:
            self._beats.clear()

    def withhold(self, is_pause: bool) -> Description:
        """For a second with no verdict. Unless it lies in a pause, it may hide beats."""
        if not is_pause:
            self._beats.clear()
        return Description(intervals=dict.fromkeys(NAMES))

    def add(self, kind: Optional[str], found: Found) -> None:
        """Take new beats and waves, which fell in this `kind_of_rhythm`."""
        self._meter.add(found, has_p_waves=kind in WITH_P_WAVES)
        self._beats.extend(found.beats)
        for beat in found.beats:
            self.totals.labels[beat.label if kind == SINUS or beat.label != "S" else "N"] += 1
            self.totals.bundle_block += beat.bundle_block * (beat.label in "NS")
        oldest = found.certain_until - _RECENT
        while len(self._beats) > _FEWEST_FOR_PATTERN and self._beats[0].t < oldest:
            self._beats.popleft()

    def describe(
        self, kind: Optional[str], found: Found, rate: Optional[float], alarm: Optional[str] = None
    ) -> Description:
        """`add` a second's beats and waves, and describe that second.

        `alarm` is the rhythm that one has found, as it does sooner than the fused levels.
        """
        kind = alarm or kind
        self.add(kind, found)
        intervals = _fitting(self._meter.recent(), kind)
        if kind != SINUS:
            self._sinus_since = found.certain_until
        evidence = _evidence(list(self._beats), rate, intervals["pr"], self._sinus_since)
        if found.certain_until - self._silent_at < _RECENT:
            longest = max(evidence.longest_interval, self._silence)
            evidence = evidence._replace(longest_interval=longest)
        rhythm, findings = alarm or rhythm_of(kind, evidence), findings_of(kind, evidence)
        self.totals.seconds.update((rhythm, *findings) if rhythm else findings)
        if kind == SINUS and not math.isnan(evidence.spread):
            self.totals.evenness_known += 1
            self.totals.uneven += holds(RHYTHMS["sinus-arrhythmia"].when, evidence)
        return Description(rhythm, findings, intervals)


def _fitting(intervals: Intervals, kind: Optional[str]) -> Intervals:
    """Without those that mean nothing in this kind of rhythm."""
    if kind in WITHOUT_INTERVALS:
        return dict.fromkeys(NAMES)
    return intervals if kind in WITH_P_WAVES else {**intervals, "pr": None}


def _evidence(
    beats: Sequence[Heartbeat], rate: Optional[float], pr: Optional[float], sinus_since: float
) -> Evidence:
    pairs = [
        (later.t - first.t, first.label == later.label == "N" and first.t > sinus_since)
        for first, later in zip(beats, beats[1:])
    ]
    sinus = [interval for interval, is_sinus in pairs if is_sinus]
    spread = max(sinus) - min(sinus) if len(sinus) >= _FEWEST_FOR_SPREAD else math.nan
    conducted = [beat.bundle_block for beat in beats if beat.label in "NS"]
    labels = "".join([beat.label for beat in beats])
    return Evidence(
        round(rate) if rate and len(beats) >= _FEWEST_BEATS else math.nan,
        labels.count("S"),
        labels.count("V"),
        _series(labels, between=1),
        _series(labels, between=2),
        max(map(len, re.findall("[VF]+", labels)), default=0),
        max([interval for interval, _ in pairs], default=0.0),
        spread,
        spread / (sum(sinus) / len(sinus)) if sinus else math.nan,
        _adjusted(pr, rate),
        sum(conducted) / len(conducted) if len(conducted) >= _FEWEST_BEATS else math.nan,
    )


def _adjusted(pr: Optional[float], rate: Optional[float]) -> float:
    """The PR interval that this heart would have at the usual rate."""
    return pr + _PR_SLOPE * (round(rate) - _USUAL_RATE) if pr and rate else math.nan


def _series(labels: str, between: int) -> int:
    """How many V have come with so many N between them, and nothing since that breaks that."""
    found = re.findall(f"((?:[VF]N{{{between}}})*[VF])N{{0,{between}}}$", labels)
    return 1 + len(found[0]) // (between + 1) if found else 0
