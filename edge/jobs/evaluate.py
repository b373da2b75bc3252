"""Score a model on labelled records, through the same path as `classify`."""

from typing import Any, Dict, Iterable, List, Optional, Sequence

import numpy as np

from edge.analysis.analyser import Analyser
from edge.errors import EdgeError
from edge.events import Event, Summary
from edge.jobs.run import run_stream
from edge.jobs.scoring import score_labels
from edge.models.model import Model
from edge.outputs.base import Output
from edge.outputs.plain import write_notice
from edge.sources.files.labelled import LabelledRecord
from edge.sources.files.opening import open_recording

SCHEMA = 1


class _NoticesOnly(Output):
    def emit(self, source: str, event: Event) -> None:
        write_notice(source, event)


def summarise_records(
    records: Iterable[LabelledRecord], analyser: Analyser, rate: Optional[float] = None
) -> List[Summary]:
    """Each record's summary. `rate` is for files that do not state their own."""
    summaries = []
    for record in records:
        if record.label not in analyser.model.classes:
            raise EdgeError(
                f"{record.path} is labelled {record.label!r}, which {analyser.model.name} does not "
                f"know. Use only: {', '.join(analyser.model.classes)}."
            )
        with open_recording(str(record.path), rate) as source:
            summaries.append(run_stream(source, analyser, _NoticesOnly()))
    return summaries


def vote_array(summary: Summary) -> np.ndarray:
    """A summary's votes as (levels, classes)."""
    return np.array([list(vote.values()) for vote in summary.votes])


def score_summaries(
    model: Model, truths: Sequence[str], summaries: Sequence[Summary]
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
    return {
        "schema": SCHEMA,
        "model": analyser.model.name,
        "backend": analyser.backend.name,
        "precision": analyser.backend.precision,
        "records": len(records),
        "scores": score_summaries(analyser.model, [record.label for record in records], summaries),
    }
