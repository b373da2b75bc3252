"""The comparison of Dang et al., and the same on unseen patients.

python -m benchmarks.beat_networks MITDB WORK_FOLDER

Beats are cut where the annotators put them. It resumes from WORK_FOLDER if it is stopped.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, Dict

import click
import numpy as np

from benchmarks.saving import RESULTS, save_result
from edge.backends.choice import open_runner
from edge.cli.progress import StageProgress
from edge.evaluation.beats import NONE, beat_figures
from edge.sources.files.annotations import annotated_records
from edge.tasks.beats.model import BeatModel
from edge.training.beats.examples import Beats, joined
from edge.training.beats.networks import beat_model
from edge.training.beats.train import annotated_examples, fit_beats
from edge.training.recipes import PAPER_BEAT_NETWORKS, PAPER_WINDOWS, BeatRecipe
from edge.training.runs import Run

_HELD_OUT = 0.2  # of the beats, in the random split
_BATCH = 1024


def score(model: BeatModel, beats: Beats) -> Dict[str, Any]:
    """Accuracy over the five classes, and the figures of EC57 for V and S."""
    with open_runner("auto", model)[0] as runner:
        starts = range(0, len(beats.labels), _BATCH)
        called = np.concatenate([runner.forward(1, beats.waves[x : x + _BATCH]) for x in starts])
    confusion = np.zeros((NONE + 1, NONE + 1), int)
    np.add.at(confusion, (beats.labels, called.argmax(axis=1)), 1)
    figures = beat_figures(confusion)
    return {"accuracy": np.trace(confusion) / confusion.sum(), "V": figures["V"], "S": figures["S"]}


@click.command(help=__doc__)
@click.argument("mitdb", type=click.Path(exists=True, path_type=Path))
@click.argument("work_folder", type=click.Path(path_type=Path))
@click.option("--width", default=0.25, show_default=True)
@click.option("--steps", default=1200, show_default=True)
def main(mitdb: Path, work_folder: Path, width: float, steps: int) -> None:
    """Train each network on each split, and save the scores."""
    ds1, ds2 = (annotated_records(mitdb, split) for split in ("train", "test"))
    scores: Dict[str, Any] = {}
    with StageProgress() as progress:
        for suffix, window in PAPER_WINDOWS.items():
            cutting = enumerate(progress.track("cutting beats", [*ds1, *ds2]))
            beats = joined([annotated_examples(record, window, n) for n, record in cutting])
            splits = {"random": np.random.default_rng(0).random(len(beats.labels)) < _HELD_OUT}
            if not suffix:  # the paper's better window
                splits["DS1 to DS2"] = beats.patients >= len(ds1)
            for name in PAPER_BEAT_NETWORKS:
                run = Run(mitdb, replace(BeatRecipe(name, window), width=width, steps=steps))
                for split, is_test in splits.items():
                    checkpoint = work_folder / f"{name}{suffix} {split} {width} {steps}.pt"
                    training = beats.subset(~is_test)
                    network = fit_beats(lambda: training, run, checkpoint, progress.report)  # noqa: B023
                    found = score(beat_model(name, "", network), beats.subset(is_test))
                    scores.setdefault(name + suffix, {})[split] = found
                    print(f"{name}{suffix}, {split}: accuracy {found['accuracy']:.2%}", flush=True)
    save_result(RESULTS / "beat_networks.json", {"width": width, "steps": steps, "scores": scores})


if __name__ == "__main__":
    main()
