"""From a folder of labelled records to a saved model."""

from pathlib import Path
from typing import Any, Callable, Dict

from edge.models.base import AnyModel
from edge.models.store import save_model
from edge.sources.files.labelled import labelled_records
from edge.sources.files.opening import open_recording
from edge.training.beats.train import train_beats
from edge.training.levels import train_level_model
from edge.training.recipes import BeatRecipe, FindingsRecipe, LeadsRecipe, Recipe, TrunkRecipe
from edge.training.runs import Report, Run, reported
from edge.training.trunk.train import train_trunk
from edge.training.twelve_lead.ati_cnn import train_leads
from edge.training.twelve_lead.findings import train_findings


def train_model(run: Run[Any], out: Path, report: Report) -> AnyModel:
    """Train on all but the test split, and save to `out`. The same call resumes a broken run."""
    trainers: Dict[type, Callable[[Run[Any], Path, Report], AnyModel]] = {
        Recipe: train_level_model,
        TrunkRecipe: train_trunk,
        BeatRecipe: train_beats,
        LeadsRecipe: train_leads,
        FindingsRecipe: train_findings,
    }
    if isinstance(run.recipe, (Recipe, TrunkRecipe)):  # they read some only after the training
        for record in reported(labelled_records(run.data, "train"), "checking", report):
            open_recording(str(record.path), run.rate, most=1).close()
    model = trainers[type(run.recipe)](run, out, report)
    save_model(model, out)
    return model
