"""Score a model on labelled records, through the same path as `classify`."""

from functools import partial
from pathlib import Path
from typing import Any, Dict, Iterable, List, Optional, Sequence

import numpy as np

from edge.backends.base import Runner
from edge.errors import EdgeError
from edge.evaluation.beats import beat_confusion, beat_figures
from edge.evaluation.labels import score_findings, score_labels
from edge.events import Beat, Event, Summary
from edge.models.base import AnyModel
from edge.models.rhythm import RhythmModel
from edge.outputs.base import Output
from edge.outputs.plain import write_notice
from edge.pipeline.analyser import Analyser
from edge.pipeline.recordings import Recordings, open_for
from edge.sources.base import Source
from edge.sources.files.annotations import read_annotations
from edge.sources.files.diagnoses import DiagnosedRecord
from edge.sources.files.labelled import LabelledRecord
from edge.tasks.base import RecordClassifier

SCHEMA = 1


class _KeptSummaries(Output):
    wants_decisions = False

    def __init__(self) -> None:
        self.summaries: List[Summary] = []

    def emit(self, source: str, event: Event) -> None:
        if isinstance(event, Summary):
            self.summaries.append(event)
        elif getattr(event, "code", "") != "lead-lost":
            write_notice(source, event)


class _KeptBeats(Output):
    wants_decisions = False

    def __init__(self) -> None:
        self.times: List[float] = []
        self.labels: List[str] = []

    def emit(self, source: str, event: Event) -> None:
        if isinstance(event, Beat):
            self.times.append(event.t)
            self.labels.append(event.label)
        elif getattr(event, "code", "") not in ("lead", "lead-lost"):
            write_notice(source, event)


def summarise_records(
    records: Iterable[LabelledRecord],
    analyser: Analyser,
    rate: Optional[float] = None,
    leads: Sequence[str] = (),
) -> List[Summary]:
    """Each record's summary. `rate` is for files that do not state their own."""

    def open_record(record: LabelledRecord) -> Source:
        _check_label(record, analyser.labeller.model)
        return open_for(analyser, str(record.path), rate, leads)

    kept = _KeptSummaries()
    Recordings(analyser).run((partial(open_record, record) for record in records), kept)
    return kept.summaries


def _check_label(record: LabelledRecord, model: AnyModel) -> None:
    if record.label not in model.classes:
        raise EdgeError(
            f"{record.path} is labelled {record.label!r}, which {model.name} does not "
            f"know. Use only: {', '.join(model.classes)}."
        )


def vote_array(summary: Summary) -> np.ndarray:
    """A summary's votes as (levels, classes)."""
    return np.array([list(vote.values()) for vote in summary.votes])


def score_summaries(
    model: RhythmModel, truths: Sequence[str], summaries: Sequence[Summary]
) -> Dict[str, Any]:
    """Scores for each level alone, for the paper's two fusions, and for the model's (`fused`)."""
    weightings = {f"level {row + 1}": weights for row, weights in enumerate(np.eye(model.levels))}
    for fusion in ("uniform", "doubling"):
        weightings[fusion] = model.with_fusion(fusion).fusion_table()[-1]
    predictions = {
        name: [
            model.classes[np.argmax(weights @ vote_array(summary))] if summary.votes else None
            for summary in summaries
        ]
        for name, weights in weightings.items()
    }
    predictions["fused"] = [summary.label for summary in summaries]
    return {
        name: score_labels(truths, labels, model.classes) for name, labels in predictions.items()
    }


def evaluation_report(
    analyser: Analyser, records: Sequence[LabelledRecord], summaries: Sequence[Summary]
) -> Dict[str, Any]:
    """What `evaluate --json` prints, but for the folder and split."""
    truths, runner = [record.label for record in records], analyser.labeller
    if runner is not analyser.backend:
        result = score_labels(truths, [each.label for each in summaries], runner.model.classes)
        return {**_heading(runner, len(records)), "scores": {"result": result}}
    scores = score_summaries(analyser.model, truths, summaries)
    return {**_heading(analyser.backend, len(records)), "scores": scores}


def records_report(
    classifier: RecordClassifier[Any], records: Iterable[LabelledRecord]
) -> Dict[str, Any]:
    """As `evaluation_report`, for a model that classifies whole records."""
    runner, truths, labels = classifier.runner, [], []
    for record in records:
        _check_label(record, runner.model)
        with classifier.open(str(record.path)) as source:
            labels.append(classifier.classify(source, _KeptSummaries()).label)
        truths.append(record.label)
    scores = {"result": score_labels(truths, labels, runner.model.classes)}
    return {**_heading(runner, len(truths)), "scores": scores}


def findings_report(
    classifier: RecordClassifier[Any], records: Iterable[DiagnosedRecord]
) -> Dict[str, Any]:
    """As `records_report`, for a model that `gives_diagnoses`. What is not named is absent."""
    runner, truths, findings = classifier.runner, [], []
    for record in records:
        with classifier.open(str(record.path)) as source:
            findings.append(classifier.classify(source, _KeptSummaries()).findings)
        truths.append(record.present)
    scores = score_findings(truths, findings, runner.model.classes)
    return {**_heading(runner, len(truths)), "findings": scores}


def beats_report(
    analyser: Analyser, records: Iterable[Path], leads: Sequence[str] = ()
) -> Dict[str, Any]:
    """As `evaluation_report`, for the beats that are detected and labelled in annotated records."""
    runner = analyser.beat_labeller
    confusions = {}
    for record in records:
        found = _KeptBeats()
        Recordings(analyser).run([partial(open_for, analyser, str(record), lead=leads)], found)
        confusions[record.name] = beat_confusion(
            read_annotations(record), found.times, found.labels
        )
    pooled = np.sum(list(confusions.values()), axis=0)
    return {
        **_heading(runner, len(confusions)),
        "pooled": beat_figures(pooled),
        "by_record": {name: beat_figures(confusion) for name, confusion in confusions.items()},
        "confusion": pooled.tolist(),
    }


def _heading(runner: Runner, records: int) -> Dict[str, Any]:
    runs_on = {"model": runner.model.name, "backend": runner.name, "precision": runner.precision}
    return {"schema": SCHEMA, **runs_on, "records": records}
