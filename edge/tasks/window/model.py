"""An imported model: how its window is prepared, and its one network."""

from dataclasses import asdict, dataclass
from typing import ClassVar, Dict, Optional, Sequence, Tuple

import numpy as np

from edge.models.base import AnyModel, Head, RunPart
from edge.models.entries import Arrays, Entry, layer_entries, network_from, tuple_of, typed
from edge.models.graph import Network, Scales, Shape, check_classes
from edge.models.onnx_network import ONNX_FILE, OnnxNetwork
from edge.tasks.window.preparation import Gain, WindowSettings

PART = 1
_LONGEST_NAME = 64  # characters of a class
_ONNX_COUNTS = ("outputs", "weights", "convolutions")


@dataclass(frozen=True, eq=False)
class WindowModel(AnyModel):
    """Its network gives probabilities, which sum to 1 if they are `exclusive`.

    With one class more than there are probabilities, the first class stands for none of the others.
    """

    kind: ClassVar[str] = "window"

    name: str
    description: str
    classes: Tuple[str, ...]
    settings: WindowSettings
    network: Network
    exclusive: bool
    scales: Optional[Scales] = None
    gain: Optional[Gain] = None  # of sources that state no unit. It is no part of the manifest.

    def __post_init__(self) -> None:
        check_class_names(self.classes)
        if len(self.classes) - self.network.output_size() not in (0, 1):
            raise ValueError("its network does not end in one value per class")

    @property
    def rate(self) -> float:  # type: ignore[override]  # a user's need not be whole
        """See `AnyModel`."""
        rate = self.settings.rate
        return int(rate) if rate == int(rate) else rate

    @property
    def parts(self) -> Dict[int, Network]:
        """See `AnyModel`."""
        return {PART: self.network}

    def part_name(self, part: int) -> str:
        """See `AnyModel`."""
        return "window"

    @property
    def format_version(self) -> int:
        """See `AnyModel`."""
        return 4 if self.settings.leads else 3

    def probabilities(self, images: np.ndarray, run: RunPart) -> np.ndarray:
        """The (batch, classes) answer for a batch of prepared windows."""
        results = run(PART, images)
        if results.shape[1] == len(self.classes):
            return results
        return np.hstack((1 - results.max(axis=1, keepdims=True), results))

    def manifest_entries(self, arrays: Arrays) -> Tuple[Entry, Entry]:
        """See `AnyModel`."""
        network, window = self.network, asdict(self.settings)
        window.update(rate=float(window["rate"]), band=list(map(float, window["band"])))
        if not window["leads"]:
            del window["leads"]
        settings = {"kind": self.kind, "window": window, "exclusive": self.exclusive}
        if isinstance(network, OnnxNetwork):
            arrays[ONNX_FILE] = np.frombuffer(network.graph, np.uint8)
            return settings, {"onnx": {key: getattr(network, key) for key in _ONNX_COUNTS}}
        layers = layer_entries(network, self.part_name(PART), arrays)
        return settings, {"layers": layers, "softmax": network.softmax}


def check_class_names(classes: Sequence[str]) -> None:
    """Raise ValueError for names that some output could not tell apart, or show on a line."""
    check_classes(classes)
    for name in classes:
        if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()):
            raise ValueError(
                f"the class {name!a:.80} is not 1 to {_LONGEST_NAME} printable characters"
            )
        if name == "null":
            raise ValueError("no class may be called null, which JSON and metrics use for none")


def window_model_from(head: Head, manifest: Entry, arrays: Arrays) -> WindowModel:
    """The model that `WindowModel.manifest_entries` described."""
    window = typed(manifest["window"], dict)
    settings = WindowSettings(
        typed(window["rate"], float),
        typed(window["samples"], int),
        typed(window["normalise"], str),
        tuple_of(window["band"], float),
        tuple_of(window.get("leads", []), str),
    )
    network = _network_from(manifest, arrays, settings.shape)
    return WindowModel(*head, settings, network, typed(manifest["exclusive"], bool))


def _network_from(manifest: Entry, arrays: Arrays, shape: Shape) -> Network:
    if "onnx" not in manifest:
        return network_from(manifest["layers"], arrays, shape, typed(manifest["softmax"], bool))
    counts = [typed(typed(manifest["onnx"], dict)[key], int) for key in _ONNX_COUNTS]
    graph = arrays[ONNX_FILE].tobytes()
    if not all(0 <= count <= len(graph) for count in counts[1:]):
        raise ValueError(f"its counts are not those of {ONNX_FILE}")
    return OnnxNetwork(shape, (), {}, False, graph, *counts)
