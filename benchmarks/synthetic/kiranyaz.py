"""The 1-D CNN that the paper compares itself with, after Kiranyaz et al. It reads one second."""

from pathlib import Path
from typing import Callable, Tuple

import numpy as np
import torch
from torch import nn

from edge.training.examples import RATE, Examples
from edge.training.fitting import Batch, fit
from edge.training.recipes import Recipe


def one_dimensional_cnn(classes: int) -> nn.Sequential:
    """The net, on an image one row high."""
    convolutions = [
        module
        for channels in ((1, 32), (32, 16), (16, 16))
        for module in (nn.Conv2d(*channels, (1, 15), stride=(1, 6), padding=(0, 7)), nn.ReLU())
    ]
    head = [nn.MaxPool2d((1, 3)), nn.Flatten(), nn.Linear(16, 10), nn.ReLU()]
    return nn.Sequential(*convolutions, *head, nn.Linear(10, classes))


def cnn_accuracies(
    signals: Examples,
    scored: Tuple[Batch, Batch],
    recipe: Recipe,
    checkpoint: Path,
    on_step: Callable[[int, float], None],
) -> Tuple[float, float]:
    """Train the 1-D CNN on `signals` as level 1 is. Return its accuracy on each of `scored`."""
    torch.manual_seed(0)
    network = one_dimensional_cnn(int(signals.labels.max()) + 1)

    def batch_at(step: int) -> Batch:
        return signals.batch(recipe.batch[0], RATE, 0, np.random.default_rng(step))

    fit(network, batch_at, recipe.steps[0], recipe.optimisation, checkpoint, on_step)
    with torch.no_grad():
        training, test = (
            float((network(torch.from_numpy(seconds)).argmax(1).numpy() == labels).mean())
            for seconds, labels in scored
        )
    return training, test
