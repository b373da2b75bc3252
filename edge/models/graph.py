"""The graph description that every back end and the ONNX export read.

A network is a list of layers over a (channels, frequency, time) image. Tensor 0 is that image, and
layer n makes tensor n, from the one before unless the wiring says otherwise. A layer's
`output_shape` raises ValueError for inputs that do not fit it.
"""

from dataclasses import dataclass, field
from typing import Dict, List, Mapping, NamedTuple, Optional, Sequence, Tuple, Union

import numpy as np

from edge.models.joins import Add, Append, Concat, Multiply, Reshape, Shape, Slice, Squash

Padding = Tuple[int, int]  # columns before the oldest, and after the newest


def window_count(width: int, reach: int, stride: int, padding: Padding) -> int:
    """How many windows slide over padded columns from the oldest on, as in ONNX and PyTorch."""
    spare = width + sum(padding) - 1 - reach
    if len(padding) != 2 or not all(0 <= x <= reach for x in padding) or stride < 1 or spare < 0:
        raise ValueError(f"a window of {reach + 1} does not fit {width} columns and {padding} more")
    return spare // stride + 1


@dataclass(frozen=True, eq=False)
class Conv:
    """Cross-correlation, zero-padded to keep the image's size.

    A `causal` one is not padded in time: it makes only the columns whose whole past is in hand.
    It may be dilated, and may have a stride if its last window then ends on the newest column.
    With `padding` it has so many zeros in time instead, and its first window starts on the first.
    """

    weight: np.ndarray  # (maps out, maps in, frequency, time), odd along each padded axis
    bias: np.ndarray
    relu: bool
    causal: bool = False
    dilation: int = 1  # in time
    stride: int = 1  # in time
    padding: Optional[Padding] = None

    @property
    def margins(self) -> Padding:
        """The columns of zeros at each end."""
        half = 0 if self.causal else self.reach // 2
        return self.padding or (half, half)

    @property
    def reach(self) -> int:
        """How many columns lie between the first tap and the last."""
        return (self.weight.shape[3] - 1) * self.dilation

    def output_shape(self, shape: Shape) -> Shape:
        kernel = self.weight.shape
        fits = len(shape) == 3 and len(kernel) == 4 and kernel[1] == shape[0] and kernel[2] % 2
        if fits and self.padding:
            fits = self.dilation > 0 and not self.causal
        elif fits and self.causal:
            fits = min(self.dilation, self.stride) > 0 and self.reach < shape[2]
            fits = fits and (shape[2] - 1 - self.reach) % self.stride == 0
        elif fits:
            fits = self.dilation == self.stride == 1 and kernel[3] % 2
        if not fits or self.bias.shape != kernel[:1]:
            raise ValueError(f"a convolution of {kernel} does not fit an input of {shape}")
        return (kernel[0], shape[1], window_count(shape[2], self.reach, self.stride, self.margins))


