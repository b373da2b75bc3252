"""`twelve-lead` against the same convolutions under other heads, on the TEST split.

python -m benchmarks.twelve_lead PTBXL WORK_FOLDER

It takes about five minutes, and resumes from WORK_FOLDER if it is stopped.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, Dict

import click
import numpy as np

from benchmarks.accuracy.intervals import with_interval
from benchmarks.saving import RESULTS, save_result
from edge.backends.reference import ReferenceRunner
from edge.cli.progress import StageProgress
from edge.evaluation.records import records_report
from edge.models.store import fingerprint
from edge.sources.files.labelled import labelled_records
from edge.tasks.registry import load_any_model
from edge.tasks.twelve_lead.model import TwelveLeadModel
from edge.tasks.twelve_lead.records import TwelveLeadClassifier
from edge.training.recipes import TWELVE_LEAD
from edge.training.runs import Run
from edge.training.train import train_model

_OTHERS = {
    "ti-cnn": replace(TWELVE_LEAD, head="last"),
    "fixed-10s": replace(TWELVE_LEAD, head="fixed", seconds=10),
}


def _mean_f1(confusion: np.ndarray) -> float:
    called = confusion.sum(axis=0)[: len(confusion)]
    return float(np.mean(2 * confusion.diagonal() / (confusion.sum(axis=1) + called)))


@click.command(help=__doc__)
@click.argument("ptbxl", type=click.Path(exists=True, path_type=Path))
@click.argument("work_folder", type=click.Path(path_type=Path))
def main(ptbxl: Path, work_folder: Path) -> None:
    """Train the other two, score all three, and save."""
    models, records = {"ati-cnn": load_any_model("twelve-lead")}, labelled_records(ptbxl, "test")
    result: Dict[str, Any] = {"fingerprint": fingerprint(models["ati-cnn"])}
    with StageProgress() as progress:
        for name, recipe in _OTHERS.items():
            models[name] = train_model(Run(ptbxl, recipe), work_folder / name, progress.report)
        for name, model in models.items():
            assert isinstance(model, TwelveLeadModel)
            classifier = TwelveLeadClassifier(model, ReferenceRunner(model))
            report = records_report(classifier, progress.track(name, records))
            scores = report["scores"]["result"]
            counts = np.array(scores["confusion"])
            each_record = np.eye(counts.size).repeat(counts.ravel(), 0).reshape(-1, *counts.shape)
            result[name] = {**scores, "mean_f1": with_interval(each_record, _mean_f1)}
            print("{}: mean F1 {:.3f} ({:.3f} to {:.3f})".format(name, *result[name]["mean_f1"]))
    save_result(RESULTS / "twelve_lead.json", result)


if __name__ == "__main__":
    main()
