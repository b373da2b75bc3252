"""Gather the evidence that the table of rhythms and findings reads, live and for a summary."""

from collections import Counter, deque
from typing import Counter as Counts
from typing import Deque, Dict, NamedTuple, Optional, Sequence, Tuple

from edge.events import Intervals
from edge.heart.beats import Found, Heartbeat
from edge.heart.intervals import NAMES, IntervalMeter
from edge.heart.table import FINDINGS, RHYTHMS, SINUS, Evidence, findings_of, rhythm_of

_RECENT = 10.0  # seconds: as much as a resting ECG shows
_FEWEST_FOR_PATTERN = 12  # beats that are kept however old, so that slow trigeminy fits
_FEWEST_BEATS = 3  # for a rate or a shape
_RAREST_ECTOPY = 0.002  # of a stream's beats. Below it, they are as likely mistakes as not.
_EPISODIC = ("bigeminy", "trigeminy", "pause")  # a summary names them if any second did


class Description(NamedTuple):
    """The fields of a `Decision` or a `Summary` that have these names."""

    rhythm: Optional[str] = None
    findings: Tuple[str, ...] = ()
    intervals: Optional[Intervals] = None


class Describer:
    """Follows one stream, a second at a time, in constant memory."""

    def __init__(self) -> None:
        self._beats: Deque[Heartbeat] = deque()
        self._meter = IntervalMeter()
        self._sinus_since = 0.0
        self._seconds: Counts[str] = Counter()  # by rhythm and by finding
        self._labels: Counts[str] = Counter()
        self._bundle_block = 0.0  # the sum over the normal beats
        self._evenness_known = self._uneven = 0  # seconds

    def withhold(self, is_pause: bool) -> Description:
        """For a second with no verdict. Unless it lies in a pause, it may hide beats."""
        if not is_pause:
            self._beats.clear()
        return Description(intervals=dict.fromkeys(NAMES))

    def add(self, kind: Optional[str], found: Found) -> None:
        """Take new beats and waves, which fell in this `kind_of_rhythm`."""
        self._meter.add(found, has_p_waves=kind in (SINUS, "block-2"))
        self._beats.extend(found.beats)
        for beat in found.beats:
            self._labels[beat.label if kind == SINUS or beat.label != "S" else "N"] += 1
            self._bundle_block += beat.bundle_block * (beat.label in "NS")
        oldest = found.certain_until - _RECENT
        while len(self._beats) > _FEWEST_FOR_PATTERN and self._beats[0].t < oldest:
            self._beats.popleft()

    def describe(self, kind: Optional[str], found: Found, rate: Optional[float]) -> Description:
        """`add` a second's beats and waves, and describe that second."""
        self.add(kind, found)
        intervals = _fitting(self._meter.recent(), kind)
        if kind != SINUS:
            self._sinus_since = found.certain_until
        rate = rate if len(self._beats) >= _FEWEST_BEATS else None
        evidence = _evidence(list(self._beats), rate, intervals["pr"], self._sinus_since)
        rhythm, findings = rhythm_of(kind, evidence), findings_of(kind, evidence)
        self._seconds.update((rhythm, *findings) if rhythm else findings)
        if kind == SINUS and len(evidence.sinus_intervals) >= 5:
            self._evenness_known += 1
            self._uneven += RHYTHMS["sinus-arrhythmia"].holds(evidence)
        return Description(rhythm, findings, intervals)

    def overall(self, kind: Optional[str], rate: Optional[float]) -> Description:
        """The whole stream, whose prevailing rhythm is of this kind."""
        intervals, labels = _fitting(self._meter.overall(), kind), self._labels
        fewest = max(1, _RAREST_ECTOPY * sum(labels.values()))
        conducted = labels["N"] + labels["S"]
        evidence = Evidence(
            rate,
            "".join(label for label in "SV" if labels[label] >= fewest),
            0.0,
            (),
            intervals["pr"],
            self._bundle_block / conducted if conducted >= _FEWEST_BEATS else 0.0,
        )
        rhythm, present = rhythm_of(kind, evidence), findings_of(kind, evidence)
        if rhythm == "sinus" and self._uneven > self._evenness_known / 2:
            rhythm = "sinus-arrhythmia"
        findings = (x for x in FINDINGS if x in present or (x in _EPISODIC and self._seconds[x]))
        return Description(rhythm, tuple(findings), intervals)

    def burden(self) -> Dict[str, float]:
        """Each rhythm's share of the seconds that got one."""
        seconds = {name: self._seconds[name] for name in RHYTHMS if self._seconds[name]}
        return {name: count / sum(seconds.values()) for name, count in seconds.items()}


def _fitting(intervals: Intervals, kind: Optional[str]) -> Intervals:
    """Without those that mean nothing in this kind of rhythm."""
    if kind in ("vt", "vf"):
        return dict.fromkeys(NAMES)
    return intervals if kind in (SINUS, "block-2") else {**intervals, "pr": None}


def _evidence(
    beats: Sequence[Heartbeat], rate: Optional[float], pr: Optional[float], sinus_since: float
) -> Evidence:
    pairs = [
        (later.t - first.t, first.label == later.label == "N" and first.t > sinus_since)
        for first, later in zip(beats, beats[1:])
    ]
    conducted = [beat.bundle_block for beat in beats if beat.label in "NS"]
    return Evidence(
        rate,
        "".join([beat.label for beat in beats]),
        max([interval for interval, _ in pairs], default=0.0),
        [interval for interval, is_sinus in pairs if is_sinus],
        pr,
        sum(conducted) / len(conducted) if len(conducted) >= _FEWEST_BEATS else 0.0,
    )
