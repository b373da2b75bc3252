"""The graph description that every back end and the ONNX export read.

A network is a chain of layers. It takes a (channels, frequency, time) image, and the softmax of its
last layer's output is its class probabilities.
"""

from dataclasses import dataclass
from typing import List, Tuple, Union

import numpy as np

Shape = Tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Conv:
    """Cross-correlation with stride 1, zero-padded to keep the image's size."""

    weight: np.ndarray  # (maps out, maps in, frequency, time), odd along the last two
    bias: np.ndarray
    relu: bool

    def output_shape(self, shape: Shape) -> Shape:
        """The shape that comes out when `shape` goes in."""
        kernel = self.weight.shape
        fits = len(shape) == 3 and len(kernel) == 4 and kernel[1] == shape[0]
        if not fits or self.bias.shape != kernel[:1] or not kernel[2] % 2 == kernel[3] % 2 == 1:
            raise ValueError(f"a convolution of {kernel} does not fit an input of {shape}")
        return (kernel[0], *shape[1:])


@dataclass(frozen=True)
class MaxPool:
    """The maximum of each tile. Tiles do not overlap, and they cover the image exactly."""

    size: Tuple[int, int]  # frequency, time

    def output_shape(self, shape: Shape) -> Shape:
        """The shape that comes out when `shape` goes in."""
        rows, columns = self.size
        if len(shape) != 3 or min(self.size) < 1 or shape[1] % rows or shape[2] % columns:
            raise ValueError(f"a pool of {self.size} does not tile an input of {shape}")
        return (shape[0], shape[1] // rows, shape[2] // columns)


@dataclass(frozen=True, eq=False)
class Dense:
    """A fully connected layer. An image is flattened in (channels, frequency, time) order."""

    weight: np.ndarray  # (outputs, inputs)
    bias: np.ndarray
    relu: bool

    def output_shape(self, shape: Shape) -> Shape:
        """The shape that comes out when `shape` goes in."""
        if self.bias.ndim != 1 or self.weight.shape != (len(self.bias), np.prod(shape)):
            raise ValueError(f"a dense layer of {self.weight.shape} does not fit {shape}")
        return self.bias.shape


Layer = Union[Conv, MaxPool, Dense]


@dataclass(frozen=True, eq=False)
class Network:
    """One level's network."""

    input_shape: Shape
    layers: Tuple[Layer, ...]

    def shapes(self) -> List[Shape]:
        """The input's shape, then each layer's output's. Raises ValueError if they do not chain."""
        shapes = [self.input_shape]
        for layer in self.layers:
            shapes.append(layer.output_shape(shapes[-1]))
        return shapes

    def weight_count(self) -> int:
        """The number of weights. As in the paper, biases are not counted."""
        return sum(layer.weight.size for layer in self.layers if not isinstance(layer, MaxPool))

    def multiply_adds(self) -> int:
        """The cost of one plain forward pass."""
        return sum(
            layer.weight.size * int(np.prod(shape[1:]))
            for layer, shape in zip(self.layers, self.shapes()[1:])
            if not isinstance(layer, MaxPool)
        )
