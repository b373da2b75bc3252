"""Pack each op's weights in the order in which its kernel reads them."""

from typing import List

import numpy as np

from edge.backends.base import in_halves
from edge.backends.native.layout import LINE, PANEL, Kind, Op, round_up
from edge.backends.native.lowering import Node

# The weight transform of Winograd's F(4,3) (Lavin and Gray, 2016). C applies the other two.
_WINOGRAD = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
# Weights this small change nothing, but their denormal products would stall an x86 core.
_NEGLIGIBLE = 1e-30


class Weights:
    """Gathers arrays into one, each on a cache line of its own."""

    def __init__(self, halves: bool) -> None:
        self.halves = halves
        self._parts: List[np.ndarray] = []
        self._size = 0

    def add(self, values: np.ndarray, halves: bool = False) -> int:
        """Append `values` in C order, and return their offset in floats."""
        part = np.zeros(round_up(values.size, LINE << halves), np.float32)
        part[: values.size].reshape(values.shape)[...] = values
        part[np.abs(part) < _NEGLIGIBLE] = 0
        if halves:
            part = in_halves(part).view(np.float32)
        self._parts.append(part)
        self._size += len(part)
        return self._size - len(part)

    def joined(self) -> np.ndarray:
        """Everything added so far."""
        return np.concatenate(self._parts)


def pack(node: Node, weights: Weights) -> Op:
    """The node's op, whose weights and bias have joined `weights`."""
    op = node.op
    if node.weight is None:
        return op
    bias = weights.add(node.bias)  # a line's padding is a panel's
    halves = weights.halves and op.kind in (Kind.DIRECT, Kind.TILED)
    offset = weights.add(_arranged(op, node.weight), halves)
    return op._replace(bias=bias, weights=offset, halves=halves)


def _arranged(op: Op, weight: np.ndarray) -> np.ndarray:
    if op.kind == Kind.AFFINE:
        return weight
    maps, depth, rows, taps = weight.shape
    kernel = np.zeros((round_up(taps, 3 if op.kind == Kind.TILED else 1), rows, op.depth, op.maps))
    kernel[:taps, :, :depth, :maps] = weight.T
    if op.kind == Kind.STEM:
        return kernel[:, :, 0]
    if op.kind == Kind.DIRECT:
        return _in_panels(kernel.reshape(-1, op.maps))
    if rows == 3:
        kernel = np.matmul(_WINOGRAD, kernel.reshape(len(kernel), 3, -1))
    by_plane = kernel.reshape(len(kernel), -1, op.depth, op.maps).swapaxes(0, 1)
    points = np.matmul(_WINOGRAD, by_plane.reshape(len(by_plane), -1, 3, op.depth * op.maps))
    return _in_panels(points.swapaxes(1, 2).reshape(-1, len(kernel) // 3 * op.depth, op.maps))


def _in_panels(kernel: np.ndarray) -> np.ndarray:
    """Reorder (..., depth, maps) as (..., maps / PANEL, depth, PANEL)."""
    return kernel.reshape(*kernel.shape[:-1], -1, PANEL).swapaxes(-2, -3)
