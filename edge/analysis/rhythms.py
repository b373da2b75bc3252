"""Every rhythm and finding, with its clinical definition. docs/rhythms.md says the same in words.

The network says what the beats and the waves are, and which kind of rhythm they make. Whatever is
a count or a threshold on those is a row here.
"""

import math
from typing import Callable, Dict, Mapping, NamedTuple, Optional, Tuple

SINUS = "sinus"
PAUSE = 2  # seconds
LONG_PAUSE = 4.0  # seconds without a beat, after which there is neither a rhythm nor a rate
SUSTAINED = 30  # seconds
TACHYCARDIA = 100  # beats a minute
_NAN = math.nan


class Evidence:
    """What the definitions read: of the last ten seconds, or of a whole stream.

    A measure that is not known is NaN, and meets no condition.
    """

    def __init__(self) -> None:
        unknown = _NAN
        self.heart_rate = unknown  # rounded
        self.premature_beats = self.ventricular_beats = unknown  # the former are supraventricular
        self.every_second = self.every_third = unknown  # ventricular beats in an unbroken series
        self.ventricular_run = unknown  # the most such beats in a row
        self.longest_interval = unknown  # seconds
        self.spread = unknown  # seconds from the shortest sinus interval to the longest
        self.relative_spread = unknown  # that over their mean
        self.adjusted_pr = unknown  # ms, at 70 beats a minute
        self.bundle_block = unknown  # the mean probability over the conducted beats


class RhythmKind(NamedTuple):
    """A rhythm: the network's word for its kind, and what else must hold."""

    title: str
    kind: str
    when: Callable[[Evidence], bool] = lambda _: True


class FindingKind(NamedTuple):
    """A finding, the kinds of rhythm in which it has a meaning, and what must hold."""

    title: str
    within: Tuple[str, ...]
    when: Callable[[Evidence], bool]


def _has_no_run(seen: Evidence) -> bool:
    """With a longer ventricular run, the heart rate is not the sinus node's."""
    return seen.ventricular_run < 5


def _is_fast(seen: Evidence) -> bool:
    return seen.heart_rate > TACHYCARDIA


def is_uneven(seen: Evidence) -> bool:
    """Whether the sinus intervals vary as in sinus arrhythmia."""
    return seen.spread > 0.12 and seen.relative_spread > 0.15


# The first row that holds gives the rhythm.
RHYTHMS = {
    "sinus-bradycardia": RhythmKind(
        "sinus bradycardia", SINUS, lambda x: x.heart_rate < 60 and _has_no_run(x)
    ),
    "sinus-tachycardia": RhythmKind(
        "sinus tachycardia", SINUS, lambda x: _is_fast(x) and _has_no_run(x)
    ),
    "sinus-arrhythmia": RhythmKind(
        "sinus arrhythmia", SINUS, lambda x: is_uneven(x) and _has_no_run(x)
    ),
    "sinus": RhythmKind("sinus rhythm", SINUS, lambda x: x.heart_rate > 0 and _has_no_run(x)),
    "af": RhythmKind("atrial fibrillation", "af"),
    "flutter": RhythmKind("atrial flutter", "flutter"),
    "svt": RhythmKind("supraventricular tachycardia", "svt", _is_fast),
    "vt": RhythmKind("ventricular tachycardia", "vt", _is_fast),
    "vf": RhythmKind("ventricular fibrillation", "vf"),
    "block-2": RhythmKind("second-degree AV block", "block-2"),
    "block-3": RhythmKind("third-degree AV block", "block-3"),
    "paced": RhythmKind("paced rhythm", "paced"),
}

_CONDUCTED = (SINUS, "af", "flutter", "svt", "block-2")
_ANY = (*_CONDUCTED, "block-3", "paced")
FINDINGS = {
    "pac": FindingKind("PACs", (SINUS,), lambda x: x.premature_beats > 0),
    "pvc": FindingKind("PVCs", (*_CONDUCTED, "paced"), lambda x: x.ventricular_beats > 0),
    "bigeminy": FindingKind("bigeminy", _CONDUCTED, lambda x: x.every_second >= 3),
    "trigeminy": FindingKind("trigeminy", _CONDUCTED, lambda x: x.every_third >= 3),
    # The normal limit is 200 ms, and one lead's measure may be 10 ms off.
    "block-1": FindingKind("first-degree AV block", (SINUS,), lambda x: x.adjusted_pr > 210),
    "bundle-branch-block": FindingKind(
        "bundle branch block", _CONDUCTED, lambda x: x.bundle_block > 0.5
    ),
    "pause": FindingKind("pauses", _ANY, lambda x: x.longest_interval >= PAUSE),
}

