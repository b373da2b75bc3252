"""From a folder of records with beat annotations to a model."""

from functools import lru_cache
from pathlib import Path
from typing import Any, Callable, Iterator, Tuple

import numpy as np
import torch

from edge.analysis.qrs import detected_beats
from edge.errors import EdgeError
from edge.evaluation.beats import match_beats
from edge.sources.files.annotations import annotated_records, read_annotations
from edge.sources.files.formats.wfdb_header import read_header
from edge.sources.files.opening import read_whole
from edge.tasks.beats.model import BeatModel
from edge.tasks.beats.windows import BeatWindow
from edge.training.beats.examples import Beats, ContextBatches, PaperBatches, cut_beats, joined
from edge.training.beats.networks import BeatNetwork, beat_model
from edge.training.fitting import Batch, fit
from edge.training.recipes import BeatRecipe
from edge.training.runs import Report, Run, claim, description_of, reported, step_reporter
from edge.training.trunk.noise import hissing_board


def train_beats(run: Run[BeatRecipe], out: Path, report: Report) -> BeatModel:
    """Train on all but the test split."""
    records = annotated_records(run.data, "train")
    checkpoints = claim(out, run, [record.name for record in records])

    def beats() -> Beats:
        reading = enumerate(reported(records, "cutting beats", report))
        cut = detected_examples if run.recipe.window.context else annotated_examples
        return joined([cut(record, run.recipe.window, number) for number, record in reading])

    network = fit_beats(beats, run, checkpoints / "beats.pt", report)
    return beat_model(out.absolute().name, description_of(run, len(records)), network)


def annotated_examples(record: Path, window: BeatWindow, patient: int) -> Beats:
    """A record's beats where its annotators put them, as in the paper."""
    annotations = read_annotations(record)
    return cut_beats(
        *read_whole(record), annotations.beats, list(annotations.labels), window, patient
    )


def detected_examples(record: Path, window: BeatWindow, patient: int) -> Beats:
    """The beats that our detector finds in each of `_views`. A false one is labelled Q."""
    annotations, parts = read_annotations(record), []
    for samples, rate in _views(record, np.random.default_rng(patient)):
        times = detected_beats(samples, rate)
        labels = np.full(len(times), "Q")
        true, found = match_beats(annotations.beats, times)
        labels[found] = annotations.labels[true]
        beats = cut_beats(samples, rate, times, list(labels), window, patient)
        is_kept = np.ones(len(beats.labels), bool)
        for start, end in annotations.fibrillation:
            is_kept &= ((times < start) | (times > end))[: len(is_kept)]
        parts.append(beats.subset(is_kept))
    return joined(parts)


def _views(record: Path, random: np.random.Generator) -> Iterator[Tuple[np.ndarray, float]]:
    """The usual lead, and then each lead as a cheap board would give it."""
    yield read_whole(record)
    signals = len(read_header(record.with_name(f"{record.name}.hea")).signals)
    for lead in range(min(signals, 2)):
        samples, rate = read_whole(record, lead=str(lead + 1))
        yield hissing_board(np.nan_to_num(samples), round(rate), random)


def fit_beats(
    beats: Callable[[], Beats], run: Run[BeatRecipe], checkpoint: Path, report: Report
) -> BeatNetwork:
    """A trained network. A finished run never calls `beats`."""
    recipe = run.recipe

    @lru_cache(maxsize=1)
    def batches() -> Any:
        examples = beats()
        if len(set(examples.labels)) < 2:
            raise EdgeError("The training beats are all of one class. Add records with others.")
        return (ContextBatches if recipe.window.context else PaperBatches)(examples, recipe.window)

    def batch_at(step: int) -> Batch:
        return batches().draw(recipe.batch, np.random.default_rng([run.seed, step]))

    torch.manual_seed(run.seed)
    network = BeatNetwork(recipe)
    on_step = step_reporter("training", recipe.steps, report)
    fit(network, batch_at, recipe.steps, recipe.optimisation, checkpoint, on_step)
    return network
