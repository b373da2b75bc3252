"""The rhythm that the one-lead trunk sees in the eight leads, beside a record's diagnoses."""

from dataclasses import replace
from typing import List, Optional, Sequence, Tuple

import numpy as np

from edge.analysis.episode_evidence import KINDS, LAG, STILL_EVIDENCE
from edge.analysis.episodes import STILL, EpisodeFinder
from edge.analysis.headline import grave_clauses, with_episodes
from edge.analysis.rhythms import (
    LONG_PAUSE,
    PAUSE,
    SINUS,
    UNREADABLE,
    burden,
    duration,
    rhythm_at_rate,
    title_of,
)
from edge.analysis.rhythms import RHYTHMS as NAMED
from edge.events import Episode, Summary
from edge.sources.files.diagnoses import NORMAL
from edge.tasks.twelve_lead.delineation import RHYTHMS
from edge.tasks.twelve_lead.inference import ScoredBeat
from edge.tasks.twelve_lead.pauses import PauseFinder

TITLES = {  # the gravest first
    "AF": "atrial fibrillation",
    "STE": "ST elevation",
    "LBBB": "left bundle branch block",
    "STD": "ST depression",
    "RBBB": "right bundle branch block",
    "I-AVB": "first-degree AV block",
    "PVC": "premature ventricular contraction",
    "PAC": "premature atrial contraction",
    NORMAL: "normal",
}
# The rhythms that are none of the classes, the gravest first, and the classes that each rules out.
RULES_OUT = {
    "vf": tuple(TITLES),
    "vt": (NORMAL, "AF", "I-AVB", "LBBB", "RBBB", "PAC", "STD", "STE"),
    "block-3": (NORMAL, "I-AVB", "PAC"),
    "block-2": (NORMAL, "AF"),
    "flutter": (NORMAL, "AF", "I-AVB", "PAC"),
    "svt": (NORMAL, "I-AVB"),
    "paced": (NORMAL, "AF", "I-AVB", "LBBB", "RBBB", "STD", "STE"),
}
_ARRESTS, _GRAVE_PATTERNS = ("vf", "vt"), ("ventricular-run", "pause")
_STATES = (*dict.fromkeys(KINDS.get(name, name) for name in RHYTHMS), STILL)
_STATE_OF = [_STATES.index(KINDS.get(name, name)) for name in (*RHYTHMS, STILL)]
# Only some leads show flutter waves or pacing spikes, so their mean over the leads is too low.
_GAINS = np.array([{"flutter": 4.0, "paced": 3.0}.get(name, 1.0) for name in RHYTHMS])
_MOST = 0.5  # of the time that has a rhythm
_LEAST_UNREAD = 2  # seconds that are worth a word


class RecordRhythm:
    """Takes a record's segments in turn."""

    def __init__(self) -> None:
        self._finder = EpisodeFinder(_STATES, LAG, names_rhythms=True)
        self._finder.log.keeps, self._seconds = True, 0
        self._ended: List[Episode] = []
        self._pauses = PauseFinder()

    def add(
        self,
        start: float,
        leads: np.ndarray,
        probabilities: np.ndarray,
        beats: Sequence[ScoredBeat],
    ) -> None:
        """A segment's unscaled leads, (seconds, RHYTHMS) and readable beats, from `start` on."""
        self.skip_to(start)
        for beat in beats:
            self._finder.add_beat(start + beat.t, beat.label, bool(np.isnan(beat.interval)))
        evidence = np.pad(_GAINS * probabilities, [(0, 0), (0, 1)], "constant")
        for first, last in self._pauses.pauses(start, leads, [beat.t for beat in beats]):
            self._finder.patterns.note_silence(first, last - first, True)
            if last - first >= LONG_PAUSE:  # the scores then say nothing
                still = slice(max(round(first + PAUSE - start), 0), round(last + 1 - start))
                evidence[still, :-1], evidence[still, -1] = 0, STILL_EVIDENCE
        for second in evidence[: round(start + len(probabilities)) - self._seconds].tolist():
            for state, probability in zip(_STATE_OF, second):
                self._finder.weigh(state, probability)
            self._finder.advance(False, None)
            self._seconds += 1

    def skip_to(self, t: float) -> None:
        """The time up to `t` could not be read."""
        while self._seconds < round(t):
            self._finder.advance(True, None)
            self._seconds += 1

    def so_far(self, seconds: float) -> Summary:
        """A summary that has only the newest episodes, the burden of all and the variability."""
        self._ended += self._finder.log.take()  # or each call would copy them all
        summary = with_episodes(Summary(None, None, seconds, {}), self._finder, is_over=False)
        return replace(summary, burden=burden({x: y.seconds for x, y in summary.totals.items()}))

    def episodes(self, so_far: Summary) -> Tuple[Episode, ...]:
        """All of them, given the last summary."""
        return tuple(sorted((*self._ended, *so_far.episodes), key=lambda each: each.start))


def overriding(rhythms: Summary) -> Tuple[Optional[str], Tuple[str, ...]]:
    """The gravest rhythm that is no class, and the classes that cannot stand with those seen.

    One that fills less than half of the record rules out only N, unless it is an arrest.
    """
    shares = rhythms.burden or {}
    seen = [x for x in RULES_OUT if shares.get(x, 0) > (0 if x in _ARRESTS else _MOST)]
    ruled_out = [name for x in seen if x == "vf" or shares[x] > _MOST for name in RULES_OUT[x]]
    is_abnormal = any(name in shares for name in RULES_OUT) or "pause" in rhythms.totals
    return next(iter(seen), None), (*ruled_out, *(NORMAL,) * is_abnormal)


def rhythm_beside(
    rhythms: Summary, own: Optional[str], findings: Sequence[str], rate: Optional[float]
) -> Optional[str]:
    """A record's `rhythm`. `own` is the one that overrides, if any.

    On AF the diagnoses decide, since they read the leads together.
    """
    shares = rhythms.burden or {}
    if own or "AF" in findings:
        return own or "af"
    is_sinus = sum(share for x, share in shares.items() if NAMED[x].kind == SINUS) > _MOST
    return rhythm_at_rate(SINUS, rate) if is_sinus and rate else None


def headline(summary: Summary, no_verdict: str) -> str:
    """The gravest first: rhythms that are no class, the diagnoses, the rate and the unread time."""
    totals = {x: y for x, y in summary.totals.items() if x in (*RULES_OUT, *_GRAVE_PATTERNS)}
    clauses = grave_clauses(replace(summary, totals=totals))[0]
    diagnoses = ", ".join(title for name, title in TITLES.items() if name in summary.findings)
    if not (diagnoses or any(clauses)):
        diagnoses = "no diagnosis found, and not clearly normal" if summary.label else no_verdict
    is_named = summary.rhythm in (None, "af", *totals)
    pulse = f"{summary.heart_rate:.0f} a minute" if summary.heart_rate else ""
    rhythm = ", ".join(filter(None, ("" if is_named else title_of(summary.rhythm or ""), pulse)))
    lost = summary.totals[UNREADABLE].seconds if UNREADABLE in summary.totals else 0
    unread = f"{duration(lost)} of {duration(summary.seconds)} unread" * (lost >= _LEAST_UNREAD)
    return "; ".join(filter(None, (*clauses, diagnoses, rhythm, unread)))