SINUS_RHYTHMS = ("sinus", *(x for x, row in RHYTHMS.items() if row.kind == SINUS != x))

# Episodes that are neither a rhythm nor a finding.
UNREADABLE = "unreadable"
VENTRICULAR_RUN, ATRIAL_RUN = RUNS = ("ventricular-run", "atrial-run")
PATTERNS = (*RUNS, "bigeminy", "trigeminy", "pause")  # which lie over the rhythms
# The episodes and alarms that a headline names, the gravest first.
GRAVITY = (
    *("vf", "asystole", "vt", "block-3", VENTRICULAR_RUN, "block-2", "af", "flutter", "svt"),
    *("pause", "brady", "tachy", "paced", ATRIAL_RUN),
)
EPISODES_OF_ALARM = {"vf": ("vf",), "asystole": ("pause",), "vt": ("vt", VENTRICULAR_RUN, "vf")}

# Kinds of rhythm.
WITH_P_WAVES = (SINUS, "block-2")  # that lead the beats, so that there is a PR interval
WITHOUT_INTERVALS = ("vt", "vf")
WITHOUT_PREMATURE = ("af", "flutter")  # no beat is due at any time

_OTHER_KINDS = [row.kind for row in RHYTHMS.values() if row.kind not in (SINUS, "af")]
_KINDS_OF_LABELS: Dict[Optional[str], str] = {"normal": SINUS, "af": "af"}
_LEAST_FOR_SINUS, _LEAST_FOR_KIND = 0.4, 0.5  # probabilities


def title_of(name: str) -> str:
    """A rhythm, a finding or an episode in words. A model's own class keeps its name."""
    row = RHYTHMS.get(name) or FINDINGS.get(name)
    return row.title if row else name.replace("-", " ") if name in RUNS else name


def duration(seconds: float, is_fine: bool = False) -> str:
    """A length of time in its two largest units, or if short and `is_fine`, to a tenth."""
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minute} min"
    return f"{minute} min {second} s" if minute else f"{seconds:.{int(is_fine)}f} s"


def rhythm_at_rate(name: str, rate: Optional[float]) -> Optional[str]:
    """What an episode is, given its own heart rate. None if it is too slow for its name."""
    if name not in RHYTHMS or rate is None:
        return name
    seen = Evidence()
    seen.heart_rate, seen.ventricular_run = round(rate), 0
    seen.spread = seen.relative_spread = math.inf if name == "sinus-arrhythmia" else 0
    kind = RHYTHMS[name].kind
    return next((x for x, row in RHYTHMS.items() if row.kind == kind and row.when(seen)), None)


def burden(seconds: Mapping[str, float]) -> Dict[str, float]:
    """Each rhythm's share of the time that has one, from the episodes' seconds by name."""
    own = {name: seconds[name] for name in RHYTHMS if name in seconds}
    return {name: time / sum(own.values()) for name, time in own.items()}


def goes_with(label: Optional[str], kind: str) -> bool:
    """Whether a label and a kind of rhythm can both be right."""
    return kind != "af" if label == "other" else kind == _KINDS_OF_LABELS.get(label)


def kind_of_rhythm(label: Optional[str], probabilities: Mapping[str, float]) -> Optional[str]:
    """The kind that goes with a label, given the probabilities by output. None if in doubt."""
    if label != "other":
        return _KINDS_OF_LABELS.get(label)
    likeliest, highest = SINUS, probabilities.get("normal", 0.0) + probabilities["other"]
    for kind in _OTHER_KINDS:
        probability = probabilities.get(kind, 0.0)
        if kind == "flutter":  # it often passes for AF, so what speaks for AF speaks for it too
            probability += min(probabilities.get("af", 0.0), probability)
        if probability > highest:
            likeliest, highest = kind, probability
    least = _LEAST_FOR_SINUS if likeliest == SINUS else _LEAST_FOR_KIND
    return likeliest if highest >= least else None
