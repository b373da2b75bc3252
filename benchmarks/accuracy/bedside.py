"""The alarms of bedside monitors in intensive care, which experts found true or false."""

from pathlib import Path
from typing import Any, Dict, Iterable, List

from benchmarks.accuracy.intervals import share
from benchmarks.accuracy.playing import Played
from benchmarks.accuracy.splits import Reader, comments_of
from edge.pipeline.analyser import Analyser

_LAST_SECONDS = 10
# The monitor's alarm, and those of ours that count as the same.
_KINDS = {
    "Asystole": ("asystole",),
    "Bradycardia": ("brady", "asystole"),
    "Tachycardia": ("tachy", "vt"),
    "Ventricular_Tachycardia": ("vt", "vf"),
    "Ventricular_Flutter_Fib": ("vf",),
}


def score_bedside_alarms(
    analyser: Analyser, records: Iterable[Path], read: Reader
) -> Dict[str, Any]:
    """How many of the true and of the false ones we ring for, in all and by kind."""
    rang: Dict[str, Dict[str, List[bool]]] = {kind: {"true": [], "false": []} for kind in _KINDS}
    for record in records:
        (kind, verdict, *_), played = comments_of(record), Played(analyser, *read(record))
        ends = [end for name in _KINDS[kind] for _, end in played.ringing(name)]
        is_ringing = any(end > played.summary.seconds - _LAST_SECONDS for end in ends)
        rang[kind][verdict.split()[0].lower()].append(is_ringing)
    shares = {x: share([(y, 1) for z in rang.values() for y in z[x]]) for x in ("true", "false")}
    kinds = {kind: {x: (sum(y), len(y)) for x, y in each.items()} for kind, each in rang.items()}
    return {**shares, "kinds": kinds}
