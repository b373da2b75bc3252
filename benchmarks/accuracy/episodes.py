"""Score the episodes of `edge.analyse`: python -m benchmarks.accuracy.episodes DATA

It takes about a minute, and writes benchmarks/results/episodes.json. With --validation it scores
the validation patients instead, and only prints: make every choice on those. If the package openecg
is installed, it gets the same spliced spells, which takes longer.
"""

import importlib
import importlib.util
import json
import re
import warnings
from pathlib import Path
from typing import Any, Callable, Dict, Iterator, List, Optional, Sequence, Tuple

import click
import numpy as np
from scipy.signal import resample_poly
from wfdb.processing import xqrs_detect

import edge
from benchmarks.accuracy.intervals import counts, detection
from benchmarks.accuracy.playing import seconds_within
from benchmarks.accuracy.splits import Split, monitor_lead
from benchmarks.saving import RESULTS, save_result
from edge.models.store import DEFAULT_MODEL, fingerprint
from edge.sources.files.annotations import Annotations, read_annotations
from edge.tasks.registry import load_model

Span = Tuple[float, float]
FindAf = Callable[[np.ndarray, float], List[Span]]  # from one lead and its rate

_PACED = ("104", "217")
_BY_DURATION = {  # the episodes' names, and the annotations'
    "af": (("af",), ("AFIB",)),
    "af or flutter": (("af", "flutter"), ("AFIB", "AFL")),
    "bigeminy": (("bigeminy",), ("B",)),
    "trigeminy": (("trigeminy",), ("T",)),
    "block-2": (("block-2",), ("BII",)),
}
_SPELLS, _BETWEEN = (10, 15, 20, 30, 45, 60), 50  # seconds
_INTO_RHYTHM = 8  # seconds after a mark: afpdb's onsets are up to six early
_IRREGULAR = 0.04  # the median change of the interval in AF, at least
_PREMATURE = 0.2  # a change of the interval that Holter software takes for an ectopic beat
_MATCH_WINDOW = 0.15  # seconds, as in EC57


def _spans(analysis: Any, *names: str) -> List[Span]:
    return [(x.start, x.end) for x in analysis.summary.episodes if x.name in names]


def _by_duration(true: List[Span], found: List[Span], seconds: float) -> Tuple[int, int, int]:
    """As `counts`, in fifths of a second."""
    fine = ([(5 * start, 5 * end) for start, end in spans] for spans in (true, found))
    return counts(*(seconds_within(spans, int(5 * seconds)) for spans in fine))


def _matched(spans: List[Span], others: List[Span]) -> int:
    reach = _MATCH_WINDOW
    return sum(
        any(a < end + reach and b > start - reach for a, b in others) for start, end in spans
    )


def _runs(notes: Annotations, analysis: Any) -> Tuple[int, int, int, int]:
    """EC57 matches the runs of three or more V and F beats each way: the matched, then all."""
    labels = "".join(notes.labels)
    true = [
        (notes.beats[x.start()], notes.beats[x.end() - 1]) for x in re.finditer("[VF]{3,}", labels)
    ]
    found = _spans(analysis, "ventricular-run")
    return _matched(true, found), len(true), _matched(found, true), len(found)


def _rmssd(notes: Annotations, most_change: float = np.inf) -> float:
    """Over every three normal beats in a row."""
    is_normal = notes.labels == "N"
    is_triple = is_normal[:-2] & is_normal[1:-1] & is_normal[2:]
    is_triple &= np.abs(np.diff(notes.beats, 2)) < most_change * np.diff(notes.beats)[:-1]
    return 1000 * float(np.sqrt(np.mean(np.diff(notes.beats, 2)[is_triple] ** 2)))


def score_holters(split: Split) -> Dict[str, Any]:
    """Each record is read as `classify` reads it."""
    durations: Dict[str, List[Any]] = {name: [] for name in _BY_DURATION}
    runs, errors, clean, pauses = {}, [], [], {}
    for record in (
        x for x in split.records("mitdb") + split.records("svdb") if x.name not in _PACED
    ):
        notes, analysis = read_annotations(record), edge.analyse(f"{record}.hea")
        runs[record.name] = _runs(notes, analysis)
        if record.parent.name == "svdb":
            errors.append(abs((analysis.hrv["rmssd"] or np.inf) / _rmssd(notes) - 1))
            # Many records leave premature beats, AF or a lost signal among their normal beats.
            clean += errors[-1:] * (_rmssd(notes, _PREMATURE) > 0.8 * _rmssd(notes))
            continue
        for name, (ours, theirs) in _BY_DURATION.items():
            true = [(start, end) for start, end, x in notes.rhythms if x in theirs]
            row = _by_duration(true, _spans(analysis, *ours), analysis.summary.seconds)
            durations[name].append(row)
        lengths = [x[x >= 2] for x in (np.diff(notes.beats), np.diff(_spans(analysis, "pause")))]
        if any(map(len, lengths)):
            figures = ([len(x), float(x.max(initial=0))] for x in lengths)
            pauses[record.name] = dict(zip(("annotated", "found"), figures))
    matched, true_runs, right, found = np.sum(list(runs.values()), axis=0).tolist()
    return {
        "by_duration": {name: detection(rows) for name, rows in durations.items()},
        "runs": {
            "annotated": true_runs,
            "sensitivity": matched / true_runs,
            "precision": right / max(found, 1),
            "records": {name: row for name, row in runs.items() if any(row)},
        },
        "pauses": pauses,  # the count, and the longest
        "rmssd": {"records": len(errors), "median_error": float(np.median(errors))},
        "rmssd_of_clean_annotations": {"records": len(clean), "median_error": np.median(clean)},
    }


