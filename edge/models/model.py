"""A model in memory: how to condition the signal, one network per level, and how to fuse them."""

from dataclasses import dataclass, replace
from typing import Tuple

import numpy as np

from edge.dsp.conditioning import Conditioning
from edge.dsp.rates import HIGHEST_RATE, LOWEST_RATE
from edge.dsp.stft import Stft
from edge.errors import EdgeError
from edge.models.graph import Network, Shape

FUSIONS = ("stored", "uniform", "doubling")
MOST_LEVELS = 8


def level_seconds(level: int) -> int:
    """How much signal a level reads. Levels count from 1."""
    return 1 << (level - 1)


def level_input_shape(level: int, rate: int, stft: Stft) -> Shape:
    """The (channels, frequency, time) image that a level reads."""
    return (1, stft.bins, level_seconds(level) * rate // stft.hop)


@dataclass(frozen=True, eq=False)
class Model:
    """Everything that a back end needs. Making an inconsistent one raises ValueError."""

    name: str
    description: str
    classes: Tuple[str, ...]
    rate: int
    conditioning: Conditioning
    stft: Stft
    networks: Tuple[Network, ...]  # level 1 first
    fusion_weights: Tuple[float, ...]  # one per level; only their ratios matter

    def __post_init__(self) -> None:
        _check_signal_path(self.rate, self.conditioning, self.stft)
        if len(self.classes) < 2 or len(set(self.classes)) != len(self.classes):
            raise ValueError("it needs two or more distinct classes")
        if not 1 <= self.levels <= MOST_LEVELS:
            raise ValueError(f"it needs 1 to {MOST_LEVELS} levels")
        weights = self.fusion_weights
        if len(weights) != self.levels or not all(0 < weight < np.inf for weight in weights):
            raise ValueError("it needs one positive fusion weight per level")
        for level, network in enumerate(self.networks, 1):
            if network.input_shape != level_input_shape(level, self.rate, self.stft):
                raise ValueError(f"level {level} does not read {level_seconds(level)} s")
            if network.shapes()[-1] != (len(self.classes),):
                raise ValueError(f"level {level} does not end in one value per class")

    @property
    def levels(self) -> int:
        """The number of levels."""
        return len(self.networks)

    @property
    def window_seconds(self) -> int:
        """How much signal the top level reads."""
        return level_seconds(self.levels)

    @property
    def columns_per_second(self) -> int:
        """How many spectrogram columns each second adds."""
        return self.rate // self.stft.hop

    def top_level(self, seconds: int) -> int:
        """The highest level that `seconds` of unbroken signal can fill."""
        return min(int(seconds).bit_length(), self.levels)

    def fusion_table(self) -> np.ndarray:
        """Row L - 1 holds the weights, which sum to 1, for when L levels are in hand."""
        table = np.tril(np.tile(self.fusion_weights, (self.levels, 1)))
        return (table / table.sum(axis=1, keepdims=True)).astype(np.float32)

    def with_fusion(self, fusion: str) -> "Model":
        """This model with its stored weights, or with one of the paper's two weightings."""
        if fusion not in FUSIONS:
            raise EdgeError(f"There is no fusion {fusion!r}. Choose from: {', '.join(FUSIONS)}.")
        if fusion == "stored":
            return self
        growth = 2.0 if fusion == "doubling" else 1.0
        return replace(self, fusion_weights=tuple(growth**step for step in range(self.levels)))


def _check_signal_path(rate: int, conditioning: Conditioning, stft: Stft) -> None:
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise ValueError(f"its rate is outside {LOWEST_RATE} to {HIGHEST_RATE} Hz")
    if not 0 < stft.hop <= stft.window <= rate or rate % stft.hop:
        raise ValueError("its STFT hop must divide a second, and its window fit in one")
    if not 0 < stft.bins <= stft.window // 2 + 1:
        raise ValueError("its STFT has more bins than its window gives, or none")
    corners = (conditioning.high_pass_hz, conditioning.low_pass_hz, *conditioning.mains_hz)
    if not all(0 < hz < rate / 2 for hz in corners):
        raise ValueError("a filter frequency is not between 0 and half its rate")
    positive = (conditioning.mains_q, conditioning.gain_limit, conditioning.gain_seconds)
    if not all(0 < value <= 1000 for value in positive):
        raise ValueError("a notch or gain setting is not between 0 and 1000")
