"""Long annotated recordings: rhythms and findings by duration, beats, and the alarms for arrest."""

from pathlib import Path
from typing import Any, Dict, Iterable, List, Optional, Tuple

import numpy as np

from benchmarks.accuracy.intervals import counts, detection, mean_f1, share
from benchmarks.accuracy.playing import Played, seconds_within
from benchmarks.accuracy.splits import Reader, monitor_lead
from edge.evaluation.beats import beat_confusion, beat_figures
from edge.pipeline.analyser import Analyser
from edge.sources.files.annotations import Annotations, read_annotations

_IN_TIME = 10  # seconds
_FIBRILLATION = ("VF", "VFIB", "VFL")
_PACED_RECORDS = ("104", "217")
_FEWEST_S_BEATS = 20
_SPELL, _HELD = 40, 5  # seconds of each rhythm in a splice, and for which a new label must last

AF_OR_FLUTTER = "af or flutter"
MEAN_OF = ("bigeminy", "trigeminy", "block-2", "bundle-branch-block", "paced")
_ANNOTATED = {
    AF_OR_FLUTTER: ("AFIB", "AFL"),
    "af": ("AFIB",),
    "flutter": ("AFL",),
    "svt": ("SVTA",),
    "vt": ("VT",),
    "block-2": ("BII",),
    "paced": ("P",),
    "bigeminy": ("B",),
    "trigeminy": ("T",),
}


def _true_seconds(notes: Annotations, seconds: int) -> Dict[str, np.ndarray]:
    true = {
        name: seconds_within([(a, b) for a, b, x in notes.rhythms if x in annotated], seconds)
        for name, annotated in _ANNOTATED.items()
    }
    # A second counts as the last conducted beat before it was marked.
    conducted = np.isin(notes.symbols, list("NLRB/"))
    latest = (np.searchsorted(notes.beats[conducted], np.arange(seconds) + 1) - 1).clip(0)
    true["bundle-branch-block"] = np.isin(notes.symbols[conducted][latest], list("LRB"))
    ends = notes.beats[1:][np.diff(notes.beats) >= 2]
    true["pause"] = seconds_within([(end, end + 10) for end in ends], seconds)
    return true


def _beat_counts(notes: Annotations, played: Played) -> Dict[str, Tuple[int, int, int]]:
    """(found, true, called) for QRS detection, V and S."""
    times, labels = [x.t for x in played.beats], [x.label for x in played.beats]
    confusion, rows = beat_confusion(notes, times, labels), {}
    for name, figures in beat_figures(confusion).items():
        found = round((figures["sensitivity"] or 0) * figures["beats"])
        called = round(found / figures["precision"]) if found else labels.count(name)
        rows[name] = (found, figures["beats"], called)
    return rows


def _beat_scores(rows: Dict[str, Dict[str, Any]]) -> Dict[str, Any]:
    scores = {name: detection([row[name] for row in rows.values()]) for name in ("QRS", "V", "S")}
    rich = [row["S"] for row in rows.values() if row["S"][1] >= _FEWEST_S_BEATS]
    f1s = [(2 * found / (true + called), 1) for found, true, called in rich]
    return {**scores, "S by record": {"patients": len(rich), "f1": share(f1s)}}


def score_mitdb(analyser: Analyser, records: Iterable[Path]) -> Dict[str, Any]:
    """Pooled figures, and the counts of each record. The paced ones count only for MEAN_OF."""
    rows: Dict[str, Dict[str, Any]] = {}
    for record in records:
        notes, played = read_annotations(record), Played(analyser, *monitor_lead(record))
        rows[record.name] = {
            **{
                name: counts(true, played.named(*name.split(" or ")))
                for name, true in _true_seconds(notes, len(played.decisions)).items()
            },
            **_beat_counts(notes, played),
            "af_alarms": len(played.ringing("af")),
            "vt_alarms": len(played.ringing("vt")),
        }
    unpaced = {name: row for name, row in rows.items() if name not in _PACED_RECORDS}
    names = {
        name: detection([row[name] for row in (rows if name in MEAN_OF else unpaced).values()])
        for name in (*_ANNOTATED, "bundle-branch-block", "pause")
    }
    return {
        "names": names,
        "mean_f1": mean_f1([[row[name] for name in MEAN_OF] for row in rows.values()]),
        "beats": _beat_scores(unpaced),
        "records": rows,
    }


