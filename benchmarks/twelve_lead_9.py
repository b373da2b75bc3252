"""`twelve-lead-9` against an ATI-CNN that learns from the same examples.

python -m benchmarks.twelve_lead_9 SETS CPSC2018 WORK_FOLDER

SETS holds chapman, ptbxl-raw and ludb. It takes a quarter of an hour, and its training resumes
from WORK_FOLDER if it is stopped.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, Callable, Collection, Dict, Iterator, List, Sequence, Tuple

import click
import numpy as np
import torch

from benchmarks.accuracy.intervals import counts, detection, mean_f1
from benchmarks.saving import RESULTS, save_result
from edge.backends.choice import open_runner
from edge.cli.progress import StageProgress
from edge.events import Intervals
from edge.models.store import fingerprint
from edge.outputs.base import Tee
from edge.sources.files.diagnoses import DIAGNOSES, NORMAL, DiagnosedRecord, diagnosed_records
from edge.sources.files.twelve_leads import TwelveLeads
from edge.sources.files.wfdb_package import read_annotation_file
from edge.tasks.registry import load_any_model
from edge.tasks.twelve_lead.inference import PRESENT, probabilities_from
from edge.tasks.twelve_lead.model import FindingsModel
from edge.tasks.twelve_lead.preparation import RATE, prepared_blocks, to_millivolts
from edge.tasks.twelve_lead.records import FindingsClassifier
from edge.training.fitting import Batch
from edge.training.recipes import MUON, TWELVE_LEAD, FindingsRecipe
from edge.training.runs import Report, Run
from edge.training.twelve_lead.ati_cnn import STEP, LeadsNetwork, padded
from edge.training.twelve_lead.findings import Example, features_and_labels, readable_examples
from edge.training.twelve_lead.head import (
    Labels,
    choose_thresholds,
    f1_scores,
    fit_fold,
    fit_heads,
    folds_of,
)

BASELINE = FindingsRecipe(steps=2000, batch=32, optimisation=MUON)
_FEWEST_CASES = 8  # of a class that counts in the mean

Result = Tuple[Collection[str], Any]  # a record's findings and its label


def z_scored(leads: np.ndarray) -> np.ndarray:
    """Prepared leads as `twelve-lead` reads them."""
    return TWELVE_LEAD.settings.z_scored(leads, RATE)


def _batch_of(signals: Sequence[np.ndarray]) -> Batch:
    """One length for all spares the cost of masks. Ten seconds and their variants fill 5 steps."""
    batch, steps = padded(signals, TWELVE_LEAD)
    longest = max(steps.max(), 5)
    batch = np.pad(batch, [(0, 0)] * 3 + [(0, longest * STEP - batch.shape[-1])])
    return batch, np.full(len(signals), longest)


def fit_baseline(
    signals: Sequence[np.ndarray], labels: Labels, run: Run[Any], folder: Path, report: Report
) -> Tuple[LeadsNetwork, np.ndarray]:
    """As `fit_fold`, for the first fold alone."""
    torch.manual_seed(run.seed)
    network, run = LeadsNetwork(TWELVE_LEAD, len(DIAGNOSES)), replace(run, recipe=BASELINE)

    def inputs_of(numbers: Sequence[int]) -> Batch:
        return _batch_of([signals[at] for at in numbers])

    return network, fit_fold(network, inputs_of, labels, 0, run, folder, report)


def validation_scores(logits: np.ndarray, targets: np.ndarray) -> Dict[str, Any]:
    """With the thresholds that suit these very records, so a little too good."""
    calls = probabilities_from(logits - choose_thresholds(logits, targets)) > PRESENT
    rows = zip(("as_they_are", "balanced"), f1_scores(calls, targets))
    return {name: {"mean_f1": row.mean(), **dict(zip(DIAGNOSES, row))} for name, row in rows}


def held_out_scores(records: Sequence[DiagnosedRecord], results: List[Result]) -> Dict[str, Any]:
    """What the labels do not name counts as absent, but in `mean_f1_without_doubts`."""
    pairs = list(zip(records, results))
    rows = np.array([[counts(x in r.present, x in v[0]) for x in DIAGNOSES] for r, v in pairs])
    is_sure = np.array([[x not in record.doubtful for x in DIAGNOSES] for record in records])
    is_counted = rows[:, :, 1].sum(axis=0) >= _FEWEST_CASES
    with_st = [result for record, result in pairs if record.present & {"STD", "STE"}]
    return {
        "records": len(records),
        "no_verdict": sum(label is None for _, label in results),
        "no_finding": sum(not found for found, _ in results),
        "mean_f1_of_nine": mean_f1(rows),
        "mean_f1": mean_f1(rows[:, is_counted]),
        "mean_f1_without_doubts": mean_f1((rows * is_sure[..., None])[:, is_counted]),
        "classes": {name: detection(rows[:, at]) for at, name in enumerate(DIAGNOSES)},
        "st_changes": {
            "records": len(with_st),
            "found_normal": sum(NORMAL in found for found, _ in with_st),
            "labelled_normal": sum(label == NORMAL for _, label in with_st),
        },
    }


def _marked_intervals(record: Path) -> Dict[str, float]:
    """LUDB's median ms from the earliest start to the latest end that is marked in any lead."""
    waves: Dict[str, List[Tuple[float, float]]] = {"p": [], "N": [], "t": []}
    for lead in ("i", "ii", "v1", "v2", "v3", "v4", "v5", "v6"):
        notes = read_annotation_file(record.with_suffix(""), lead)
        for match in re.finditer(r"\(([pNt])\)", "".join(notes.symbol)):
            start, _, end = 1000 * notes.sample[match.start() : match.end()] / notes.fs
            waves[match.group(1)].append((start, end))
    spans: Dict[str, List[float]] = {"pr": [], "qrs": [], "qt": []}
    for at, _ in waves["N"]:
        starts, ends = zip(*(x for x in waves["N"] if abs(x[0] - at) < 150))
        p_starts = [start for start, _ in waves["p"] if 0 < at - start < 400]
        t_ends = [end for start, end in waves["t"] if 0 < start - at < 400]
        spans["qrs"].append(max(ends) - min(starts))
        spans["pr"] += [min(starts) - min(p_starts)] if p_starts else []
        spans["qt"] += [max(t_ends) - min(starts)] if t_ends else []
    return {name: float(np.median(each)) for name, each in spans.items() if each}


