"""Layers that only move or combine values, from which recurrent and stepped networks are wired."""

from dataclasses import dataclass
from typing import Tuple

import numpy as np

Shape = Tuple[int, ...]

CHANNELS, TIME = 0, 2  # axes of an image
SQUASHES = ("sigmoid", "tanh")


@dataclass(frozen=True)
class Add:
    """The sum of two images. The wider one loses its oldest columns."""

    relu: bool = False

    def output_shape(self, first: Shape, second: Shape) -> Shape:
        if not len(first) == len(second) == 3 or first[:2] != second[:2]:
            raise ValueError(f"{first} and {second} cannot be added")
        return min(first, second)


@dataclass(frozen=True)
class Concat:
    """The channels of one image, then those of another. The wider one loses its oldest columns."""

    def output_shape(self, first: Shape, second: Shape) -> Shape:
        if not len(first) == len(second) == 3 or first[1] != second[1]:
            raise ValueError(f"{first} and {second} cannot be joined")
        return (first[0] + second[0], first[1], min(first[2], second[2]))


@dataclass(frozen=True)
class Append:
    """The columns of one image, then those of another."""

    def output_shape(self, first: Shape, second: Shape) -> Shape:
        if not len(first) == len(second) == 3 or first[:2] != second[:2]:
            raise ValueError(f"{second} cannot follow {first}")
        return (*first[:2], first[2] + second[2])


@dataclass(frozen=True)
class Multiply:
    """The product of two images. The second may have one channel, which then serves for all."""

    def output_shape(self, first: Shape, second: Shape) -> Shape:
        if len(first) != 3 or second not in (first, (1, *first[1:])):
            raise ValueError(f"{first} cannot be multiplied by {second}")
        return first


@dataclass(frozen=True)
class Slice:
    """The part of an image from `start` up to `stop` along one axis."""

    axis: int
    start: int
    stop: int

    def output_shape(self, shape: Shape) -> Shape:
        axis = self.axis
        if not (0 <= axis < len(shape) and 0 <= self.start < self.stop <= shape[axis]):
            raise ValueError(f"{self} lies outside an input of {shape}")
        return (*shape[:axis], self.stop - self.start, *shape[axis + 1 :])


@dataclass(frozen=True)
class Reshape:
    """The same values in the same order, as an image of another shape."""

    shape: Shape

    def output_shape(self, shape: Shape) -> Shape:
        if len(self.shape) != 3 or min(self.shape) < 1 or np.prod(self.shape) != np.prod(shape):
            raise ValueError(f"{shape} cannot be reshaped to {self.shape}")
        return self.shape


@dataclass(frozen=True)
class Squash:
    """One of SQUASHES, applied to each value."""

    function: str

    def output_shape(self, shape: Shape) -> Shape:
        if self.function not in SQUASHES:
            raise ValueError(f"there is no function {self.function!r}")
        return shape
