"""A model that labels single beats."""

from dataclasses import dataclass
from typing import Dict, Optional, Tuple

from edge.dsp.beat_windows import BeatWindow
from edge.models.graph import Network, Scales, check_classes


@dataclass(frozen=True, eq=False)
class BeatModel:
    """One network over a window around each beat. Making an inconsistent one raises ValueError."""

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
        network = self.network
        if network.input_shape != self.window.shape:
            raise ValueError("its network does not read its window")
        if network.shapes()[-1] != (len(self.classes),) or not network.softmax:
            raise ValueError("its network does not end in one value per class")

    @property
    def rate(self) -> int:
        """The sampling rate of its windows."""
        return self.window.rate

    @property
    def parts(self) -> Dict[int, Network]:
        """Every network by its number."""
        return {1: self.network}

    def part_name(self, part: int) -> str:
        """How a network is called in files and reports."""
        return "beat"
