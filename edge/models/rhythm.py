"""A rhythm model: how to condition the signal, one network per level, and how to fuse them."""

from dataclasses import dataclass, replace
from typing import ClassVar, Dict, NamedTuple, Optional, Tuple

import numpy as np

from edge.dsp.conditioning import Conditioning
from edge.dsp.rates import HIGHEST_RATE, LOWEST_MODEL_RATE
from edge.dsp.stft import Stft
from edge.errors import EdgeError
from edge.models.base import AnyModel, Head
from edge.models.delineation import DELINEATION_SIZE
from edge.models.entries import (
    Arrays,
    Entry,
    layer_entries,
    network_from,
    settings_entry,
    settings_from,
    tuple_of,
    typed,
)
from edge.models.graph import Network, Scales, Shape, check_classes

FUSIONS = ("stored", "uniform", "doubling")
MOST_LEVELS = 8
TRUNK = 0  # its number among a model's parts, where the levels count from 1
_SUBCLASSES = "findings"  # their key in a manifest


class Subclass(NamedTuple):
    """An output, such as `vf`, whose probability is counted under the class `label`."""

    name: str
    label: str


def level_seconds(level: int) -> int:
    """How much signal a level reads. Levels count from 1."""
    return 1 << (level - 1)


def level_input_shape(level: int, rate: int, stft: Stft) -> Shape:
    """The (channels, frequency, time) image that a level reads, in a model with no trunk."""
    return (*stft.column_shape, level_seconds(level) * rate // stft.hop)


@dataclass(frozen=True, eq=False)
class RhythmModel(AnyModel):
    """Everything that a back end needs. Making an inconsistent one raises ValueError.

    The levels read the spectrogram, unless there is a `trunk`. That turns the newest columns into
    one column of features each second, and the levels then read those.
    """

    kind: ClassVar[str] = "rhythm"
    streamed: ClassVar[bool] = True

    name: str
    description: str
    classes: Tuple[str, ...]
    rate: int
    conditioning: Conditioning
    stft: Stft
    networks: Tuple[Network, ...]  # level 1 first
    fusion_weights: Tuple[float, ...]  # one per level; only their ratios matter
    trunk: Optional[Network] = None
    subclasses: Tuple[Subclass, ...] = ()
    scales: Optional[Scales] = None
    delineates: bool = False  # whether the trunk's features end with `edge.models.delineation`

    def __post_init__(self) -> None:
        check_signal_path(self.rate, self.conditioning, self.stft)
        check_classes(self.classes)
        check_classes(self.outputs)
        if not all(subclass.label in self.classes for subclass in self.subclasses):
            raise ValueError("a subclass is counted under a class that it lacks")
        if not 1 <= self.levels <= MOST_LEVELS:
            raise ValueError(f"it needs 1 to {MOST_LEVELS} levels")
        weights = self.fusion_weights
        if len(weights) != self.levels or not all(0 < weight < np.inf for weight in weights):
            raise ValueError("it needs one positive fusion weight per level")
        if self.trunk is not None:
            self._check_trunk(self.trunk)
        if self.delineates and self.features <= DELINEATION_SIZE:
            raise ValueError("it has no trunk that could delineate")
        for level, network in enumerate(self.networks, 1):
            shape = level_input_shape(level, self.rate, self.stft)
            if network.input_shape != (shape if self.trunk is None else self._features_of(level)):
                raise ValueError(f"level {level} does not read {level_seconds(level)} s")
            if network.shapes()[-1] != (len(self.outputs),) or not network.softmax:
                raise ValueError(f"level {level} does not end in one value per class")

    def _check_trunk(self, trunk: Network) -> None:
        seconds = trunk.input_shape[-1] / self.columns_per_second
        if trunk.input_shape[:-1] != self.stft.column_shape:
            raise ValueError("its trunk does not read its spectrogram")
        if not 1 <= seconds <= level_seconds(MOST_LEVELS):
            raise ValueError(f"its trunk must read 1 to {level_seconds(MOST_LEVELS)} s")
        if trunk.softmax or trunk.shapes()[-1][0] != trunk.output_size():
            raise ValueError("its trunk does not end in one column of features")

    def _features_of(self, level: int) -> Shape:
        return (self.features, 1, level_seconds(level))

    @property
    def outputs(self) -> Tuple[str, ...]:
        """What each level gives a probability for: the classes, then the subclasses."""
        return (*self.classes, *(subclass.name for subclass in self.subclasses))

    @property
    def features(self) -> int:
        """How many values the trunk gives each second."""
        return 0 if self.trunk is None else self.trunk.output_size()

    @property
    def parts(self) -> Dict[int, Network]:
        """Every network by its number, in the order in which they run."""
        trunk = {} if self.trunk is None else {TRUNK: self.trunk}
        return {**trunk, **dict(enumerate(self.networks, 1))}

    def part_name(self, part: int) -> str:
        """How a network is called in files and reports."""
        return "trunk" if part == TRUNK else f"level{part}"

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

    def class_table(self) -> np.ndarray:
        """The (outputs, classes) matrix that counts each subclass under its class."""
        labels = [*self.classes, *(subclass.label for subclass in self.subclasses)]
        return np.array([[one == other for other in self.classes] for one in labels], np.float32)

    def with_fusion(self, fusion: str) -> "RhythmModel":
        """This model with its stored weights, or with one of the paper's two weightings."""
        if fusion not in FUSIONS:
            raise EdgeError(f"There is no fusion {fusion!r}. Choose from: {', '.join(FUSIONS)}.")
        if fusion == "stored":
            return self
        growth = 2.0 if fusion == "doubling" else 1.0
        return replace(self, fusion_weights=tuple(growth**step for step in range(self.levels)))

    @property
    def format_version(self) -> int:
        """See `AnyModel`."""
        if self.conditioning.holds_gain or self.conditioning.limits_spikes:
            return 4
        return max(super().format_version, 2 if self.delineates else 1)

    def networks_only(self) -> AnyModel:
        """See `AnyModel`."""
        return self.with_fusion("uniform").replaced(name="", description="")

    def manifest_entries(self, arrays: Arrays) -> Tuple[Entry, Entry]:
        """See `AnyModel`. A manifest that names no kind is of this one."""
        settings: Entry = {
            "rate": self.rate,
            "conditioning": settings_entry(self.conditioning),
            "stft": settings_entry(self.stft),
            "fusion_weights": self.fusion_weights,
        }
        layers = {
            part: layer_entries(network, self.part_name(part), arrays)
            for part, network in self.parts.items()
        }
        networks: Entry = {"levels": [layers[level] for level in range(1, self.levels + 1)]}
        if self.subclasses:
            networks[_SUBCLASSES] = dict(self.subclasses)
        if self.trunk is not None:
            networks["trunk"] = {"columns": self.trunk.input_shape[-1], "layers": layers[TRUNK]}
        if self.delineates:
            settings["marks"] = True
        return settings, networks


def rhythm_model_from(head: Head, manifest: Entry, arrays: Arrays) -> RhythmModel:
    """The model that `RhythmModel.manifest_entries` described."""
    rate = typed(manifest["rate"], int)
    stft = settings_from(manifest["stft"], Stft())
    if stft.hop < 1:
        raise ValueError("its STFT hop is not positive")
    trunk = None
    if "trunk" in manifest:
        shape = (*stft.column_shape, typed(manifest["trunk"]["columns"], int))
        trunk = network_from(manifest["trunk"]["layers"], arrays, shape, softmax=False)

    def shape_of(level: int) -> Shape:
        if trunk is None:
            return level_input_shape(level, rate, stft)
        return (trunk.output_size(), 1, level_seconds(level))

    return RhythmModel(
        *head,
        rate=rate,
        conditioning=settings_from(manifest["conditioning"], Conditioning()),
        stft=stft,
        networks=tuple(
            network_from(entries, arrays, shape_of(level))
            for level, entries in enumerate(tuple_of(manifest["levels"], list), 1)
        ),
        fusion_weights=tuple_of(manifest["fusion_weights"], float),
        trunk=trunk,
        subclasses=tuple(
            Subclass(name, typed(label, str))
            for name, label in typed(manifest.get(_SUBCLASSES, {}), dict).items()
        ),
        delineates=typed(manifest.get("marks", False), bool),
    )


def check_signal_path(rate: int, conditioning: Conditioning, stft: Stft) -> None:
    """Raise ValueError for settings that no conditioner or spectrogram could have."""
    if not LOWEST_MODEL_RATE <= rate <= HIGHEST_RATE:
        raise ValueError(f"its rate is outside {LOWEST_MODEL_RATE} to {HIGHEST_RATE} Hz")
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
