"""Remake the weights of `rhythm-paper`: python -m calibration.rhythm_paper CINC2017 WORK_FOLDER

It takes about an hour on one core, and resumes from WORK_FOLDER if it is stopped.
"""

from dataclasses import replace
from pathlib import Path

import click

from edge.cli.progress import StageProgress
from edge.models.store import SHIPPED, save_model
from edge.training.recipes import RECIPES
from edge.training.train import Run, train_model

NAME = "rhythm-paper"
DESCRIPTION = "The paper's six four-convolution networks, trained on CinC 2017"


@click.command(help=__doc__)
@click.argument("cinc2017", type=click.Path(exists=True, path_type=Path))
@click.argument("work_folder", type=click.Path(path_type=Path))
def main(cinc2017: Path, work_folder: Path) -> None:
    """Train, then put the result in the package."""
    with StageProgress() as progress:
        model = train_model(Run(cinc2017, RECIPES["robust"], seed=0), work_folder, progress.report)
    save_model(replace(model, name=NAME, description=DESCRIPTION), SHIPPED / NAME)


if __name__ == "__main__":
    main()
