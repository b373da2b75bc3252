"""From CinC 2017, or records like it, and three more public sets to a calibrated model."""

from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Sequence

import numpy as np
import torch

from edge.errors import EdgeError
from edge.models.rhythm import RhythmModel as Model
from edge.sources.files.annotations import annotated_records
from edge.sources.files.labelled import LabelledRecord, labelled_records
from edge.sources.files.opening import read_whole
from edge.training.fitting import optimise
from edge.training.recipes import TrunkRecipe
from edge.training.runs import Report, Run, claim, description_of, reported, step_reporter
from edge.training.trunk.calibration import calibrated
from edge.training.trunk.corpus import Corpus, clip_from_record, clips_from_annotated
from edge.training.trunk.export import model_from_trunk
from edge.training.trunk.lessons import Teacher
from edge.training.trunk.loss import trunk_loss
from edge.training.trunk.network import TrunkNetwork
from edge.training.trunk.truth import CLASSES
from edge.training.validation import split_off_validation

_NEIGHBOURS = ("mitdb", "vfdb", "nstdb")
_POLISHING_RATE = 0.2
_NOISES = ("bw", "em", "ma")


def train_trunk(run: Run[TrunkRecipe], out: Path, report: Report) -> Model:
    """Train on all but the test splits, and calibrate on a tenth of the labelled records."""
    records, recipe = labelled_records(run.data, "train"), run.recipe
    _check(run.data, records)
    checkpoints = claim(out, run, [(record.path.name, record.label) for record in records])
    records, validation = split_off_validation(records, run.seed)
    corpus = lru_cache(maxsize=1)(lambda: _corpus(run, records, report))
    teacher = lru_cache(maxsize=1)(lambda hard: Teacher(corpus(), hard))

    def loss_at(first: int, step: int, device: torch.device) -> torch.Tensor:
        random = np.random.default_rng([run.seed, first + step])
        lessons = teacher(first > 0).batch(recipe.batch, random)
        return trunk_loss(network, lessons, min((first + step) / recipe.steps, 1), random, device)

    torch.manual_seed(run.seed)
    network, how = TrunkNetwork(), recipe.optimisation
    gently = how._replace(learning_rate=how.learning_rate * _POLISHING_RATE)
    for stage, first, steps, pace in (
        ("training", 0, recipe.steps, how),
        ("polishing", recipe.steps, recipe.hard_steps, gently),
    ):
        on_step, checkpoint = step_reporter(stage, steps, report), checkpoints / f"{stage}.pt"
        optimise(network, partial(loss_at, first), steps, pace, checkpoint, on_step)
    clips = [
        clip_from_record(each, run.rate) for each in reported(validation, "validating", report)
    ]
    labels = [CLASSES.index(record.label) for record in validation]
    fusion_weights = calibrated(network, clips, labels)
    model = model_from_trunk(out.absolute().name, description_of(run, len(records)), network)
    return replace(model, fusion_weights=fusion_weights)


def _check(folder: Path, records: Sequence[LabelledRecord]) -> None:
    strange = {record.label for record in records} - set(CLASSES)
    if strange:
        raise EdgeError(
            f"The rhythm recipe knows only {', '.join(CLASSES)}, and a record is labelled "
            f"{min(strange)!r}. Use --recipe robust for classes of your own."
        )
    absent = [name for name in _NEIGHBOURS if not (folder.absolute().parent / name).is_dir()]
    if absent:
        raise EdgeError(
            f"The rhythm recipe needs PhysioNet's {', '.join(absent)} in folders of those names "
            f"beside {folder}. Put them there, or use --recipe robust."
        )


def _corpus(run: Run[TrunkRecipe], records: Sequence[LabelledRecord], report: Report) -> Corpus:
    mitdb, vfdb, nstdb = (run.data.absolute().parent / name for name in _NEIGHBOURS)
    holters, arrests = (
        [clip for record in annotated_records(*each) for clip in clips_from_annotated(record)]
        for each in ((mitdb, "train"), (vfdb, "all"))
    )
    noises = [read_whole(nstdb / name, lead=lead)[0] for name in _NOISES for lead in "12"]
    clips = [clip_from_record(each, run.rate) for each in reported(records, "reading", report)]
    # The second half of each noise is kept for tests.
    return Corpus(clips, holters, arrests, [noise[: len(noise) // 2] for noise in noises])