@dataclass(frozen=True)
class Pool:
    """One value for each tile. Tiles do not overlap. Columns left over are dropped: the oldest."""

    size: Tuple[int, int]  # frequency, time

    def output_shape(self, shape: Shape) -> Shape:
        rows, columns = self.size
        if len(shape) != 3 or min(self.size) < 1 or shape[1] % rows or shape[2] < columns:
            raise ValueError(f"a pool of {self.size} does not tile an input of {shape}")
        return (shape[0], shape[1] // rows, shape[2] // columns)


class MaxPool(Pool):
    """The maximum of each tile."""


class MeanPool(Pool):
    """The mean of each tile."""


@dataclass(frozen=True)
class SlidingPool:
    """The maximum or the mean of windows in time, which may overlap and reach into `padding`."""

    mean: bool
    taps: int
    stride: int
    padding: Padding = (0, 0)
    counts_padding: bool = False  # whether a mean takes it for zeros. Otherwise it is left out.

    def output_shape(self, shape: Shape) -> Shape:
        if len(shape) != 3 or (self.counts_padding and not self.mean):
            raise ValueError(f"{self} does not fit an input of {shape}")
        return (*shape[:2], window_count(shape[2], self.taps - 1, self.stride, self.padding))


@dataclass(frozen=True, eq=False)
class Affine:
    """Each channel times its weight, plus its bias: a batch norm that no convolution can absorb."""

    weight: np.ndarray  # (channels,)
    bias: np.ndarray
    relu: bool

    def output_shape(self, shape: Shape) -> Shape:
        if not self.weight.shape == self.bias.shape == shape[:1]:
            raise ValueError(f"factors of {self.weight.shape} do not fit an input of {shape}")
        return shape


@dataclass(frozen=True, eq=False)
class Dense:
    """A fully connected layer. An image is flattened in (channels, frequency, time) order."""

    weight: np.ndarray  # (outputs, inputs)
    bias: np.ndarray
    relu: bool

    def output_shape(self, shape: Shape) -> Shape:
        if self.bias.ndim != 1 or self.weight.shape != (len(self.bias), np.prod(shape)):
            raise ValueError(f"a dense layer of {self.weight.shape} does not fit {shape}")
        return self.bias.shape


Layer = Union[
    Conv, Pool, SlidingPool, Affine, Dense, Add, Concat, Append, Multiply, Slice, Reshape, Squash
]
WEIGHTED = (Conv, Dense)
JOINS = (Add, Concat, Append, Multiply)


class Scales(NamedTuple):
    """For each part, the size of one INT8 step at the input of its `scaled_layers`."""

    weights: str  # the `weights_hash` of their model
    method: str
    levels: Tuple[Dict[int, float], ...]  # by the layer's position, counted from 1


def check_classes(classes: Sequence[str]) -> None:
    """Raise ValueError for classes that no network could choose among."""
    if len(classes) < 2 or len(set(classes)) != len(classes):
        raise ValueError("it needs two or more distinct classes")


@dataclass(frozen=True, eq=False)
class Network:
    """Its result is the softmax of its last tensor, or without `softmax`, that tensor flattened."""

    input_shape: Shape
    layers: Tuple[Layer, ...]
    wiring: Mapping[int, Tuple[int, ...]] = field(default_factory=dict)  # layer: tensors it reads
    softmax: bool = True

    def sources(self) -> List[Tuple[int, ...]]:
        """The tensors that each layer reads."""
        return [self.wiring.get(at, (at - 1,)) for at in range(1, len(self.layers) + 1)]

    def readers(self, tensor: int) -> List[int]:
        """The layers that read a tensor, once for each time that they do."""
        return [at for at, read in enumerate(self.sources(), 1) for one in read if one == tensor]

    def shapes(self) -> List[Shape]:
        """Each tensor's shape. Raises ValueError if the layers do not fit together."""
        shapes = [self.input_shape]
        for position, (layer, sources) in enumerate(zip(self.layers, self.sources()), 1):
            wanted = 2 if isinstance(layer, JOINS) else 1
            if len(sources) != wanted or not all(0 <= each < position for each in sources):
                raise ValueError(f"layer {position} must read {wanted} of the tensors before it")
            shapes.append(layer.output_shape(*(shapes[each] for each in sources)))
        unread = set(range(len(self.layers))).difference(*self.sources())
        if unread or not self.layers:
            raise ValueError(f"no layer reads tensor {min(unread, default=0)}")
        return shapes

    def output_size(self) -> int:
        """How many values its result has."""
        if "_output_size" not in vars(self):  # it is asked for often, and takes every layer's shape
            vars(self)["_output_size"] = int(np.prod(self.shapes()[-1]))
        return vars(self)["_output_size"]

    def weighted_layers(self) -> List[int]:
        """The positions of its convolutions and dense layers."""
        return [at for at, layer in enumerate(self.layers, 1) if isinstance(layer, WEIGHTED)]

    def has_convolution(self) -> bool:
        """Whether INT8 has anything to quantise."""
        return any(isinstance(layer, Conv) for layer in self.layers)

    def weight_count(self) -> int:
        """The number of weights. As in the papers, biases are not counted."""
        return sum(layer.weight.size for layer in self.layers if isinstance(layer, WEIGHTED))

    def multiply_adds(self) -> int:
        """The cost of one plain forward pass."""
        return sum(
            layer.weight.size * int(np.prod(shape[1:]))
            for layer, shape in zip(self.layers, self.shapes()[1:])
            if isinstance(layer, WEIGHTED)
        )


class Builder:
    """Wires a network, layer by layer."""

    def __init__(self) -> None:
        self._layers: List[Layer] = []
        self._wiring: Dict[int, Tuple[int, ...]] = {}

    @property
    def last(self) -> int:
        """The newest tensor."""
        return len(self._layers)

    def add(self, layer: Layer, *sources: int) -> int:
        """Append a layer that reads `sources`, or else the newest tensor. Returns its tensor."""
        if sources not in ((), (self.last,)):
            self._wiring[self.last + 1] = sources
        self._layers.append(layer)
        return self.last

    def network(self, input_shape: Shape, softmax: bool = True) -> Network:
        """The network so far."""
        return Network(input_shape, tuple(self._layers), dict(self._wiring), softmax)
