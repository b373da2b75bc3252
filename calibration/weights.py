"""Remake a shipped model's weights: python -m calibration.weights NAME FOLDER WORK_FOLDER

\b
rhythm        CinC 2017, with the sets of its card beside it     several hours
rhythm-paper  CinC 2017                                          an hour
beats         mitdb                                              5 minutes
twelve-lead   the part of PTB-XL that its card describes         5 minutes
twelve-lead-9 a folder with the five sets of its card in it      5 minutes

It resumes from WORK_FOLDER if it is stopped. Then remake the scales with calibration.int8_scales.
"""

from pathlib import Path

import click

from edge.cli.progress import StageProgress
from edge.models.store import SHIPPED, save_model
from edge.training.recipes import RECIPES
from edge.training.runs import Run
from edge.training.train import train_model

MODELS = {  # the recipe and description of each
    "rhythm": (
        "rhythm",
        "Marks beats and waves with one trunk, and names the rhythm",
    ),
    "rhythm-paper": ("robust", "The paper's six four-convolution networks, trained on CinC 2017"),
    "beats": ("beats", "Labels each beat by its timing and the wearer's usual shape"),
    "twelve-lead": ("twelve-lead", "A narrow ATI-CNN, trained on a small part of PTB-XL"),
    "twelve-lead-9": (
        "twelve-lead-9",
        "Nine diagnoses, from the beats that a trunk marks in each lead",
    ),
}


@click.command(help=__doc__)
@click.argument("name", type=click.Choice(list(MODELS)))
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
@click.argument("work_folder", type=click.Path(path_type=Path))
def main(name: str, folder: Path, work_folder: Path) -> None:
    """Train, then put the result in the package."""
    recipe, description = MODELS[name]
    with StageProgress() as progress:
        model = train_model(Run(folder, RECIPES[recipe], seed=0), work_folder, progress.report)
    save_model(model.replaced(name=name, description=description), SHIPPED / name)


if __name__ == "__main__":
    main()
