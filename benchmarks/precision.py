"""What FP16 and INT8 cost a model in ONNX Runtime: python -m benchmarks.precision CINC2017

Each TEST record is scored on its 32 s windows, with none overlapping, and a shorter record is
repeated to fill one. The result goes to benchmarks/results/precision.json.
"""

import json
from pathlib import Path
from typing import Any, Dict, Iterable, List, Optional

import click
import numpy as np

from edge.atomic import write_atomically
from edge.backends.onnx.backend import OnnxBackend
from edge.cli.common import PRECISIONS
from edge.cli.progress import StageProgress
from edge.evaluation.labels import score_labels
from edge.extras import require
from edge.models.rhythm import RhythmModel
from edge.models.scales import scales_of
from edge.models.segments import level_inputs
from edge.outputs.tables import aligned, figure
from edge.sources.files.labelled import LabelledRecord, labelled_records
from edge.tasks.registry import load_model, task_of

MODEL = "rhythm-paper"
RESULT = Path(__file__).parent / "results" / "precision.json"


def fused_label(backend: OnnxBackend, windows: List[List[np.ndarray]]) -> Optional[str]:
    """The label of a record, from each of its windows' segments."""
    if not windows:
        return None
    votes = [
        [backend.forward(level, images).mean(axis=0) for level, images in enumerate(segments, 1)]
        for segments in windows
    ]
    model = backend.model
    return model.classes[np.argmax(model.fusion_table()[-1] @ np.mean(votes, axis=0))]


def measure(model: RhythmModel, records: Iterable[LabelledRecord]) -> Dict[str, Dict[str, Any]]:
    """For each precision: its F1, and how many of its labels are FP32's."""
    backends = [OnnxBackend(model, precision=precision) for precision in PRECISIONS]
    truths, rows = [], []
    for record in records:
        signals = task_of(model).recorded_examples(model, str(record.path), None, None)
        windows = [level_inputs(model, model.stft.image(each.ravel())) for each in signals]
        truths.append(record.label)
        rows.append([fused_label(backend, windows) for backend in backends])
    labels = dict(zip(PRECISIONS, zip(*rows)))
    return {
        precision: {
            "mean_f1": score_labels(truths, called, model.classes)["mean_f1"],
            "same_labels": sum(ours == exact for ours, exact in zip(called, labels["fp32"])),
        }
        for precision, called in labels.items()
    }


@click.command(help=__doc__)
@click.argument("cinc2017", type=click.Path(exists=True, path_type=Path))
def main(cinc2017: Path) -> None:
    """Measure, store and print."""
    model, records = load_model(MODEL), labelled_records(cinc2017, "test")
    with StageProgress() as progress:
        figures = measure(model, progress.track("classifying", records))
    result = {
        "model": MODEL,
        "weights": scales_of(model).weights,
        "method": scales_of(model).method,
        "onnxruntime": require("onnxruntime", "onnx").__version__,
        "records": len(records),
        "precisions": figures,
    }
    write_atomically(RESULT, (json.dumps(result, indent=1) + "\n").encode("ascii"))
    rows = [["precision", "mean F1", "of FP32's", "same label"]]
    for precision, each in figures.items():
        shares = each["mean_f1"] / figures["fp32"]["mean_f1"], each["same_labels"] / len(records)
        rows.append([precision, figure(each["mean_f1"], 4), *(f"{x:.2%}" for x in shares)])
    print(*aligned(rows), sep="\n")


if __name__ == "__main__":
    main()
