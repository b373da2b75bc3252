"""Train the paper's networks, one for each level, and choose their fusion weights."""

from contextlib import closing
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Callable, Iterable, Iterator, List, Optional, Sequence

import numpy as np
import torch
from torch import nn

from edge.evaluation.records import summarise_records, vote_array
from edge.models.graph import Conv, Dense, Layer, MaxPool, Network, Shape
from edge.models.rhythm import RhythmModel, level_input_shape
from edge.pipeline.analyser import Analyser
from edge.sources.files.labelled import LabelledRecord, classes_of, labelled_records
from edge.training.blocks import arrays_of
from edge.training.examples import CONDITIONING, RATE, STFT, Examples, make_examples
from edge.training.fitting import Batch, fit
from edge.training.recipes import Recipe
from edge.training.runs import Report, Run, claim, description_of, reported
from edge.training.validation import choose_fusion_weights, split_off_validation

_CHANNELS = 32
_FEATURES = 64


def level_network(
    shape: Shape, classes: int, convs_per_stage: int, batch_norm: bool
) -> nn.Sequential:
    """One level's network for images of `shape`. Only its second pool depends on the level."""
    channels_in, bins, width = shape
    modules: List[nn.Module] = []
    for pool in ((4, 1), (4, width // 2)):
        for _ in range(convs_per_stage):
            modules.append(nn.Conv2d(channels_in, _CHANNELS, 3, padding=1, bias=not batch_norm))
            if batch_norm:
                modules.append(nn.BatchNorm2d(_CHANNELS))
            modules.append(nn.ReLU(inplace=True))
            channels_in = _CHANNELS
        # The maximum and the ReLU commute, and after the pool the ReLU has less to do.
        modules.insert(-1, nn.MaxPool2d(pool))
    return nn.Sequential(
        *modules,
        nn.Flatten(),
        nn.Linear(_CHANNELS * (bins // 16) * 2, _FEATURES),
        nn.ReLU(),
        nn.Linear(_FEATURES, classes),
    )


@torch.no_grad()
def graph_from_torch(network: nn.Sequential, shape: Shape) -> Network:
    """Describe a `level_network`, with its batch norms folded into their convolutions."""
    modules = list(network.eval())
    layers: List[Layer] = []
    for module, following in zip(modules, [*modules[1:], None]):
        if isinstance(module, nn.MaxPool2d):
            rows, columns = module.kernel_size  # type: ignore[misc]
            layers.append(MaxPool((rows, columns)))
        elif isinstance(module, (nn.Conv2d, nn.Linear)):
            if isinstance(following, nn.BatchNorm2d):
                module = nn.utils.fuse_conv_bn_eval(module, following)  # type: ignore[type-var]
            kind = Conv if isinstance(module, nn.Conv2d) else Dense
            layers.append(kind(*arrays_of(module), relu=following is not None))
    return Network(shape, tuple(layers))


def train_level_model(run: Run[Recipe], out: Path, report: Report) -> RhythmModel:
    """Train on all but the test split."""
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


def train_levels(
    examples: Callable[[], Examples],
    classes: int,
    recipe: Recipe,
    seed: int,
    checkpoints: Path,
    on_step: Callable[[int, int, float], None],
) -> Iterator[nn.Sequential]:
    """Yield each level's trained network. `on_step` gets the level, its steps done and the loss.

    `examples` is called for every batch, so a run that is already finished never calls it.
    """

    def batch_at(level: int, step: int) -> Batch:
        width = level_input_shape(level, RATE, STFT)[-1]
        random = np.random.default_rng([seed, level, step])
        return examples().batch(recipe.batch[level - 1], width, recipe.balance, random)

    below: Optional[nn.Sequential] = None
    for level, steps in enumerate(recipe.steps, 1):
        torch.manual_seed(seed + level)
        shape = level_input_shape(level, RATE, STFT)
        network = level_network(shape, classes, recipe.convs_per_stage, recipe.batch_norm)
        if recipe.warm_start and below is not None:
            network.load_state_dict(below.state_dict())
        checkpoint = checkpoints / f"level{level}.pt"
        fit(
            network,
            partial(batch_at, level),
            steps,
            recipe.optimisation,
            checkpoint,
            partial(on_step, level),
        )
        yield network
        below = network


def model_from_networks(
    name: str, description: str, classes: Sequence[str], networks: Iterable[nn.Sequential]
) -> RhythmModel:
    """Trained networks as a model, with uniform fusion."""
    graphs = tuple(
        graph_from_torch(network, level_input_shape(level, RATE, STFT))
        for level, network in enumerate(networks, 1)
    )
    uniform = (1.0,) * len(graphs)
    return RhythmModel(name, description, tuple(classes), RATE, CONDITIONING, STFT, graphs, uniform)
