"""The `train` command."""

from dataclasses import replace
from pathlib import Path
from typing import Optional, Sequence

import click

from edge.cli.common import POSITIVE, Number, file_rate_option, inform, is_given, lead_option, warn
from edge.cli.progress import StageProgress
from edge.errors import EdgeError
from edge.extras import require
from edge.models.rhythm import RhythmModel
from edge.models.store import save_model
from edge.outputs.wording import write_lines
from edge.pipeline.emitter import vf_caveat
from edge.tasks.registry import load_any_model, load_model
from edge.training.recipes import RECIPES, BeatRecipe, LeadsRecipe, TuningRecipe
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
@click.option("--from", "base", metavar="MODEL", help="Fine-tune this model, such as rhythm.")
@click.option("--length", type=POSITIVE, default=1, help="Scale the recipe's number of steps.")
@click.option("--width", type=Number(0.01, 2), help="Of a beat or twelve-lead network: 1 is full.")
@click.option("--seed", type=click.IntRange(0, 2**32), default=0, show_default=True)
@file_rate_option
@lead_option
def train(
    data: Path,
    out: Path,
    recipe: str,
    base: Optional[str],
    length: float,
    width: Optional[float],
    seed: int,
    rate: Optional[float],
    lead: Sequence[str],
) -> None:
    """Train a model on a folder of labelled records.

    FOLDER holds the records, a REFERENCE.csv with a record,label row for each, and perhaps a file
    named TEST that lists records to keep out of training. CPSC 2018 is read as published. A beat
    recipe needs WFDB records with .atr annotations, and --from takes either kind of label, or both.
    Run the same command again to resume.
    """
    if base is not None:
        if width is not None or is_given("recipe"):
            raise click.UsageError(
                "--from keeps the model's design. Leave out --recipe and --width."
            )
        _tune(load_model(base), Run(data, TuningRecipe().scaled(length), seed, rate), lead, out)
        return
    if lead:
        raise click.UsageError("--lead needs --from. A new model is trained on the first lead.")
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


def _tune(base: RhythmModel, run: Run[TuningRecipe], leads: Sequence[str], out: Path) -> None:
    require("torch", "train")
    from edge.training.tuning.records import read_records
    from edge.training.tuning.scores import comparison, losses, scores_of
    from edge.training.tuning.tune import check_base, tuned

    check_base(base)
    with StageProgress() as progress:
        fitted, held_out = read_records(run, leads, progress.report)
        model = tuned(base, fitted, run, out, progress.report)
        before, after = (scores_of(x, held_out) for x in progress.track("scoring", [base, model]))
    write_lines(comparison(before, after))
    if losses(before, after):
        raise EdgeError(
            f"The tuned model {' and '.join(losses(before, after))}, so it was not saved. "
            "Check the labels, or try a smaller --length with another --out."
        )
    save_model(model, out)
    inform(f"Saved the model in {out}. Give that folder as --model.")
