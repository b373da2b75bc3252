"""Cross-validation on 2,426 simulated records: python -m benchmarks.synthetic WORK_FOLDER

It takes over an hour on one core, and resumes from WORK_FOLDER if it is stopped.
"""

from pathlib import Path
from typing import Any, Dict, List, NamedTuple

import click
import numpy as np

from benchmarks.saving import RESULTS, save_result
from benchmarks.synthetic import baselines, figures, kiranyaz
from benchmarks.synthetic.baselines import Accuracies, activations
from benchmarks.synthetic.folds import confusion, predictions, sampled_seconds, segment_scores
from calibration import sim20, synthetic_set
from edge.cli.progress import StageProgress
from edge.models.rhythm import RhythmModel
from edge.sources.simulator.conduction import RHYTHMS
from edge.training.examples import RATE, Examples, conditioned, crop

_SECONDS_PER_RECORD = 4  # for the one-second baselines: an SVM's cost grows with the square


class Fold(NamedTuple):
    """One fold's results. `confusions` has a matrix per way to decide and per level."""

    model: RhythmModel
    methods: Dict[str, Accuracies]
    confusions: Dict[str, List[np.ndarray]]


def run_fold(
    fold: int, images: Examples, signals: Examples, work_folder: Path, progress: StageProgress
) -> Fold:
    """Train and score all five methods."""
    model = sim20.train_fold(images, fold, sim20.RECIPE, work_folder, progress)
    parts = synthetic_set.split(fold)
    on_training, on_test = (_confusions(model, images.subset(part)) for part in parts)
    training, test = (
        sampled_seconds(signals.subset(part), RATE, _SECONDS_PER_RECORD) for part in parts
    )
    columns = (
        sampled_seconds(images.subset(part), model.columns_per_second, _SECONDS_PER_RECORD)
        for part in parts
    )
    stage, steps = f"fold {fold + 1}, 1-D CNN", sim20.RECIPE.steps[0]
    methods = {
        "SVM on FFT coefficients": baselines.svm_accuracies(
            *((baselines.fft_magnitudes(x), labels) for x, labels in (training, test))
        ),
        "1-D CNN": kiranyaz.cnn_accuracies(
            signals.subset(parts[0]),
            (training, test),
            sim20.RECIPE,
            work_folder / f"fold{fold + 1}" / "cnn.pt",
            lambda done, loss: progress.report(stage, done, steps, f"loss {loss:.3f}"),
        ),
        "level 1": (_accuracy(on_training["single"][0]), _accuracy(on_test["single"][0])),
        "RBF SVM on level 1's 64 features": baselines.svm_accuracies(
            *((activations(model.networks[0], x, -1), labels) for x, labels in columns)
        ),
        "fusion, level 6, uniform": (
            _accuracy(on_training["uniform"][-1]),
            _accuracy(on_test["uniform"][-1]),
        ),
    }
    return Fold(model, methods, on_test)


def _confusions(model: RhythmModel, examples: Examples) -> Dict[str, List[np.ndarray]]:
    return {
        way: [confusion(called, examples.labels, len(RHYTHMS)) for called in levels]
        for way, levels in predictions(model, segment_scores(model, examples)).items()
    }


def _accuracy(counts: np.ndarray) -> float:
    return float(np.trace(counts) / counts.sum())


def summarise(folds: List[Fold]) -> Dict[str, Any]:
    """Means over the folds, and the matrices pooled."""
    pooled = {
        way: np.sum([fold.confusions[way] for fold in folds], 0) for way in folds[0].confusions
    }
    matrices = {"level 1": pooled["single"][0], "fused, uniform": pooled["uniform"][-1]}
    methods = {}
    for method in folds[0].methods:
        training, test = np.array([fold.methods[method] for fold in folds]).T
        methods[method] = {
            "train": training.mean(),
            "test": test.mean(),
            "test_by_fold": test.tolist(),
        }
    return {
        "records": synthetic_set.RECORDS,
        "methods": methods,
        "accuracy_by_level": {way: list(map(_accuracy, levels)) for way, levels in pooled.items()},
        "sensitivity": {
            name: dict(zip(RHYTHMS, (counts.diagonal() / counts.sum(axis=1)).tolist()))
            for name, counts in matrices.items()
        },
        "confusion": {name: counts.tolist() for name, counts in matrices.items()},
    }


def draw(result: Dict[str, Any], model: RhythmModel, test: Examples, out: Path) -> None:
    """Write every figure. Those of single records show the first fold's model on its test set."""
    figures.draw_rhythms(out / "synthetic-rhythms.png")
    figures.draw_levels(result["accuracy_by_level"], out / "synthetic-levels.png")
    matrices = {name: np.array(counts) for name, counts in result["confusion"].items()}
    figures.draw_confusions(matrices, out / "synthetic-confusion.png")

    def inputs(level: int) -> np.ndarray:
        width = model.networks[level - 1].input_shape[-1]
        return np.stack(
            [crop(image, 2 * model.columns_per_second, width) for (image,) in test.images]
        )

    features = {f"level {s}": activations(model.networks[s - 1], inputs(s), -1) for s in (1, 6)}
    figures.draw_embeddings(features, test.labels, out / "synthetic-tsne.png")
    first_of_class = dict(zip(RHYTHMS, inputs(4)))
    shown = {name: first_of_class[name] for name in ("sinus", "af", "bigeminy", "vt", "block-3")}
    figures.draw_feature_maps(model.networks[3], shown, out / "synthetic-feature-maps.png")


@click.command(help=__doc__)
@click.argument("work_folder", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), default=RESULTS, help="For the results.")
def main(work_folder: Path, out: Path) -> None:
    """Run the folds, then save and print the results."""
    images = sim20.spectrograms()
    rows = (conditioned(record, RATE).astype(np.float32) for record in synthetic_set.records())
    signals = Examples([[row[None]] for row in rows], images.labels)
    with StageProgress() as progress:
        folds = [
            run_fold(fold, images, signals, work_folder, progress)
            for fold in range(synthetic_set.FOLDS)
        ]
    result = summarise(folds)
    save_result(out / "synthetic.json", result)
    draw(result, folds[0].model, images.subset(synthetic_set.split(0)[1]), out)
    for method, accuracy in result["methods"].items():
        print(f"{method:34} train {accuracy['train']:.3f}  test {accuracy['test']:.3f}")


if __name__ == "__main__":
    main()
