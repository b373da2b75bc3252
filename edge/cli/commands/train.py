"""The `train` command."""

from dataclasses import replace
from pathlib import Path
from typing import Optional

import click

from edge.cli.common import POSITIVE, Number, file_rate_option, inform, warn
from edge.cli.progress import StageProgress
from edge.extras import require
from edge.models.rhythm import RhythmModel
from edge.pipeline.emitter import vf_caveat
from edge.tasks.registry import load_any_model
from edge.training.recipes import RECIPES, BeatRecipe, LeadsRecipe
from edge.training.runs import Run


@click.command()
@click.argument("data", metavar="FOLDER", type=click.Path(path_type=Path))
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path, file_okay=False),
    help="The folder for the model and its checkpoints.",
)
@click.option(
    "--recipe",
    type=click.Choice(list(RECIPES)),
    default="robust",
    metavar="NAME",
    help=f"By default robust. One of: {', '.join(RECIPES)}.",
)
@click.option("--length", type=POSITIVE, default=1, help="Scale the recipe's number of steps.")
@click.option("--width", type=Number(0.01, 2), help="Of a beat or twelve-lead network: 1 is full.")
@click.option("--seed", type=click.IntRange(0, 2**32), default=0, show_default=True)
@file_rate_option
def train(
    data: Path,
    out: Path,
    recipe: str,
    length: float,
    width: Optional[float],
    seed: int,
    rate: Optional[float],
) -> None:
    """Train a model on a folder of labelled records.

    FOLDER holds the records, a REFERENCE.csv with a record,label row for each, and perhaps a file
    named TEST that lists records to keep out of training. CPSC 2018 is read as published. A beat
    recipe needs WFDB records with .atr annotations. Run the same command again to resume.
    """
    chosen = RECIPES[recipe].scaled(length)
    if width is not None:
        if not isinstance(chosen, (BeatRecipe, LeadsRecipe)):
            raise click.UsageError(f"The recipe {recipe} has one width. Leave out --width.")
        chosen = replace(chosen, width=width)
    require("torch", "train")
    from edge.training.train import train_model

    with StageProgress() as progress:
        train_model(Run(data, chosen, seed, rate), out, progress.report)
    inform(f"Saved the model in {out}. Give that folder as --model.")
    model = load_any_model(out)
    if isinstance(model, RhythmModel) and vf_caveat(model):
        warn(vf_caveat(model))
