"""Every rhythm and finding, with its clinical definition. docs/rhythms.md says the same in words.

The network says what the beats and the waves are, and which kind of rhythm they make. Whatever is
a count or a threshold on those is a row here. The compiled path is given these same rows.
"""

import math
from functools import lru_cache
from operator import ge, gt, le, lt
from typing import Dict, Mapping, NamedTuple, Optional, Tuple

SINUS = "sinus"
PAUSE = 2  # seconds
COMPARISONS = {"<": lt, "<=": le, ">": gt, ">=": ge}


class Evidence(NamedTuple):
    """What the definitions read: of the last ten seconds, or of a whole stream.

    A measure that is not known is NaN, and meets no condition.
    """

    heart_rate: float = math.nan  # rounded
    premature_beats: float = math.nan  # supraventricular ones
    ventricular_beats: float = math.nan
    every_second: float = math.nan  # ventricular beats in such a series, which nothing has broken
    every_third: float = math.nan
    ventricular_run: float = math.nan  # the most such beats in a row
    longest_interval: float = math.nan  # seconds
    spread: float = math.nan  # seconds from the shortest sinus interval to the longest
    relative_spread: float = math.nan  # that over their mean
    adjusted_pr: float = math.nan  # ms, at 70 beats a minute
    bundle_block: float = math.nan  # the mean probability over the conducted beats


class RhythmKind(NamedTuple):
    """A rhythm: the network's word for its kind, and what else must hold."""

    title: str
    kind: str
    when: str = ""


class FindingKind(NamedTuple):
    """A finding, the kinds of rhythm in which it has a meaning, and what must hold."""

    title: str
    within: Tuple[str, ...]
    when: str


_FAST = "heart_rate > 100"
_SLOW = "heart_rate < 60"
_UNEVEN = "spread > 0.12 and relative_spread > 0.15"
_NO_RUN = "ventricular_run < 5"  # or else the heart rate is not the sinus node's

# The first row that holds gives the rhythm.
RHYTHMS = {
    "sinus-bradycardia": RhythmKind("sinus bradycardia", SINUS, f"{_SLOW} and {_NO_RUN}"),
    "sinus-tachycardia": RhythmKind("sinus tachycardia", SINUS, f"{_FAST} and {_NO_RUN}"),
    "sinus-arrhythmia": RhythmKind("sinus arrhythmia", SINUS, f"{_UNEVEN} and {_NO_RUN}"),
    "sinus": RhythmKind("sinus rhythm", SINUS, f"heart_rate > 0 and {_NO_RUN}"),
    "af": RhythmKind("atrial fibrillation", "af"),
    "flutter": RhythmKind("atrial flutter", "flutter"),
    "svt": RhythmKind("supraventricular tachycardia", "svt", _FAST),
    "vt": RhythmKind("ventricular tachycardia", "vt", _FAST),
    "vf": RhythmKind("ventricular fibrillation", "vf"),
    "block-2": RhythmKind("second-degree AV block", "block-2"),
    "block-3": RhythmKind("third-degree AV block", "block-3"),
    "paced": RhythmKind("paced rhythm", "paced"),
}

_CONDUCTED = (SINUS, "af", "flutter", "svt", "block-2")
_ANY = (*_CONDUCTED, "block-3", "paced")
FINDINGS = {
    "pac": FindingKind("PACs", (SINUS,), "premature_beats > 0"),
    "pvc": FindingKind("PVCs", (*_CONDUCTED, "paced"), "ventricular_beats > 0"),
    "bigeminy": FindingKind("bigeminy", _CONDUCTED, "every_second >= 3"),
    "trigeminy": FindingKind("trigeminy", _CONDUCTED, "every_third >= 3"),
    # The normal limit is 200 ms, and one lead's measure may be 10 ms off.
    "block-1": FindingKind("first-degree AV block", (SINUS,), "adjusted_pr > 210"),
    "bundle-branch-block": FindingKind("bundle branch block", _CONDUCTED, "bundle_block > 0.5"),
    "pause": FindingKind("pauses", _ANY, f"longest_interval >= {PAUSE}"),
}

# Kinds of rhythm.
WITH_P_WAVES = (SINUS, "block-2")  # that lead the beats, so that there is a PR interval
WITHOUT_INTERVALS = ("vt", "vf")
WITHOUT_PREMATURE = ("af", "flutter")  # no beat is due at any time

_KINDS_OF_LABELS: Dict[Optional[str], str] = {"normal": SINUS, "af": "af"}
_LEAST_FOR_SINUS, _LEAST_FOR_KIND = 0.4, 0.5  # probabilities


@lru_cache(maxsize=None)
def conditions(when: str) -> Tuple[Tuple[int, str, float], ...]:
    """Each condition of a row: its measure's place in `Evidence`, its comparison and its limit."""
    parts = [part.split() for part in when.split(" and ") if part]
    return tuple((Evidence._fields.index(name), sign, float(limit)) for name, sign, limit in parts)


def holds(when: str, evidence: Evidence) -> bool:
    """Whether the evidence meets every condition of a row."""
    return all(COMPARISONS[sign](evidence[at], limit) for at, sign, limit in conditions(when))


def goes_with(label: Optional[str], kind: str) -> bool:
    """Whether a label and a kind of rhythm can both be right."""
    return kind != "af" if label == "other" else kind == _KINDS_OF_LABELS.get(label)


def kind_of_rhythm(label: Optional[str], probabilities: Mapping[str, float]) -> Optional[str]:
    """The kind that goes with a label, given the probabilities by output. None if in doubt."""
    if label != "other":
        return _KINDS_OF_LABELS.get(label)
    kinds = {x.kind: probabilities.get(x.kind, 0.0) for x in RHYTHMS.values() if x.kind != "af"}
    kinds[SINUS] = probabilities.get("normal", 0.0) + probabilities["other"]
    # Flutter often passes for AF, so what speaks for AF speaks for flutter too.
    kinds["flutter"] += min(probabilities.get("af", 0.0), kinds["flutter"])
    likeliest = max(kinds, key=kinds.__getitem__)
    least = _LEAST_FOR_SINUS if likeliest == SINUS else _LEAST_FOR_KIND
    return likeliest if kinds[likeliest] >= least else None


def rhythm_of(kind: Optional[str], evidence: Evidence) -> Optional[str]:
    """The name of the rhythm, or None if no definition holds."""
    rows = RHYTHMS.items()
    return next((name for name, x in rows if x.kind == kind and holds(x.when, evidence)), None)


def findings_of(kind: Optional[str], evidence: Evidence) -> Tuple[str, ...]:
    """The names of the findings whose definitions hold."""
    rows = FINDINGS.items()
    return tuple(name for name, x in rows if kind in x.within and holds(x.when, evidence))
