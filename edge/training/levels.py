"""Train one network per level."""

from functools import partial
from pathlib import Path
from typing import Callable, Iterable, Iterator, Optional, Sequence

import numpy as np
import torch
from torch import nn

from edge.models.rhythm import RhythmModel, level_input_shape
from edge.training.examples import CONDITIONING, RATE, STFT, Examples
from edge.training.fitting import Batch, fit
from edge.training.networks import graph_from_torch, level_network
from edge.training.recipes import Recipe


def train_levels(
    examples: Callable[[], Examples],
    classes: int,
    recipe: Recipe,
    seed: int,
    checkpoints: Path,
    on_step: Callable[[int, int, float], None],
) -> Iterator[nn.Sequential]:
    """Yield each level's trained network. `on_step` hears the level, its steps done and the loss.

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
