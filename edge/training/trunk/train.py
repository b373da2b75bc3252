"""From CinC 2017, or records like it, and the public sets beside it to a calibrated model."""

import copy
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Callable, Iterable, Iterator, List, Sequence

import numpy as np
import torch

from edge.errors import EdgeError
from edge.models.rhythm import RhythmModel
from edge.sources.files.labelled import LabelledRecord, labelled_records
from edge.training.fitting import optimise
from edge.training.recipes import TrunkRecipe
from edge.training.runs import Report, Run, claim, description_of, reported, step_reporter
from edge.training.trunk.batches import draw_batch
from edge.training.trunk.calibration import calibrated
from edge.training.trunk.consensus import corpus_by_consensus
from edge.training.trunk.corpus import NEEDED_SETS, Corpus, read_corpus, sets_in
from edge.training.trunk.datasets import cinc2017_strip
from edge.training.trunk.export import model_from_trunk
from edge.training.trunk.labels import CLASSES
from edge.training.trunk.loss import Lesson, lesson_of, trunk_losses
from edge.training.trunk.mining import corpus_with_mistakes
from edge.training.trunk.network import TrunkNetwork
from edge.training.trunk.sampling import Sampler
from edge.training.validation import split_off_validation
from edge.training.workers import in_workers

# The share of the steps after which each stage ends. Those after the first follow the labels that
# the trunk itself has added, and dwell on its mistakes.
_STAGES = {"training": 0.6, "refining": 0.8, "finishing": 1.0}


def train_trunk(run: Run[TrunkRecipe], out: Path, report: Report) -> RhythmModel:
    """Train on all but the test splits and the validation patients, and calibrate on the latter."""
    records, root = labelled_records(run.data, "train"), run.data.absolute().parent
    _check(run.data, records)
    sets = sets_in(root)
    checkpoints = claim(
        out, run, [*sets, *((record.path.name, record.label) for record in records)]
    )
    records, validation = split_off_validation(records, run.seed)

    def track(items: Sequence[Any], stage: str) -> Iterable[Any]:
        return reported(items, stage, report)

    @lru_cache(maxsize=None)
    def corpus(stage: int) -> Corpus:
        if not stage:
            strips = [cinc2017_strip(each, run.rate) for each in track(records, "reading")]
            return read_corpus(root, strips, track)
        earlier, teacher = corpus(stage - 1), teachers[stage - 1]
        labelled = corpus_by_consensus(earlier, teacher, track) if stage == 1 else earlier
        return corpus_with_mistakes(labelled, teacher, stage, track)

    torch.manual_seed(run.seed)
    network = TrunkNetwork()
    teachers: List[TrunkNetwork] = []
    steps = range(0)
    for stage, (name, share) in enumerate(_STAGES.items()):
        steps = range(steps.stop, max(round(share * run.recipe.steps), steps.stop + 1))
        _fit(network, partial(corpus, stage), steps, run, checkpoints / f"{name}.pt", report)
        teachers.append(copy.deepcopy(network))
    if not {"ludb", "qtdb"} & set(sets):
        network.mark_no_waves()
    strips = [cinc2017_strip(each, run.rate) for each in track(validation, "validating")]
    fusion_weights = calibrated(network, strips, [CLASSES.index(x.label) for x in validation])
    description = f"{description_of(run, len(records))}, and on {', '.join(sets)}"
    model = model_from_trunk(out.absolute().name, description, network)
    return replace(model, fusion_weights=fusion_weights)


def _fit(
    network: TrunkNetwork,
    corpus: Callable[[], Corpus],
    steps: range,
    run: Run[TrunkRecipe],
    checkpoint: Path,
    report: Report,
) -> None:
    """One stage, which has its checkpoint's name. If that is complete, no record is read."""
    lessons: List[Iterator[Lesson]] = []  # from the step at which the run resumes

    def lesson_at(sampler: Sampler, step: int) -> Lesson:
        random = np.random.default_rng([run.seed, step])
        return lesson_of(draw_batch(sampler, run.recipe.batch, random))

    def loss_at(step: int, device: torch.device) -> torch.Tensor:
        if not lessons:
            lessons.append(in_workers(partial(lesson_at, Sampler(corpus())), steps[step:]))
        return torch.stack(list(trunk_losses(network, next(lessons[0]), device).values())).sum()

    on_step = step_reporter(checkpoint.stem, len(steps), report)
    optimise(network, loss_at, len(steps), run.recipe.optimisation, checkpoint, on_step)


def _check(folder: Path, records: Sequence[LabelledRecord]) -> None:
    strange = {record.label for record in records} - set(CLASSES)
    if strange:
        raise EdgeError(
            f"The rhythm recipe knows only {', '.join(CLASSES)}, and a record is labelled "
            f"{min(strange)!r}. Use --recipe robust for classes of your own."
        )
    absent = [name for name in NEEDED_SETS if name not in sets_in(folder.absolute().parent)]
    if absent:
        raise EdgeError(
            f"The rhythm recipe needs PhysioNet's {', '.join(absent)} in folders of those names "
            f"beside {folder}. Put them there, or use --recipe robust."
        )
