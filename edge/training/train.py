"""From a folder of labelled records to a saved model."""

import hashlib
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Callable, Iterator, Optional, Sequence, Tuple

from edge.analysis.analyser import Analyser
from edge.atomic import write_atomically
from edge.errors import EdgeError
from edge.jobs.evaluate import summarise_records, vote_array
from edge.models.model import Model
from edge.models.store import MANIFEST, save_model
from edge.sources.files.labelled import RHYTHMS, LabelledRecord, labelled_records
from edge.training.examples import Examples, make_examples
from edge.training.levels import model_from_networks, train_levels
from edge.training.recipes import Recipe
from edge.training.validation import choose_fusion_weights, split_off_validation

Report = Callable[[str, int, int, str], None]  # the stage, how much of it is done, of what, a note


@dataclass(frozen=True)
class Run:
    """What decides the result of training."""

    data: Path
    recipe: Recipe
    seed: int = 0
    rate: Optional[float] = None  # for files that do not state their own


def train_model(run: Run, out: Path, report: Report) -> Model:
    """Train on all but the test split, and save to `out`. The same call resumes a broken run."""
    records = labelled_records(run.data, "train")
    classes = _classes(records)
    checkpoints = _claim(out, run, records)
    validation: Sequence[LabelledRecord] = []
    if run.recipe.fusion == "stored":
        records, validation = split_off_validation(records, run.seed)

    @lru_cache(maxsize=1)
    def examples() -> Examples:
        reading = _reported(records, "reading records", report)
        return make_examples(reading, classes, run.recipe.variants, run.seed, run.rate)

    def on_step(level: int, done: int, loss: float) -> None:
        report(f"level {level}", done, run.recipe.steps[level - 1], f"loss {loss:.3f}")

    trained = train_levels(examples, len(classes), run.recipe, run.seed, checkpoints, on_step)
    description = f"Trained on {len(records):,} records of {run.data.absolute().name}"
    model = model_from_networks(out.absolute().name, description, classes, trained)
    # Doubling stands in for chosen weights where there are too few records to validate on.
    model = model.with_fusion("doubling" if run.recipe.fusion == "stored" else run.recipe.fusion)
    if validation:
        model = _with_chosen_fusion(model, validation, run.rate, report)
    save_model(model, out)
    return model


def _classes(records: Sequence[LabelledRecord]) -> Tuple[str, ...]:
    labels = {record.label for record in records}
    if len(labels) < 2:
        raise EdgeError("The training records all have one label. Add records of another class.")
    return (*(label for label in RHYTHMS if label in labels), *sorted(labels - set(RHYTHMS)))


def _claim(out: Path, run: Run, records: Sequence[LabelledRecord]) -> Path:
    """Return the folder for checkpoints, unless `out` holds the work of some other run."""
    listing = [(record.path.name, record.label) for record in records]
    identity = hashlib.sha256(ascii((run.recipe, run.seed, run.rate, listing)).encode()).hexdigest()
    marker = out / "checkpoints" / "run.sha256"
    if marker.is_file() and marker.read_bytes() == identity.encode():
        return marker.parent
    if (out / MANIFEST).exists() or any(marker.parent.glob("*.pt")):
        raise EdgeError(
            f"{out} holds a model or checkpoints from other data or settings. Choose another --out."
        )
    write_atomically(marker, identity.encode())
    return marker.parent


def _reported(
    records: Sequence[LabelledRecord], stage: str, report: Report
) -> Iterator[LabelledRecord]:
    for done, record in enumerate(records, 1):
        yield record
        report(stage, done, len(records), "")


def _with_chosen_fusion(
    model: Model, validation: Sequence[LabelledRecord], rate: Optional[float], report: Report
) -> Model:
    with closing(Analyser(model)) as analyser:
        summaries = summarise_records(_reported(validation, "validating", report), analyser, rate)
    true_votes = [
        vote_array(summary)[:, model.classes.index(record.label)]
        for record, summary in zip(validation, summaries)
        if summary.votes
    ]
    return replace(model, fusion_weights=choose_fusion_weights(true_votes)) if true_votes else model
