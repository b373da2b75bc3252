"""Choose a kernel for each layer, fuse what can be fused, and pack the weights to suit."""

from typing import List, Tuple

import numpy as np

from edge.backends.native.layout import LINE, PANEL, TILE, Kind, Op, round_up
from edge.models.graph import Conv, Dense, Layer, MaxPool, Network, Shape

# The weight transform of Winograd's F(4,3) (Lavin and Gray, 2016). C applies the other two.
_WINOGRAD = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
# Enough rows to repay fetching the weights, and few enough for their sums to stay in the cache.
_ROWS_PER_PRODUCT = 64
# Weights this small change nothing, but their denormal products would stall an x86 core.
_NEGLIGIBLE = 1e-30


class Weights:
    """Gathers arrays into one, each on a cache line of its own."""

    def __init__(self) -> None:
        self._parts: List[np.ndarray] = []
        self._size = 0

    def add(self, values: np.ndarray) -> int:
        """Append `values` in C order, and return their offset."""
        part = np.zeros(round_up(values.size, LINE), np.float32)
        part[: values.size] = np.where(np.abs(values) < _NEGLIGIBLE, 0, values).ravel()
        self._parts.append(part)
        self._size += len(part)
        return self._size - len(part)

    def joined(self) -> np.ndarray:
        """Everything added so far."""
        return np.concatenate(self._parts)


def lower(network: Network, weights: Weights) -> List[Op]:
    """The ops of a network, as yet without columns or places. Their weights join `weights`."""
    bins = network.input_shape[1]
    if _is_stem(network.layers[0], bins):
        ops = [Op(Kind.LOAD_BARE, rows=bins, maps=1)]
    else:
        ops = [Op(Kind.LOAD, rows=bins, maps=PANEL)]
    for layer, shape in zip(network.layers, network.shapes()):
        if isinstance(layer, MaxPool):
            _append_pool(ops, layer)
        elif isinstance(layer, Conv):
            _append_conv(ops, layer, weights)
        else:
            _append_dense(ops, layer, shape, weights)
    return ops


def _is_stem(layer: Layer, rows: int) -> bool:
    return isinstance(layer, Conv) and layer.weight.shape[2:] == (3, 3) and rows % TILE == 0


def _reading(previous: Op, kind: Kind) -> Op:
    """An op that reads the columns of `previous`, and keeps their shape."""
    rows = previous.rows // previous.pool
    return Op(kind, rows_in=rows, maps_in=previous.maps, rows=rows, maps=previous.maps)


def _append_pool(ops: List[Op], layer: MaxPool) -> None:
    rows, columns = layer.size
    if ops[-1].kind in (Kind.STEM, Kind.WINOGRAD) and ops[-1].pool == 1 and rows % TILE == 0:
        ops[-1] = ops[-1]._replace(pool=TILE)
        rows //= TILE
    # A wide pool becomes a tree of narrow ones, whose inner maxima later seconds can reuse.
    while rows > 1 or columns > 1:
        taps = next((factor for factor in (4, 2, 3, 5) if columns % factor == 0), columns)
        ops.append(_reading(ops[-1], Kind.POOL)._replace(taps=taps, pool=rows))
        rows, columns = 1, columns // taps


def _append_conv(ops: List[Op], layer: Conv, weights: Weights) -> None:
    op, kernel = _weighted(ops[-1], layer.weight, layer.bias, layer.relu, weights)
    if ops[-1].kind == Kind.LOAD_BARE:
        op, packed = op._replace(kind=Kind.STEM), kernel[:, :, 0]
    elif op.kernel_rows == 3 and op.rows % TILE == 0:
        ops[-1] = ops[-1]._replace(spread=True)
        op = op._replace(kind=Kind.WINOGRAD, chunk=max(1, _ROWS_PER_PRODUCT * TILE // op.rows))
        packed = _in_panels(np.einsum("pr,trkm->ptkm", _WINOGRAD, kernel))
    else:
        op, packed = op._replace(padding=op.kernel_rows // 2), _in_panels(kernel)
    ops.append(op._replace(weights=weights.add(packed)))


def _append_dense(ops: List[Op], layer: Dense, shape: Shape, weights: Weights) -> None:
    """A dense layer is a convolution as large as its input, with no padding."""
    weight = layer.weight.reshape(len(layer.bias), *(*shape, 1, 1)[:3])
    op, kernel = _weighted(ops[-1], weight, layer.bias, layer.relu, weights)
    ops.append(op._replace(kind=Kind.DENSE, rows=1, weights=weights.add(_in_panels(kernel))))


def _weighted(
    previous: Op, weight: np.ndarray, bias: np.ndarray, relu: bool, weights: Weights
) -> Tuple[Op, np.ndarray]:
    """A DIRECT op with its bias, and its kernel padded to (taps, kernel rows, depth, maps)."""
    maps, depth, kernel_rows, taps = weight.shape
    op = _reading(previous, Kind.DIRECT)._replace(
        taps=taps,
        kernel_rows=kernel_rows,
        depth=round_up(depth, 4),
        maps=round_up(maps, PANEL),
        relu=relu,
    )
    kernel = np.zeros((taps, kernel_rows, op.depth, op.maps))
    kernel[:, :, :depth, :maps] = weight.T
    return op._replace(bias=weights.add(np.pad(bias, (0, op.maps - maps), "constant"))), kernel


def _in_panels(kernel: np.ndarray) -> np.ndarray:
    """Reorder (..., depth, maps) as (..., maps / PANEL, depth, PANEL), as C reads it."""
    return kernel.reshape(*kernel.shape[:-1], -1, PANEL).swapaxes(-2, -3)
