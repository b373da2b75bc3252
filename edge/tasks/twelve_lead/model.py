"""The two kinds of twelve-lead model: the ATI-CNN of Yao et al., and one that reads each beat."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Dict, List, Optional, Tuple

import numpy as np

from edge.dsp.conditioning import Conditioning
from edge.dsp.stft import Stft
from edge.errors import EdgeError
from edge.leads import LEADS
from edge.models.base import AnyModel, Head
from edge.models.entries import (
    Arrays,
    Entry,
    layer_entries,
    network_from,
    settings_entry,
    settings_from,
    typed,
)
from edge.models.graph import Network, Scales, check_classes
from edge.models.rhythm import check_signal_path
from edge.models.stepping import FlatStep, flat_step_of
from edge.sources.files.diagnoses import DIAGNOSES
from edge.tasks.twelve_lead import features
from edge.tasks.twelve_lead.delineation import Trunk
from edge.tasks.twelve_lead.preparation import RATE, Block, LeadSettings, to_millivolts

CONVOLUTIONS, RECURRENT = 1, 2  # the parts of a TwelveLeadModel
TRUNK, HEAD = 1, 2  # and of a FindingsModel
HEAD_INPUT = (features.SIZE, 1, 1)
# The first layers read small shifts beside tall beats, which INT8 blurs.
_FLOAT_LAYERS = 4


class LeadsModel(AnyModel):
    """A model that reads whole twelve-lead records."""

    @abstractmethod
    def prepare(self, samples: np.ndarray, rate: float, in_millivolts: bool) -> Block:
        """(12, samples) of a second or more, as the model reads them."""


@dataclass(frozen=True, eq=False)
class TwelveLeadModel(LeadsModel):
    """Convolutions and an LSTM over z-scored leads.

    `convolutions` is given for the samples of one feature step, and stands for the same layers over
    a record of any length. `recurrent` takes a step's features and its own state. It gives a value
    for each class, with `attention` a score for each class too, and its next state.

    With no `recurrent`, `convolutions` is a whole classifier for records of one fixed length.
    """

    kind: ClassVar[str] = "twelve-lead"

    name: str
    description: str
    classes: Tuple[str, ...]
    settings: LeadSettings
    convolutions: Network
    recurrent: Optional[Network] = None
    attention: bool = False
    scales: Optional[Scales] = None
    stepped: Optional[FlatStep] = field(init=False, default=None)

    def __post_init__(self) -> None:
        check_classes(self.classes)
        self.settings.check()
        object.__setattr__(self, "rate", self.settings.rate)
        if self.convolutions.input_shape[:2] != (len(LEADS), 1):
            raise ValueError(f"it does not read {len(LEADS)} leads")
        if not 0 < self.step_samples <= 120 * self.rate:
            raise ValueError("it must read up to 120 s at a time")
        if self.recurrent is None:
            if self.convolutions.shapes()[-1] != (len(self.classes),) or self.attention:
                raise ValueError("it does not end in one value per class")
            return
        object.__setattr__(self, "stepped", flat_step_of(self.convolutions))
        answers = len(self.classes) * (1 + self.attention)
        if self.state_size < 0 or self.recurrent.output_size() != answers + self.state_size:
            raise ValueError("its recurrent part does not give its answers and its state")

    @property
    def step_samples(self) -> int:
        """How many samples make one result."""
        return self.convolutions.input_shape[-1]

    @property
    def state_size(self) -> int:
        """How many values the recurrent part carries over."""
        if self.recurrent is None:
            return 0
        return self.recurrent.input_shape[0] - self.convolutions.output_size()

    @property
    def parts(self) -> Dict[int, Network]:
        if self.stepped is None or self.recurrent is None:
            return {CONVOLUTIONS: self.convolutions}
        return {CONVOLUTIONS: self.stepped.network, RECURRENT: self.recurrent}

    def part_name(self, part: int) -> str:
        return "convolutions" if part == CONVOLUTIONS else "recurrent"

    def prepare(self, samples: np.ndarray, rate: float, in_millivolts: bool) -> Block:
        return Block(self.settings.z_scored(samples, rate), samples.shape[1] / rate)

    def scaled_layers(self, part: int) -> List[int]:
        weighted = super().scaled_layers(part)
        kept_float = min(_FLOAT_LAYERS, len(weighted) - 1) if part == CONVOLUTIONS else 0
        return weighted[kept_float:]

    def manifest_entries(self, arrays: Arrays) -> Tuple[Entry, Entry]:
        settings: Entry = {"kind": self.kind}
        settings.update(leads=settings_entry(self.settings), samples=self.step_samples)
        networks = {"convolutions": layer_entries(self.convolutions, "convolutions", arrays)}
        if self.recurrent is not None:
            settings.update(state=self.state_size, attention=self.attention)
            networks["recurrent"] = layer_entries(self.recurrent, "recurrent", arrays)
        return settings, networks


def twelve_lead_model_from(head: Head, manifest: Entry, arrays: Arrays) -> TwelveLeadModel:
    """The model that `TwelveLeadModel.manifest_entries` described."""
    settings = settings_from(manifest["leads"], LeadSettings())
    is_fixed = "recurrent" not in manifest
    shape = (len(LEADS), 1, typed(manifest["samples"], int))
    convolutions = network_from(manifest["convolutions"], arrays, shape, softmax=is_fixed)
    if is_fixed:
        return TwelveLeadModel(*head, settings, convolutions)
    shape = (convolutions.output_size() + typed(manifest["state"], int), 1, 1)
    recurrent = network_from(manifest["recurrent"], arrays, shape, softmax=False)
    return TwelveLeadModel(
        *head, settings, convolutions, recurrent, typed(manifest["attention"], bool)
    )


@dataclass(frozen=True, eq=False)
class FindingsModel(LeadsModel):
    """A single-lead trunk, and a small network that reads each beat of all the leads together.

    `head` takes a beat's features. It gives each class's logit, then each one's attention score.
    """

    kind: ClassVar[str] = "twelve-lead-findings"

    name: str
    description: str
    classes: Tuple[str, ...]
    trunk: Trunk
    head: Network
    scales: Optional[Scales] = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", RATE)
        if self.classes != DIAGNOSES:
            raise ValueError(f"its classes are not {', '.join(DIAGNOSES)}")
        if self.head.output_size() != 2 * len(self.classes):
            raise ValueError("its head does not give a logit and a score for each class")

    @property
    def parts(self) -> Dict[int, Network]:
        return {TRUNK: self.trunk.network, HEAD: self.head}

    def part_name(self, part: int) -> str:
        return "trunk" if part == TRUNK else "head"

    def prepare(self, samples: np.ndarray, rate: float, in_millivolts: bool) -> Block:
        return to_millivolts(samples, rate, in_millivolts)

    def manifest_entries(self, arrays: Arrays) -> Tuple[Entry, Entry]:
        settings = {
            "kind": self.kind,
            "features": features.VERSION,
            "conditioning": settings_entry(self.trunk.conditioning),
            "stft": settings_entry(self.trunk.stft),
            "columns": self.trunk.network.input_shape[-1],
        }
        names = {self.part_name(part): network for part, network in self.parts.items()}
        return settings, {name: layer_entries(each, name, arrays) for name, each in names.items()}


def findings_model_from(head: Head, manifest: Entry, arrays: Arrays) -> FindingsModel:
    """The model that `FindingsModel.manifest_entries` described."""
    if typed(manifest["features"], int) != features.VERSION:
        raise EdgeError(f"{head[0]} reads features that this ecg-edge lacks. Upgrade ecg-edge.")
    conditioning = settings_from(manifest["conditioning"], Conditioning())
    stft = settings_from(manifest["stft"], Stft())
    check_signal_path(RATE, conditioning, stft)
    shape = (*stft.column_shape, typed(manifest["columns"], int))
    trunk = network_from(manifest["trunk"], arrays, shape, softmax=False)
    own_head = network_from(manifest["head"], arrays, HEAD_INPUT, softmax=False)
    return FindingsModel(*head, Trunk(conditioning, stft, trunk), own_head)