def interval_errors(measured: Dict[Path, Intervals]) -> Dict[str, Any]:
    """Of those records that have wave marks."""
    marked = {x: _marked_intervals(x) for x in measured if x.with_suffix(".ii").is_file()}
    scores = {}
    for name in ("pr", "qrs", "qt") if marked else ():
        pairs = [(measured[x][name], true[name]) for x, true in marked.items() if name in true]
        errors = np.array([ours - true for ours, true in pairs if ours is not None])
        scores[name] = {
            "records": len(pairs),
            "null": len(pairs) - len(errors),
            "median_error": np.median(np.abs(errors)),
            "bias": np.median(errors),
        }
    return scores


def scores_of_both(
    model: FindingsModel,
    baseline: Callable[[np.ndarray], np.ndarray],
    records: Sequence[DiagnosedRecord],
) -> Dict[str, Any]:
    """`baseline` gives the logits of prepared leads, less its thresholds."""
    ours: List[Result] = []
    theirs: List[Result] = []
    measured: Dict[Path, Intervals] = {}
    with open_runner("auto", model)[0] as runner:
        for record in records:
            with TwelveLeads(str(record.path), record.rate) as source:
                summary = FindingsClassifier(model, runner).classify(source, Tee())
            ours.append((summary.findings, summary.label))
            measured[record.path] = summary.intervals or {}
            with TwelveLeads(str(record.path), record.rate) as source:
                values = probabilities_from(
                    baseline(next(prepared_blocks(source, to_millivolts)).leads)
                )
            found = [name for name, value in zip(DIAGNOSES, values) if value > PRESENT]
            theirs.append((found, DIAGNOSES[values.argmax()]))
    return {
        model.name: {**held_out_scores(records, ours), "intervals": interval_errors(measured)},
        "ati-cnn": held_out_scores(records, theirs),
    }


def compared(
    model: FindingsModel,
    own_logits: np.ndarray,
    baseline: Tuple[LeadsNetwork, np.ndarray],
    labels: Labels,
    tests: Dict[str, List[DiagnosedRecord]],
) -> Dict[str, Any]:
    """Both on the training records that they were not fitted to, and on each of `tests`."""
    (network, logits), targets = baseline, labels.targets[labels.is_real]
    first = folds_of(labels, BASELINE.folds, 0)[labels.is_real] == 0
    thresholds = choose_thresholds(logits[first], targets[first])

    @torch.no_grad()
    def baseline_logits(leads: np.ndarray) -> np.ndarray:
        return network(*map(torch.from_numpy, _batch_of([z_scored(leads)])))[0].numpy() - thresholds

    return {
        "fingerprint": fingerprint(model),
        "examples": len(labels.record),
        "cross_validation": validation_scores(own_logits, targets),
        "first_fold": {
            model.name: validation_scores(own_logits[first], targets[first]),
            "ati-cnn": validation_scores(logits[first], targets[first]),
        },
        **{name: scores_of_both(model, baseline_logits, each) for name, each in tests.items()},
    }


@click.command(help=__doc__)
@click.argument("sets", type=click.Path(exists=True, path_type=Path))
@click.argument("cpsc2018", type=click.Path(exists=True, path_type=Path))
@click.argument("work_folder", type=click.Path(path_type=Path))
def main(sets: Path, cpsc2018: Path, work_folder: Path) -> None:
    """Cross-validate, train the baseline, score both, and save."""
    model, run = load_any_model("twelve-lead-9"), Run(sets, FindingsRecipe())
    assert isinstance(model, FindingsModel)
    trunk, signals = model.trunk, []

    def examples(report: Report) -> Iterator[Example]:
        for example in readable_examples(diagnosed_records(sets, "train"), trunk, run, report):
            signals.append(z_scored(example.leads))
            yield example

    with StageProgress() as progress:
        features, labels = features_and_labels(examples(progress.report))
        _, logits = fit_heads(features, labels, run, work_folder / "heads", progress.report)
        baseline = fit_baseline(signals, labels, run, work_folder / "ati-cnn", progress.report)
    tests = {
        "test": diagnosed_records(sets, "test"),
        "cpsc2018": diagnosed_records(cpsc2018, "all"),
    }
    save_result(RESULTS / "twelve_lead_9.json", compared(model, logits, baseline, labels, tests))


if __name__ == "__main__":
    main()
