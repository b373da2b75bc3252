"""A network that the graph description cannot hold, and that stays an ONNX graph."""

from dataclasses import dataclass
from typing import List, Tuple

from edge.models.graph import Network

ONNX_FILE = "network.onnx"  # in the model's folder, and its key among the model's arrays


@dataclass(frozen=True, eq=False)
class OnnxNetwork(Network):
    """It has no `layers`, and takes one image at a time. ONNX Runtime defines its right answer.

    For calibration its tensors are the image, then the input and the output of each convolution
    in turn, and then those of the whole graph.
    """

    graph: bytes = b""
    outputs: int = 0
    weights: int = 0
    convolutions: int = 0

    def sources(self) -> List[Tuple[int, ...]]:
        return [(tensor,) for tensor in range(2 * self.convolutions + 2)]

    def weighted_layers(self) -> List[int]:
        return list(range(2, 2 * self.convolutions + 3, 2))

    def has_convolution(self) -> bool:
        return self.convolutions > 0

    def output_size(self) -> int:
        return self.outputs

    def weight_count(self) -> int:
        """The number of its floating-point constants."""
        return self.weights
