"""A user's records with whatever labels they have, split into those to fit and those to score."""

from pathlib import Path
from typing import Dict, List, NamedTuple, Optional, Sequence, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.events import Samples
from edge.sources.files.annotations import Annotations, read_annotations
from edge.sources.files.formats.wfdb import find_header
from edge.sources.files.labelled import read_reference, read_test_list
from edge.sources.files.opening import open_recording
from edge.training.runs import Report, Run, reported
from edge.training.trunk.datasets import ANNOTATED_RHYTHMS, at_our_rate
from edge.training.trunk.labels import ANY_BEAT, OUTPUTS, Rhythm
from edge.training.trunk.strips import Strip, beats_at, cells_of, uniform_strip

_HELD_OUT = 5  # one part in so many, of the records or of their time
_SHORTEST, _SHORTEST_TO_SPLIT = 5, 50  # seconds
_BEAT_MARGIN = 0.2  # seconds around the first and the last annotated beat
_RHYTHM_OF = {
    name: Rhythm.CINC_OTHER if name == "other" else Rhythm[name.upper().replace("-", "_")]
    for name in OUTPUTS
}


class Record(NamedTuple):
    """Only its time from `start` to `end` counts. `strip` has all its labels, cell by cell."""

    name: str
    strip: Strip
    label: Optional[str]
    notes: Optional[Annotations]
    start: float
    end: float


def read_records(
    run: Run, leads: Sequence[str], report: Report
) -> Tuple[List[Record], List[Record]]:
    """The records to fit, and those that are held out. All are read, so a bad one fails now."""
    folder, reference = run.data, run.data / "REFERENCE.csv"
    rows = read_reference(reference, OUTPUTS) if reference.is_file() else []
    for row in rows:
        if row.label not in OUTPUTS:
            raise EdgeError(
                f"{row.path} is labelled {row.label!r}. Use only: {', '.join(OUTPUTS)}. "
                "For classes of your own, leave out --from."
            )
    annotated = [path.with_suffix("") for path in sorted(folder.glob("*.atr"))]
    labels: Dict[Path, Optional[str]] = dict.fromkeys(annotated)
    labels.update((_record_name(row.path), row.label) for row in rows)
    if not labels:
        raise EdgeError(
            f"{folder} has no labels. Add a REFERENCE.csv with a record,label row for each record, "
            "or WFDB records with .atr annotations."
        )
    tested = read_test_list(folder / "TEST", {*labels, *(row.path for row in rows)})
    records = {
        path: _read(path, labels[path], path in annotated, run.rate, leads)
        for path in reported(list(labels), "reading", report)
    }
    held_out = [records.pop(path) for path in sorted(set(map(_record_name, tested)))]
    if not records:
        raise EdgeError(f"{folder / 'TEST'} lists every record. Leave some out of it, to train on.")
    fitted = list(records.values())
    return (fitted, held_out) if held_out else _split(fitted, run.seed)


def _record_name(path: Path) -> Path:
    header = find_header(path)
    return path if header is None else header.with_suffix("")


def _read(
    path: Path, label: Optional[str], has_notes: bool, rate: Optional[float], leads: Sequence[str]
) -> Record:
    with open_recording(str(path), rate, leads) as source:
        pieces = [event.values for event in source.events() if isinstance(event, Samples)]
    samples = np.vstack([np.empty((0, len(source.channels))), *pieces]).T
    samples = samples[np.isfinite(samples).sum(axis=1) >= _SHORTEST * source.rate]
    if not len(samples):
        raise EdgeError(f"{path} has under {_SHORTEST} s of signal. Take it out of the folder.")
    rhythm = Rhythm.UNKNOWN if label is None else _RHYTHM_OF[label]
    strip = uniform_strip(at_our_rate(samples, source.rate), rhythm)
    notes = read_annotations(path) if has_notes else None
    if notes is not None:
        strip = _annotated(strip, notes)
        if not len(strip.beats) and (strip.rhythms == Rhythm.UNKNOWN).all():
            raise EdgeError(f"{path}.atr marks no beat or known rhythm in the signal. Check it.")
    return Record(path.name, strip, label, notes, 0.0, strip.seconds)


def _annotated(strip: Strip, notes: Annotations) -> Strip:
    """An annotator may have marked the beats of only a part of the record."""
    for start, end, name in notes.rhythms:
        if name in ANNOTATED_RHYTHMS:
            strip.rhythms[cells_of(start, end)] = ANNOTATED_RHYTHMS[name]
    for start, end in notes.fibrillation:
        strip.rhythms[cells_of(start, end)] = Rhythm.VF
    labels = np.where(np.isin(notes.symbols, list("Q?f")), ANY_BEAT, notes.labels)
    beats = beats_at(notes.beats, labels)[notes.beats < strip.seconds]
    if len(beats):
        first, last = beats["t"][[0, -1]]
        strip.beats_known[cells_of(first - _BEAT_MARGIN, last + _BEAT_MARGIN)] = True
        strip.beats_known[strip.rhythms == Rhythm.VF] = False
    return strip._replace(beats=beats)


def _split(records: List[Record], seed: int) -> Tuple[List[Record], List[Record]]:
    """Every fifth record of each label, or of fewer than five records, the end of each."""
    if len(records) >= _HELD_OUT:
        shuffled = [records[at] for at in np.random.default_rng(seed).permutation(len(records))]
        fitted = sorted(shuffled, key=lambda record: record.label or "")
        held_out = fitted[_HELD_OUT // 2 :: _HELD_OUT]
        del fitted[_HELD_OUT // 2 :: _HELD_OUT]
        return fitted, held_out
    for record in records:
        if record.end < _SHORTEST_TO_SPLIT:
            raise EdgeError(
                f"{record.name} is too short to hold out a part of it. Give {_HELD_OUT} records or "
                f"more, or ones of {_SHORTEST_TO_SPLIT} s or more, or list some in a file TEST."
            )
    cuts = [(record, float(int(record.end * (1 - 1 / _HELD_OUT)))) for record in records]
    return [x._replace(end=t) for x, t in cuts], [x._replace(start=t) for x, t in cuts]
