"""The settings of a training run.

A run's checkpoints are keyed by its recipe's repr, so a renamed class or field orphans them.
"""

from dataclasses import dataclass, replace
from typing import Dict, NamedTuple, Tuple, TypeVar, Union

from edge.tasks.beats.windows import BeatWindow
from edge.tasks.twelve_lead.preparation import LeadSettings

SomeRecipe = TypeVar("SomeRecipe", bound="_Steps")


class Optimisation(NamedTuple):
    """How the weights move.

    "sgd" and "adam" multiply their rate by `drop`, `drops` times at even intervals. "adamw" follows
    one cycle. "muon" falls in a straight line, and ends on a running average of the weights.
    """

    method: str
    learning_rate: float
    weight_decay: float
    drops: int = 0
    drop: float = 1.0
    smoothing: float = 0.0  # of the labels


MUON = Optimisation("muon", 2e-3, 0.05, smoothing=0.02)
_GENTLE = Optimisation("adamw", 2e-4, 0.0)


@dataclass(frozen=True)
class Recipe:
    """Six networks on the spectrogram. Each tuple has one entry per level."""

    steps: Tuple[int, ...]
    batch: Tuple[int, ...]
    optimisation: Optimisation
    fusion: str  # "uniform", "doubling", or "stored" to choose weights on a validation part
    convs_per_stage: int = 2  # 1 gives the paper's Table 1 net
    batch_norm: bool = False  # folded into the convolutions afterwards
    warm_start: bool = False  # start each level from the one below
    variants: int = 0  # copies of each record as other devices would have recorded it
    balance: float = 0.0  # 0 draws records evenly, 1 draws classes evenly

    def scaled(self, factor: float) -> "Recipe":
        """This recipe with `factor` times as many steps."""
        return replace(self, steps=tuple(max(2, round(steps * factor)) for steps in self.steps))


class _Steps:
    steps: int

    def scaled(self: SomeRecipe, factor: float) -> SomeRecipe:
        """This recipe with `factor` times as many steps."""
        return replace(self, steps=max(2, round(self.steps * factor)))  # type: ignore[type-var]


@dataclass(frozen=True)
class TrunkRecipe(_Steps):
    """One trunk under six heads. A batch has so many rows of half a minute."""

    steps: int
    batch: int = 24
    optimisation: Optimisation = MUON


@dataclass(frozen=True)
class TuningRecipe(_Steps):
    """Fine-tuning of a trunk. A batch has three rows of half a minute for each of `batch`."""

    steps: int = 150
    batch: int = 3
    optimisation: Optimisation = _GENTLE


@dataclass(frozen=True)
class BeatRecipe(_Steps):
    """A beat network: one of PAPER_BEAT_NETWORKS, or our own "context"."""

    network: str
    window: BeatWindow
    steps: int = 20_000
    batch: int = 128
    width: float = 1.0
    optimisation: Optimisation = Optimisation("adam", 1e-3, 0.0)  # noqa: RUF009 (immutable)


@dataclass(frozen=True)
class LeadsRecipe:
    """A network of Yao et al., with an "attention", "last" or "fixed" head, by their recipe."""

    head: str
    seconds: int = 0  # that a fixed head reads
    settings: LeadSettings = LeadSettings(500, 0.0, 0.0)  # noqa: RUF009 (immutable)
    epochs: float = 150
    batch: int = 128
    width: float = 1.0
    optimisation: Optimisation = Optimisation("adam", 1e-4, 0.004, drops=2, drop=0.1)  # noqa: RUF009
    disturbed_labels: float = 0.4
    small_set: bool = False  # whether to balance the classes, and to vary the records further

    def scaled(self, factor: float) -> "LeadsRecipe":
        """This recipe with `factor` times as many steps."""
        return replace(self, epochs=self.epochs * factor)


@dataclass(frozen=True)
class FindingsRecipe(_Steps):
    """Small networks on the beats that the rhythm model's trunk finds in twelve leads."""

    steps: int = 1200  # for each fold
    batch: int = 64
    folds: int = 5
    least_examples: int = 200  # of each diagnosis, which variants of its records make up
    synthetic_examples: int = 340  # tries at each diagnosis that can be synthesised
    optimisation: Optimisation = Optimisation("adamw", 1e-2, 0.1)  # noqa: RUF009 (immutable)


AnyRecipe = Union[Recipe, TrunkRecipe, BeatRecipe, LeadsRecipe, FindingsRecipe]

PAPER_WINDOWS = {"": BeatWindow(360, 120, 240), "-251": BeatWindow(360, 60, 190)}
PAPER_BEAT_NETWORKS = ("plain", "msf-a", "msf-b", "msf-b-no-shortcuts")

LEVEL_RECIPES = {
    "robust": Recipe(
        steps=(1000, 1000, 2000, 4000, 4000, 3000),
        batch=(64, 64, 48, 32, 32, 32),
        optimisation=Optimisation("adamw", 3e-3, 0.05, smoothing=0.02),
        fusion="stored",
        batch_norm=True,
        warm_start=True,
        variants=5,
        balance=0.25,
    ),
    "paper": Recipe(
        steps=(20_000,) * 6,
        batch=(128,) * 6,
        optimisation=Optimisation("sgd", 0.01, 5e-6, drops=3, drop=0.5),
        fusion="uniform",
    ),
}
RHYTHM = TrunkRecipe(steps=56_000)
BEATS = BeatRecipe("context", BeatWindow(180, 79, 100, True), steps=1000, optimisation=MUON)
TWELVE_LEAD = LeadsRecipe(
    "attention",
    settings=LeadSettings(),
    epochs=30,
    batch=32,
    width=0.25,
    optimisation=MUON,
    disturbed_labels=0.0,
    small_set=True,
)

RECIPES: Dict[str, AnyRecipe] = {
    **LEVEL_RECIPES,
    "rhythm": RHYTHM,
    "beats": BEATS,
    **{
        network + suffix: BeatRecipe(network, window)
        for network in PAPER_BEAT_NETWORKS
        for suffix, window in PAPER_WINDOWS.items()
    },
    "twelve-lead": TWELVE_LEAD,
    "twelve-lead-9": FindingsRecipe(),
    "ati-cnn": LeadsRecipe("attention"),
    "ti-cnn": LeadsRecipe("last"),
    **{f"fixed-{seconds}s": LeadsRecipe("fixed", seconds) for seconds in (6, 12, 60)},
}
