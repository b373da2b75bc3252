"""From a folder of labelled twelve-lead records to a model."""

from functools import lru_cache
from pathlib import Path
from typing import Callable, List, Optional, Sequence

import numpy as np
import torch

from edge.errors import EdgeError
from edge.sources.files.labelled import LabelledRecord, classes_of, labelled_records
from edge.sources.files.twelve_leads import read_twelve_leads
from edge.tasks.twelve_lead.model import TwelveLeadModel
from edge.tasks.twelve_lead.preparation import LeadSettings, prepared
from edge.training.fitting import Batch, fit
from edge.training.recipes import LeadsRecipe
from edge.training.runs import Report, Run, claim, description_of, reported, step_reporter
from edge.training.twelve_lead.batches import draw_batch
from edge.training.twelve_lead.network import LeadsNetwork, leads_model

_LONGEST = 60  # seconds of a record, as in the paper


def train_leads(run: Run[LeadsRecipe], out: Path, report: Report) -> TwelveLeadModel:
    """Train on all but the test split."""
    records = labelled_records(run.data, "train")
    classes = classes_of(records)
    checkpoints = claim(out, run, [(record.path.name, record.label) for record in records])

    @lru_cache(maxsize=1)
    def signals() -> List[np.ndarray]:
        reading = reported(records, "reading records", report)
        return [prepared_record(record, run.recipe.settings, run.rate) for record in reading]

    labels = np.array([classes.index(record.label) for record in records])
    network = fit_leads(signals, labels, run, checkpoints / "leads.pt", report)
    return leads_model(out.absolute().name, description_of(run, len(records)), classes, network)


def prepared_record(
    record: LabelledRecord, settings: LeadSettings, rate: Optional[float] = None
) -> np.ndarray:
    """A record as a model reads it, in half precision to halve the memory of a large set."""
    block, own_rate = read_twelve_leads(str(record.path), rate)
    if block.shape[1] < own_rate:
        raise EdgeError(f"{record.path} is under a second long. Take it out of the folder's list.")
    return prepared(block[:, : round(_LONGEST * own_rate)], own_rate, settings).astype(np.float16)


def fit_leads(
    signals: Callable[[], Sequence[np.ndarray]],
    labels: np.ndarray,
    run: Run[LeadsRecipe],
    checkpoint: Path,
    report: Report,
) -> LeadsNetwork:
    """A trained network. `signals` is called for every batch, so a finished run reads nothing."""
    recipe = run.recipe
    steps = max(2, round(recipe.epochs * len(labels) / recipe.batch))

    def batch_at(step: int) -> Batch:
        return draw_batch(signals(), labels, recipe, np.random.default_rng([run.seed, step]))

    torch.manual_seed(run.seed)
    network = LeadsNetwork(recipe, int(labels.max()) + 1)
    on_step = step_reporter("training", steps, report)
    fit(network, batch_at, steps, recipe.optimisation, checkpoint, on_step)
    return network
