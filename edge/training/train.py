"""From a folder of labelled records to a saved model."""

from contextlib import closing
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Callable, Dict, Optional, Sequence

from edge.evaluation.records import summarise_records, vote_array
from edge.models.base import AnyModel
from edge.models.rhythm import RhythmModel
from edge.models.store import save_model
from edge.pipeline.analyser import Analyser
from edge.sources.files.labelled import LabelledRecord, classes_of, labelled_records
from edge.training.beats.train import train_beats
from edge.training.examples import Examples, make_examples
from edge.training.levels import model_from_networks, train_levels
from edge.training.recipes import BeatRecipe, FindingsRecipe, LeadsRecipe, Recipe, TrunkRecipe
from edge.training.runs import Report, Run, claim, description_of, reported
from edge.training.trunk.train import train_trunk
from edge.training.twelve_lead.ati_cnn import train_leads
from edge.training.twelve_lead.findings import train_findings
from edge.training.validation import choose_fusion_weights, split_off_validation


def train_model(run: Run[Any], out: Path, report: Report) -> AnyModel:
    """Train on all but the test split, and save to `out`. The same call resumes a broken run."""
    trainers: Dict[type, Callable[[Run[Any], Path, Report], AnyModel]] = {
        Recipe: _train_levels,
        TrunkRecipe: train_trunk,
        BeatRecipe: train_beats,
        LeadsRecipe: train_leads,
        FindingsRecipe: train_findings,
    }
    model = trainers[type(run.recipe)](run, out, report)
    save_model(model, out)
    return model


def _train_levels(run: Run[Recipe], out: Path, report: Report) -> RhythmModel:
    records = labelled_records(run.data, "train")
    classes = classes_of(records)
    checkpoints = claim(out, run, [(record.path.name, record.label) for record in records])
    validation: Sequence[LabelledRecord] = []
    if run.recipe.fusion == "stored":
        records, validation = split_off_validation(records, run.seed)

    @lru_cache(maxsize=1)
    def examples() -> Examples:
        reading = reported(records, "reading records", report)
        return make_examples(reading, classes, run.recipe.variants, run.seed, run.rate)

    def on_step(level: int, done: int, loss: float) -> None:
        report(f"level {level}", done, run.recipe.steps[level - 1], f"loss {loss:.3f}")

    trained = train_levels(examples, len(classes), run.recipe, run.seed, checkpoints, on_step)
    description = description_of(run, len(records))
    model = model_from_networks(out.absolute().name, description, classes, trained)
    # Doubling stands in for chosen weights where there are too few records to validate on.
    model = model.with_fusion("doubling" if run.recipe.fusion == "stored" else run.recipe.fusion)
    return _with_chosen_fusion(model, validation, run.rate, report) if validation else model


def _with_chosen_fusion(
    model: RhythmModel, validation: Sequence[LabelledRecord], rate: Optional[float], report: Report
) -> RhythmModel:
    with closing(Analyser(model)) as analyser:
        summaries = summarise_records(reported(validation, "validating", report), analyser, rate)
    true_votes = [
        vote_array(summary)[:, model.classes.index(record.label)]
        for record, summary in zip(validation, summaries)
        if summary.votes
    ]
    return replace(model, fusion_weights=choose_fusion_weights(true_votes)) if true_votes else model