def score_svdb(analyser: Analyser, records: Iterable[Path], read: Reader) -> Dict[str, Any]:
    """The beats, pooled and by record."""
    rows = {
        record.name: _beat_counts(read_annotations(record), Played(analyser, *read(record)))
        for record in records
    }
    return {"beats": _beat_scores(rows), "records": rows}


def is_arrest(notes: Annotations, t: float) -> bool:
    """Whether the annotations show fibrillation, or 4 s with no beat, just before an alarm."""
    gaps = zip(notes.beats, notes.beats[1:])
    spans = [*_fibrillation(notes), *((last + 4, next) for last, next in gaps if next - last >= 4)]
    return any(start <= t <= end + 3 for start, end in spans)


def _fibrillation(notes: Annotations) -> List[Tuple[float, float]]:
    named = [(start, end) for start, end, name in notes.rhythms if name in _FIBRILLATION]
    return notes.fibrillation or named


def score_arrests(analyser: Analyser, records: Iterable[Path]) -> Dict[str, Any]:
    """How many episodes of VF are alarmed in time, and how long the alarm rings outside them."""
    rows: Dict[str, Dict[str, Any]] = {}
    for record in records:
        episodes = _fibrillation(read_annotations(record))
        played = Played(analyser, *monitor_lead(record))
        spans, seconds = played.ringing("vf"), len(played.decisions)
        ringing, inside = seconds_within(spans, seconds), seconds_within(episodes, seconds)
        in_time = sum(any(on <= x + _IN_TIME and off > x for on, off in spans) for x, _ in episodes)
        as_vt = seconds_within(played.ringing("vt"), seconds)
        rows[record.name] = {
            "in_time": (in_time, len(episodes)),
            "inside": counts(inside, ringing)[:2],
            "inside_or_vt": counts(inside, ringing | as_vt)[:2],
            "outside": counts(~inside, ringing)[:2],
            "named": counts(inside, played.named("vf")),
        }
    figures = ("in_time", "inside", "inside_or_vt", "outside")
    shares = {x: share([row[x] for row in rows.values()]) for x in figures}
    return {**shares, "vf": detection([row["named"] for row in rows.values()]), "records": rows}


def score_af_spells(analyser: Analyser, records: Iterable[Path]) -> Dict[str, Any]:
    """On `afpdb`: the seconds of AF, but for the six after a mark in which it may begin."""
    rows, quiet = [], []
    for record in records:
        played = Played(analyser, *monitor_lead(record))
        spells = [(a, b) for a, b, name in read_annotations(record).rhythms if name == "AFIB"]
        called = played.named("af", "flutter")
        is_known = ~seconds_within([(start, start + 6) for start, _ in spells], len(called))
        true = seconds_within(spells, len(called))
        rows.append(counts(true[is_known], called[is_known]))
        quiet.append(counts(~true, called)[:2])
    return {**detection(rows), "false_share": share(quiet)}


def score_splices(analyser: Analyser, records: Iterable[Path]) -> Dict[str, Any]:
    """How soon the label follows a person's AF, put between two copies of their sinus rhythm."""
    delays: Dict[str, List[int]] = {"into": [], "out_of": []}
    for record in records:
        rhythms, (samples, rate) = read_annotations(record).rhythms, monitor_lead(record)
        sinus, af = (_longest(rhythms, name, samples, rate) for name in ("N", "AFIB"))
        if sinus is None or af is None:
            continue
        is_af = Played(analyser, np.concatenate((sinus, af, sinus)), rate).labelled("af")
        for name, is_right in (("into", is_af[_SPELL:]), ("out_of", ~is_af[2 * _SPELL :])):
            held = (t + 1 for t in range(_SPELL - _HELD) if is_right[t : t + _HELD].all())
            delays[name].append(next(held, _SPELL))
    return {name: sorted(each) for name, each in delays.items()}


def _longest(
    rhythms: List[Tuple[float, float, str]], name: str, samples: np.ndarray, rate: float
) -> Optional[np.ndarray]:
    """From a record's longest stretch of one rhythm, ten seconds in."""
    spans = [(min(b, len(samples) / rate) - a, a) for a, b, own in rhythms if own == name]
    length, start = max(spans, default=(0, 0))
    part = samples[round((start + 10) * rate) :][: round(_SPELL * rate)]
    return part - np.median(part) if length >= 10 + _SPELL else None
