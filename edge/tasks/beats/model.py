"""A model that labels single beats."""

from dataclasses import dataclass
from typing import ClassVar, Dict, Optional, Tuple

from edge.models.base import AnyModel, Head
from edge.models.entries import (
    Arrays,
    Entry,
    layer_entries,
    network_from,
    settings_entry,
    settings_from,
)
from edge.models.graph import Network, Scales, check_classes
from edge.tasks.beats.windows import BeatWindow


@dataclass(frozen=True, eq=False)
class BeatModel(AnyModel):
    """One network over a window around each beat. Making an inconsistent one raises ValueError."""

    kind: ClassVar[str] = "beats"

    name: str
    description: str
    classes: Tuple[str, ...]
    window: BeatWindow
    network: Network
    scales: Optional[Scales] = None

    def __post_init__(self) -> None:
        check_classes(self.classes)
        if not set(self.classes) <= set("NSVFQ"):
            raise ValueError("its classes are not among N, S, V, F and Q")
        self.window.check()
        object.__setattr__(self, "rate", self.window.rate)
        network = self.network
        if network.input_shape != self.window.shape:
            raise ValueError("its network does not read its window")
        if network.shapes()[-1] != (len(self.classes),) or not network.softmax:
            raise ValueError("its network does not end in one value per class")

    @property
    def parts(self) -> Dict[int, Network]:
        """Every network by its number."""
        return {1: self.network}

    def part_name(self, part: int) -> str:
        """How a network is called in files and reports."""
        return "beat"

    def manifest_entries(self, arrays: Arrays) -> Tuple[Entry, Entry]:
        """See `AnyModel`."""
        settings = {"kind": self.kind, "window": settings_entry(self.window)}
        return settings, {"layers": layer_entries(self.network, "beat", arrays)}


def beat_model_from(head: Head, manifest: Entry, arrays: Arrays) -> BeatModel:
    """The model that `BeatModel.manifest_entries` described."""
    window = settings_from(manifest["window"], BeatWindow())
    return BeatModel(*head, window, network_from(manifest["layers"], arrays, window.shape))
