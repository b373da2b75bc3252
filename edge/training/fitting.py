"""The optimisation loop, with checkpoints. A resumed run ends exactly as an unbroken one."""

import io
import pickle
from pathlib import Path
from typing import Callable, Tuple

import numpy as np
import torch
from torch import nn
from torch.optim import SGD, AdamW, Optimizer
from torch.optim.lr_scheduler import LRScheduler, OneCycleLR, StepLR

from edge.atomic import write_atomically
from edge.errors import EdgeError
from edge.training.recipes import Recipe

_STEPS_PER_CHECKPOINT = 200

Batch = Tuple[np.ndarray, np.ndarray]


def fit(
    network: nn.Module,
    batch_at: Callable[[int], Batch],
    steps: int,
    recipe: Recipe,
    checkpoint: Path,
    on_step: Callable[[int, float], None],
) -> None:
    """Train in place, from `checkpoint` if it exists. `on_step` hears steps done and loss."""
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    network.to(device, memory_format=torch.channels_last).train()  # type: ignore[call-overload]
    optimiser, schedule = _optimiser(network, recipe, steps)
    parts = {"network": network, "optimiser": optimiser, "schedule": schedule}
    if checkpoint.exists():
        try:
            saved = torch.load(checkpoint, map_location=device, weights_only=True)
            for name, part in parts.items():
                part.load_state_dict(saved[name])  # type: ignore[attr-defined]
        except (RuntimeError, EOFError, KeyError, OSError, pickle.UnpicklingError) as error:
            raise EdgeError(
                f"{checkpoint} is damaged. Delete it to train that part again."
            ) from error

    for step in range(schedule.last_epoch, steps):
        inputs, labels = (torch.from_numpy(each).to(device) for each in batch_at(step))
        loss = nn.functional.cross_entropy(
            network(inputs), labels, label_smoothing=recipe.label_smoothing
        )
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        if (step + 1) % _STEPS_PER_CHECKPOINT == 0 or step + 1 == steps:
            packed = io.BytesIO()
            torch.save({name: part.state_dict() for name, part in parts.items()}, packed)  # type: ignore[attr-defined]
            write_atomically(checkpoint, packed.getvalue())
        on_step(step + 1, loss.item())
    network.cpu().eval()


def _optimiser(network: nn.Module, recipe: Recipe, steps: int) -> Tuple[Optimizer, LRScheduler]:
    rate, decay = recipe.learning_rate, recipe.weight_decay
    if recipe.optimiser == "sgd":
        sgd = SGD(network.parameters(), rate, momentum=0.9, weight_decay=decay)
        return sgd, StepLR(sgd, max(1, steps // 4), gamma=0.5)
    adamw = AdamW(network.parameters(), rate, weight_decay=decay)
    return adamw, OneCycleLR(adamw, rate, total_steps=steps, pct_start=0.15)
