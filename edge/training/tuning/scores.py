"""Score a model before and after tuning, through the live path: on held-out records, and alarms."""

from collections import Counter
from contextlib import closing
from typing import Dict, Iterator, List, NamedTuple, Optional, Sequence, Tuple

import numpy as np

from edge.evaluation.beats import NONE, beat_confusion, beat_figures
from edge.events import GAP, Beat, Decision
from edge.models.rhythm import RhythmModel
from edge.outputs.tables import aligned, figure
from edge.pipeline.analyser import Analyser
from edge.sources.files.annotations import BEAT_CLASSES
from edge.sources.simulator.heart import RHYTHMS, simulate
from edge.training.trunk.labels import CLASSES, OUTPUTS, RHYTHM_WEIGHTS, SUBCLASSES, Rhythm
from edge.training.trunk.strips import RATE, at_times, cells_of
from edge.training.trunk.synthesis import SEEDS
from edge.training.tuning.records import Record
from edge.training.tuning.sampling import arrest

_PEOPLE = 6  # who are simulated for each alarm
_ALARM_SECONDS = {"vf": 30, "vt": 30, "asystole": 30, "af": 75}  # of which 15 are sinus rhythm
_ARRESTS = ("vf", "asystole")
_VENTRICULAR = ("vf", "fine-vf", "vt")
_MAY_RING = [x for x in Rhythm if x.name in ("VF", "VT", "NO_BEATS", "ASYSTOLE", "STANDSTILL")]
_CAUSE_SECONDS = 10  # before an alarm
_CLASS_OF = {**dict(zip(CLASSES, CLASSES)), **dict(SUBCLASSES)}


class Scores(NamedTuple):
    """`figures` are by their titles. `rang` counts the simulated people for whom an alarm did."""

    figures: Dict[str, str]
    rang: Dict[str, int]
    false_alarms: int


def scores_of(model: RhythmModel, records: Sequence[Record]) -> Scores:
    """Of the labels that the held-out `records` have."""
    counts: Dict[str, int] = Counter()
    confusion = np.zeros((NONE + 1, NONE + 1), int)
    with closing(Analyser(model)) as analyser:
        for record in records:
            samples = record.strip.leads[:, round(record.start * RATE) :]
            decisions, label = _played(analyser, samples.T)
            if record.label is not None:
                counts["records"] += 1
                counts["records right"] += label == _CLASS_OF[record.label]
            _count_seconds(record, decisions, counts)
            confusion += _confusion(record, decisions, analyser.finish(0))
        rang, false_alarms = _simulated_alarms(analyser)
    false_alarms += counts["false alarms"]
    figures = {
        f"{name} with the right label, of {counts[name]:,}": f"{counts[f'{name} right']:,}"
        for name in ("records", "seconds")
        if counts[name]
    }
    figures.update(_beat_rows(confusion) if confusion.any() else ())
    figures.update((f"simulated {x} alarms, of {_PEOPLE}", str(y)) for x, y in rang.items())
    figures["false urgent alarms, here and simulated"] = str(false_alarms)
    return Scores(figures, rang, false_alarms)


def comparison(before: Scores, after: Scores) -> List[str]:
    """The lines of a table."""
    rows = [(title, old, after.figures[title]) for title, old in before.figures.items()]
    return aligned([("on held-out data", "before", "after"), *rows])


def losses(before: Scores, after: Scores) -> List[str]:
    """What makes the tuned model unfit to be used."""
    lost = [f"has lost {x} alarms" for x, count in before.rang.items() if after.rang[x] < count]
    return lost + ["rings more false alarms"] * (after.false_alarms > before.false_alarms)


def _played(analyser: Analyser, samples: np.ndarray) -> Tuple[List[Decision], Optional[str]]:
    analyser.begin(0, RATE)
    return analyser.push({0: (samples, GAP)})[0], analyser.summary(0).label


def _onsets(decisions: Sequence[Decision]) -> List[Tuple[float, str]]:
    return [(x.t, x.name) for decision in decisions for x in decision.alarms if x.active]


def _count_seconds(record: Record, decisions: Sequence[Decision], counts: Dict[str, int]) -> None:
    rhythms = record.strip.rhythms
    for t, name in _onsets(decisions):
        before = rhythms[cells_of(record.start + t - _CAUSE_SECONDS, record.start + t)]
        counts["false alarms"] += name in _ARRESTS and not np.isin(before, _MAY_RING).any()
    if record.notes is None:
        return
    middles = record.start + np.arange(len(decisions)) + 0.5
    for decision, rhythm in zip(decisions, at_times(rhythms, middles)):
        right = {_CLASS_OF[x] for x, weight in zip(OUTPUTS, RHYTHM_WEIGHTS[rhythm]) if weight == 1}
        if rhythm != Rhythm.UNKNOWN:
            counts["seconds"] += 1
            counts["seconds right"] += decision.label in right


def _confusion(record: Record, decisions: Sequence[Decision], last: Sequence[Beat]) -> np.ndarray:
    """Of the beats in the time that is annotated and held out."""
    if record.notes is None:
        return np.zeros((NONE + 1, NONE + 1), int)
    found = [*(x for each in decisions for x in map(Beat, each.beats, each.beat_labels)), *last]
    times, labels = (
        record.start + np.array([x.t for x in found]),
        np.array([x.label for x in found]),
    )
    notes, is_known = record.notes, at_times(record.strip.beats_known, times)
    is_held = (record.start <= notes.beats) & (notes.beats < record.end)
    notes = notes._replace(beats=notes.beats[is_held], labels=notes.labels[is_held])
    return beat_confusion(notes, times[is_known].tolist(), labels[is_known].tolist())


def _beat_rows(confusion: np.ndarray) -> Iterator[Tuple[str, str]]:
    for name, figures in beat_figures(confusion).items():
        shares = " / ".join(figure(figures[key]) for key in ("sensitivity", "precision"))
        yield f"{name}: sensitivity / precision, of {figures['beats']:,} beats", shares
    is_ectopic = np.isin([*BEAT_CLASSES, ""], ("S", "V"))
    is_wrong = (is_ectopic[:, None] | is_ectopic) & ~np.eye(NONE + 1, dtype=bool)
    is_wrong[[*map(BEAT_CLASSES.index, "FQ")]] = False
    yield "S and V beats that are missed, mistaken or false", f"{confusion[is_wrong].sum():,}"


def _simulated_alarms(analyser: Analyser) -> Tuple[Dict[str, int], int]:
    """On people whom no training has seen."""
    rang, false_alarms = dict.fromkeys(_ALARM_SECONDS, 0), 0
    for name, seconds in _ALARM_SECONDS.items():
        for seed in range(SEEDS, SEEDS + _PEOPLE):
            decisions, _ = _played(analyser, arrest(name, 15, seconds, seed))
            rang[name] += any(t > 15 and each == name for t, each in _onsets(decisions))
    for seed, name in enumerate([x for x in RHYTHMS if x not in _VENTRICULAR] * 2, SEEDS):
        decisions, _ = _played(analyser, simulate([(name, 40)], RATE, seed, varied=True))
        false_alarms += sum(each in (*_ARRESTS, "vt") for _, each in _onsets(decisions))
    return rang, false_alarms
