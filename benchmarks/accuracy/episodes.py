"""Long annotated recordings: AF by duration, QRS detection, and the alarms for arrest."""

from pathlib import Path
from typing import Any, Dict, Iterable, List, Tuple

from benchmarks.accuracy.intervals import share
from benchmarks.accuracy.playing import Played, seconds_within
from edge.evaluation.beats import NONE, beat_confusion
from edge.pipeline.analyser import Analyser
from edge.sources.files.annotations import Annotations, read_annotations
from edge.sources.files.opening import read_whole

_IN_TIME = 10  # seconds
_FIBRILLATION = ("VF", "VFIB", "VFL")


def score_holters(analyser: Analyser, records: Iterable[Path]) -> Dict[str, Any]:
    """Pooled figures, and the counts of each record."""
    rows: Dict[str, Dict[str, int]] = {}
    for record in records:
        notes, played = read_annotations(record), Played(analyser, *read_whole(record))
        seconds, called = len(played.decisions), played.labelled("af")
        true = seconds_within([(a, b) for a, b, name in notes.rhythms if name == "AFIB"], seconds)
        times = [t for decision in played.decisions for t in decision.beats]
        times += analyser.last_beats(0)  # as `--beats` gets them
        beats = beat_confusion(notes, times, "N" * len(times))
        arrests = [start for name in ("vf", "asystole") for start, _ in played.ringing(name)]
        rows[record.name] = {
            "seconds": seconds,
            "af": int(true.sum()),
            "af_called": int(called.sum()),
            "af_found": int((true & called).sum()),
            "beats": int(beats[:NONE].sum()),
            "beats_called": int(beats[:, :NONE].sum()),
            "beats_found": int(beats[:NONE, :NONE].sum()),
            "arrest_alarms": len(arrests),
            "false_alarms": sum(not _is_arrest(notes, t) for t in arrests),
        }

    def pooled(part: str, whole: str) -> List[float]:
        return share([(row[part], row[whole]) for row in rows.values()])

    return {
        "af_sensitivity": pooled("af_found", "af"),
        "af_precision": pooled("af_found", "af_called"),
        "qrs_sensitivity": pooled("beats_found", "beats"),
        "qrs_precision": pooled("beats_found", "beats_called"),
        "records": rows,
    }


def _is_arrest(notes: Annotations, t: float) -> bool:
    """Whether the annotations show fibrillation, or 4 s with no beat, just before an alarm."""
    gaps = zip(notes.beats, notes.beats[1:])
    spans = [*_fibrillation(notes), *((last + 4, next) for last, next in gaps if next - last >= 4)]
    return any(start <= t <= end + 2 for start, end in spans)


def _fibrillation(notes: Annotations) -> List[Tuple[float, float]]:
    named = [(start, end) for start, end, name in notes.rhythms if name in _FIBRILLATION]
    return notes.fibrillation or named


def score_arrests(analyser: Analyser, records: Iterable[Path]) -> Dict[str, Any]:
    """How many episodes of VF are alarmed in time, and how long the alarm rings outside them."""
    rows: Dict[str, Dict[str, int]] = {}
    for record in records:
        episodes = _fibrillation(read_annotations(record))
        played = Played(analyser, *read_whole(record))
        spans, seconds = played.ringing("vf"), len(played.decisions)
        ringing, inside = seconds_within(spans, seconds), seconds_within(episodes, seconds)
        rows[record.name] = {
            "episodes": len(episodes),
            "in_time": sum(
                any(on <= start + _IN_TIME and off > start for on, off in spans)
                for start, _ in episodes
            ),
            "inside": int(inside.sum()),
            "ringing_inside": int((ringing & inside).sum()),
            "outside": int((~inside).sum()),
            "ringing_outside": int((ringing & ~inside).sum()),
        }
    shares = {
        part: share([(row[part], row[whole]) for row in rows.values()])
        for part, whole in (
            ("in_time", "episodes"),
            ("ringing_inside", "inside"),
            ("ringing_outside", "outside"),
        )
    }
    return {**shares, "records": rows}
