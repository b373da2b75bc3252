"""`train`."""

from pathlib import Path
from typing import Optional

import click

from edge.cli.common import POSITIVE, file_rate_option, tell
from edge.cli.progress import StageProgress
from edge.extras import require
from edge.training.recipes import RECIPES


@click.command()
@click.argument("data", metavar="FOLDER", type=click.Path(path_type=Path))
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path, file_okay=False),
    help="The folder for the model and its checkpoints.",
)
@click.option("--recipe", type=click.Choice(list(RECIPES)), default="robust", show_default=True)
@click.option("--length", type=POSITIVE, default=1, help="Scale the recipe's number of steps.")
@click.option("--seed", type=click.IntRange(0, 2**32), default=0, show_default=True)
@file_rate_option
def train(
    data: Path, out: Path, recipe: str, length: float, seed: int, rate: Optional[float]
) -> None:
    """Train the six levels on a folder of labelled records.

    FOLDER holds the records, a REFERENCE.csv with a record,label row for each, and perhaps a file
    named TEST that lists records to keep out of training. Run the same command again to resume.
    """
    require("torch", "train")
    from edge.training.train import Run, train_model

    with StageProgress() as progress:
        train_model(Run(data, RECIPES[recipe].scaled(length), seed, rate), out, progress.report)
    tell(f"Saved the model in {out}. Give that folder as --model.")
