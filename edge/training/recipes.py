"""The settings of a training run."""

from dataclasses import dataclass, replace
from typing import Tuple


@dataclass(frozen=True)
class Recipe:
    """How to train the six levels. Each tuple has one entry per level."""

    steps: Tuple[int, ...]
    batch: Tuple[int, ...]
    optimiser: str  # "sgd": the paper's, halved four times; "adamw": with a one-cycle rate
    learning_rate: float
    weight_decay: float
    fusion: str  # "uniform", "doubling", or "stored" to choose weights on a validation part
    convs_per_stage: int = 2  # 1 gives the paper's Table 1 net
    batch_norm: bool = False  # folded into the convolutions afterwards
    warm_start: bool = False  # start each level from the one below
    variants: int = 0  # copies of each record as other devices would have recorded it
    balance: float = 0.0  # 0 draws records evenly, 1 draws classes evenly
    label_smoothing: float = 0.0

    def scaled(self, factor: float) -> "Recipe":
        """This recipe with `factor` times as many steps."""
        return replace(self, steps=tuple(max(2, round(steps * factor)) for steps in self.steps))


RECIPES = {
    "robust": Recipe(
        steps=(1000, 1000, 2000, 4000, 4000, 3000),
        batch=(64, 64, 48, 32, 32, 32),
        optimiser="adamw",
        learning_rate=3e-3,
        weight_decay=0.05,
        fusion="stored",
        batch_norm=True,
        warm_start=True,
        variants=5,
        balance=0.25,
        label_smoothing=0.02,
    ),
    "paper": Recipe(
        steps=(20_000,) * 6,
        batch=(128,) * 6,
        optimiser="sgd",
        learning_rate=0.01,
        weight_decay=5e-6,
        fusion="uniform",
    ),
}