def _splices(records: Sequence[Path]) -> Iterator[Tuple[np.ndarray, float, List[Span]]]:
    """For each person with both, the start of their longest AF between their sinus rhythm."""
    for record in records:
        samples, rate = monitor_lead(record)
        starts = {}
        for name, least in (("N", _BETWEEN), ("AFIB", max(_SPELLS))):
            own = (x for x in read_annotations(record).rhythms if x[2] == name)
            length, start = max(
                ((min(b, len(samples) / rate) - a, a) for a, b, _ in own), default=(0, 0)
            )
            if length >= least + _INTO_RHYTHM:
                starts[name] = round((start + _INTO_RHYTHM) * rate)
        if len(starts) == 2:
            script = [
                ("N", _BETWEEN),
                *(x for n in _SPELLS for x in (("AFIB", n), ("N", _BETWEEN))),
            ]
            parts = [samples[starts[name] :][: round(seconds * rate)] for name, seconds in script]
            edges = np.cumsum([len(part) for part in parts]) / rate
            spells = list(zip(edges[::2].tolist(), edges[1::2].tolist()))
            yield np.concatenate([part - np.median(part) for part in parts]), rate, spells


def _is_irregular(record: Path) -> bool:
    """Whether each 10 s of its spliced AF is, by wfdb's detector. Bigeminy repeats, and is not."""
    for samples, rate, spells in _splices([record]):
        spell = samples[slice(*(round(t * rate) for t in spells[-1]))]
        logs = np.log(np.diff(xqrs_detect(spell, rate, verbose=False)))
        changes = (x for n in (1, 2) for x in np.array_split(np.abs(logs[n:] - logs[:-n]), 6))
        return all(np.median(each) >= _IRREGULAR for each in changes)
    return False


def score_spells(records: Sequence[Path], find_af: FindAf) -> Optional[Dict[str, Any]]:
    """How many spliced spells of AF are found, and how well their ends are."""
    rows, errors, count = [], [], 0
    for samples, rate, spells in _splices(records):
        found = find_af(samples, rate)
        rows.append(_by_duration(spells, found, len(samples) / rate))
        count += len(spells)
        for start, end in spells:
            hits = [x for x in found if x[0] < end and x[1] > start]
            errors += [(abs(hits[0][0] - start), abs(hits[-1][1] - end))] if hits else []
    if not errors:
        return None
    ends = dict(zip(("onset_error", "offset_error"), np.median(errors, axis=0).tolist()))
    return {"spells": count, "found": len(errors) / count, **ends, **detection(rows), "rows": rows}


def own_af(samples: np.ndarray, rate: float) -> List[Span]:
    """The episodes of AF and of flutter."""
    return _spans(edge.analyse(samples, rate=rate), "af", "flutter")


def openecg_af(samples: np.ndarray, rate: float) -> List[Span]:
    """By the rhythm layer of openecg's own ONNX model, which reads 500 Hz."""
    openecg = importlib.import_module("openecg")
    signal = resample_poly(samples, 500, round(rate))
    layers = openecg.encode_stream(signal, fs=500, model=openecg.load_codec_onnx())
    is_af = np.asarray(layers.rhythm) == openecg.layered.RHYTHM_AFIB
    edges = np.flatnonzero(np.diff(np.r_[0, is_af, 0])) / 500
    return list(zip(edges[::2].tolist(), edges[1::2].tolist()))


def score_episodes(split: Split) -> Dict[str, Any]:
    """Cardiologists marked MIT-BIH's AF. In afpdb the marks are model-labelled, and often wrong."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        finders = {"spells": own_af}
        if importlib.util.find_spec("openecg"):
            finders["spells_by_openecg"] = openecg_af
        result = score_holters(split)
        sets = {name: split.records(name) for name in ("mitdb", "afpdb")}
        sets["irregular afpdb"] = list(filter(_is_irregular, sets["afpdb"]))
        for key, find in finders.items():
            result[key] = {name: score_spells(records, find) for name, records in sets.items()}
        return result


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.option("--validation", is_flag=True)
def main(data: Path, validation: bool) -> None:
    """Measure, print and save."""
    result = score_episodes(Split(data, not validation))
    print(json.dumps(result))
    if not validation:
        own = {"fingerprint": fingerprint(load_model(DEFAULT_MODEL))}
        save_result(RESULTS / "episodes.json", {**own, **result})


if __name__ == "__main__":
    main()
