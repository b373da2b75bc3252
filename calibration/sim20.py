"""Remake the weights of `sim20`: python -m calibration.sim20 WORK_FOLDER

It is the first fold's model of `benchmarks.synthetic`, and the two can share a work folder. It
takes about 20 minutes on one core, and resumes if it is stopped.
"""

from dataclasses import replace
from pathlib import Path

import click

from calibration import synthetic_set
from edge.cli.progress import StageProgress
from edge.models.rhythm import RhythmModel
from edge.models.store import SHIPPED, save_model
from edge.sources.simulator.heart import RHYTHMS
from edge.training.examples import RATE, Examples, circular_spectrogram
from edge.training.levels import model_from_networks, train_levels
from edge.training.recipes import LEVEL_RECIPES, Recipe

NAME = "sim20"
DESCRIPTION = "The paper's Table 1 networks. They have seen only simulated signals"

# Level 1 is trained exactly as in the paper. That would cost the other five over ten hours on one
# core, so each keeps the optimiser and schedule, starts from the level below, and sees less.
RECIPE = replace(
    LEVEL_RECIPES["paper"],
    convs_per_stage=1,
    warm_start=True,
    steps=(20_000, 5000, 5000, 5000, 4000, 3000),
    batch=(128, 32, 32, 32, 32, 32),
)


def spectrograms() -> Examples:
    """The whole synthetic set, conditioned as live signal is."""
    images = [[circular_spectrogram(record, RATE)] for record in synthetic_set.records()]
    return Examples(images, synthetic_set.labels())


def train_fold(
    examples: Examples, fold: int, recipe: Recipe, work_folder: Path, progress: StageProgress
) -> RhythmModel:
    """The model of one fold."""
    training = examples.subset(synthetic_set.split(fold)[0])

    def on_step(level: int, done: int, loss: float) -> None:
        stage = f"fold {fold + 1}, level {level}"
        progress.report(stage, done, recipe.steps[level - 1], f"loss {loss:.3f}")

    checkpoints = work_folder / f"fold{fold + 1}"
    networks = train_levels(lambda: training, len(RHYTHMS), recipe, fold, checkpoints, on_step)
    return model_from_networks(NAME, DESCRIPTION, RHYTHMS, networks)


@click.command(help=__doc__)
@click.argument("work_folder", type=click.Path(path_type=Path))
def main(work_folder: Path) -> None:
    """Train, then put the result in the package."""
    with StageProgress() as progress:
        save_model(train_fold(spectrograms(), 0, RECIPE, work_folder, progress), SHIPPED / NAME)


if __name__ == "__main__":
    main()
