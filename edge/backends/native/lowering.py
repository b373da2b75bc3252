"""Turn a network's layers into ops for the native and cuda back ends, fusing what can be fused."""

from typing import Any, Callable, Dict, List, NamedTuple, Optional, Tuple

import numpy as np

from edge.backends.native.layout import PANEL, TILE, Kind, Op, round_up
from edge.models.graph import (
    Affine,
    Conv,
    Dense,
    Layer,
    MaxPool,
    MeanPool,
    Network,
    Padding,
    Pool,
    SlidingPool,
)
from edge.models.joins import CHANNELS, TIME, Add, Append, Concat, Multiply, Reshape, Slice, Squash

DELAYS = 1024  # more seconds than any network looks back. `reuse` says how a use is written.
QUAD = 4  # a GPU pads maps to a multiple of this, where a CPU pads them to a PANEL
_ALL = slice(None)


class Node(NamedTuple):
    """An op, the nodes that it reads, and which of their columns make each of its own.

    A convolution is STEM, TILED if it reads spread columns, or else DIRECT. One of the last may yet
    be tiled, once its columns are known.
    """

    op: Op
    inputs: Tuple[int, ...] = ()
    stride: int = 1
    dilation: int = 1
    padding: Optional[Padding] = None  # with none, the last window ends on the newest column
    view: Optional[slice] = None  # these of its inputs' columns as they are, at no cost
    width: int = 0  # the columns that UNFLATTEN or PATCHES makes
    weight: Any = None
    bias: Any = None


class Stage(NamedTuple):
    """A node's work in one run, with a row for each column or tile that it computes."""

    node: Node
    outputs: np.ndarray  # the columns' numbers, or 0 for what a short tile does not make
    inputs: np.ndarray  # uses

    @property
    def next_column(self) -> int:
        """The first number that is free after it."""
        return int(self.outputs.max()) + 1


def new_stage(node: Node, recipes: np.ndarray, first: int) -> Stage:
    """A stage that makes one column from each recipe, and numbers them from `first`."""
    return Stage(node, first + np.arange(len(recipes))[:, None], recipes)


class _Tensor(NamedTuple):
    node: int
    maps: int
    rows: int
    columns: int
    is_private: bool  # only the sole reader of a node may change what the node stores
    panel: int


def lower(network: Network, streamed: bool, on_gpu: bool = False) -> List[Optional[Node]]:
    """The nodes of a network, with None for each that a later one took over.

    The last is a view of the result as one column. Unless it is `streamed`, it gets whole images.
    With `on_gpu`, the input is a LOAD and every convolution is DIRECT.
    """
    lowering, makers = _Lowering(network, streamed, on_gpu), [0]
    shapes, sources = [(*shape, 1, 1)[:3] for shape in network.shapes()], network.sources()
    readers = np.bincount([each for read in sources for each in read], minlength=len(shapes))

    def tensor(number: int) -> _Tensor:
        is_private = readers[number] == 1 and lowering.nodes[makers[number]].view is None
        maps, rows, columns = shapes[number]
        return _Tensor(makers[number], maps, rows, columns, is_private, lowering.panel)

    for layer, read in zip(network.layers, sources):
        makers.append(_METHODS[type(layer)](lowering, layer, *map(tensor, read)))
    flat = lowering.flatten(tensor(len(makers) - 1))
    lowering.view(_ALL, _Tensor(flat, int(np.prod(shapes[-1])), 1, 1, False, lowering.panel))
    return [None if at in lowering.absorbed else node for at, node in enumerate(lowering.nodes)]


class _Lowering:
    """Each method appends the nodes of one layer, and returns the one that makes its tensor."""

    def __init__(self, network: Network, streamed: bool, on_gpu: bool) -> None:
        self._on_gpu, self.panel = on_gpu, QUAD if on_gpu else PANEL
        (maps, rows, columns), first = network.input_shape, network.layers[0]
        is_bare = maps == 1 and network.readers(0) == [1] and not on_gpu
        if is_bare and not streamed and _reads_patches(first, rows):
            self.nodes = [_patches(first, columns)]
        elif is_bare and _is_stem(first, rows):
            self.nodes = [Node(Op(Kind.LOAD_BARE, rows=rows, maps=1))]
        else:
            self.nodes = [Node(Op(Kind.LOAD, depth=maps, rows=rows, maps=self._padded(maps)))]
        self.absorbed: List[int] = []

    def conv(self, layer: Conv, source: _Tensor) -> int:
        node, kernel_rows = source.node, layer.weight.shape[2]
        if self.nodes[node].op.kind == Kind.PATCHES:
            weight = layer.weight.swapaxes(1, 3)  # its taps are the patch's maps
            op = _weighted(Kind.DIRECT, source._replace(maps=weight.shape[1]), weight, layer.relu)
            return self._append(Node(op, (node,), weight=weight, bias=layer.bias))
        if self.nodes[node].op.kind == Kind.LOAD_BARE:
            kind = Kind.STEM
        elif kernel_rows == 3 and source.rows % TILE == 0 and not self._on_gpu:
            kind, node = Kind.TILED, self._spread(source)
        else:
            kind = Kind.DIRECT
        op = _weighted(kind, source, layer.weight, layer.relu)._replace(padding=kernel_rows // 2)
        steps = Node(op, (node,), layer.stride, layer.dilation, layer.margins)
        return self._append(steps._replace(weight=layer.weight, bias=layer.bias))

    def dense(self, layer: Dense, source: _Tensor) -> int:
        """A dense layer is a convolution as large as its input, with no padding."""
        weight = layer.weight.reshape(-1, source.maps, source.rows, source.columns)
        op = _weighted(Kind.DIRECT, source, weight, layer.relu)._replace(rows=1)
        return self._append(Node(op, (source.node,), weight=weight, bias=layer.bias))

    def pool(self, layer: Pool, source: _Tensor) -> int:
        rows, columns = layer.size
        op = _reading(Kind.POOL if isinstance(layer, MaxPool) else Kind.MEAN, source)
        node = source.node
        if op.kind == Kind.POOL and rows % TILE == 0 and self._ends_in_tiles(source):
            if self.nodes[node].op.pool == 1:
                self._change(node, pool=TILE)
                rows, op = rows // TILE, op._replace(rows=op.rows // TILE)
        elif rows == columns == 1:
            return self.view(_ALL, source)
        # A wide pool becomes a tree of narrow ones, whose inner results later seconds can reuse.
        while rows > 1 or columns > 1:
            taps = next((factor for factor in (4, 2, 3, 5) if columns % factor == 0), columns)
            node = self._append(Node(op._replace(taps=taps, pool=rows), (node,), stride=taps))
            rows, columns, op = 1, columns // taps, op._replace(rows=op.rows // rows)
        return node

    def sliding_pool(self, layer: SlidingPool, source: _Tensor) -> int:
        op = _reading(Kind.MEAN if layer.mean else Kind.POOL, source)
        node, taps, dilation = source.node, layer.taps, 1
        # Wide windows that overlap are made of narrow ones, which they share.
        shares = layer.stride == 1 and not any(layer.padding) and not self._on_gpu
        while shares and taps > 4 and taps % 4 == 0:
            node = self._append(Node(op._replace(taps=4), (node,), dilation=dilation))
            taps, dilation = taps // 4, dilation * 4
        op = op._replace(taps=taps, padding=layer.counts_padding)
        return self._append(Node(op, (node,), layer.stride, dilation, layer.padding))

    def affine(self, layer: Affine, source: _Tensor) -> int:
        op = _reading(Kind.AFFINE, source)._replace(relu=layer.relu)
        return self._append(Node(op, (source.node,), weight=layer.weight, bias=layer.bias))

    def squash(self, layer: Squash, source: _Tensor) -> int:
        return self._append(Node(_reading(Kind[layer.function.upper()], source), (source.node,)))

    def add(self, layer: Add, first: _Tensor, second: _Tensor) -> int:
        """Where it can, a convolution adds the other tensor as it writes its own columns."""
        for made, shortcut in ((second, first), (first, second)):
            node = self.nodes[made.node]
            if made.is_private and _is_plain_product(node.op):
                self.absorbed.append(made.node)
                op = node.op._replace(shortcut=True, shortcut_relu=layer.relu)
                return self._append(node._replace(op=op, inputs=(*node.inputs, shortcut.node)))
        return self._join(Kind.ADD, first, second, relu=layer.relu)

    def multiply(self, layer: Multiply, first: _Tensor, second: _Tensor) -> int:
        return self._join(Kind.MULTIPLY, first, second)

    def concat(self, layer: Concat, first: _Tensor, second: _Tensor) -> int:
        return self._join(Kind.COPY, first, second, maps=self._padded(first.maps + second.maps))

    def append(self, layer: Append, first: _Tensor, second: _Tensor) -> int:
        return self.view(_ALL, first, second)

    def part(self, layer: Slice, source: _Tensor) -> int:
        if layer.axis == TIME:
            return self.view(slice(layer.start, layer.stop), source)
        op, count = _reading(Kind.COPY, source), layer.stop - layer.start
        if layer.axis != CHANNELS:
            op = op._replace(rows=count, skip=layer.start * op.maps_in)
        elif source.is_private and source.node == layer.start == 0:
            self._change(0, depth=count, maps=self._padded(count))  # load no more than these
            return 0
        else:
            op = op._replace(depth=count, maps=self._padded(count), skip=layer.start)
        return self._append(Node(op, (source.node,)))

    def reshape(self, layer: Reshape, source: _Tensor) -> int:
        flat, (maps, rows, columns) = self.flatten(source), layer.shape
        if rows == columns == 1:
            return flat
        op = Op(Kind.UNFLATTEN, taps=1, depth=maps, rows=rows, maps=self._padded(maps))
        return self._append(Node(op, (flat,), width=columns))

    def flatten(self, source: _Tensor) -> int:
        if source.rows == source.columns == 1:
            return self.view(_ALL, source)
        size = self._padded(source.maps * source.rows * source.columns)
        op = _reading(Kind.FLATTEN, source)._replace(taps=source.columns, rows=1, maps=size)
        return self._append(Node(op, (source.node,)))

    def _spread(self, source: _Tensor) -> int:
        if self._ends_in_tiles(source):
            self._change(source.node, spread=True)
            return source.node
        op = _reading(Kind.SPREAD, source)._replace(spread=True)
        return self._append(Node(op, (source.node,)))

    def _ends_in_tiles(self, source: _Tensor) -> bool:
        """Whether the node can pool or spread its rows as it writes them."""
        op = self.nodes[source.node].op
        in_tiles = _is_plain_product(op) if self._on_gpu else op.kind in (Kind.STEM, Kind.TILED)
        return source.is_private and in_tiles

    def _padded(self, maps: int) -> int:
        return round_up(maps, self.panel)

    def _join(self, kind: Kind, first: _Tensor, second: _Tensor, **fields: Any) -> int:
        op = _reading(kind, first)._replace(taps=2, second_depth=second.maps, **fields)
        return self._append(Node(op, (first.node, second.node)))

    def view(self, columns: slice, *sources: _Tensor) -> int:
        inputs = tuple(source.node for source in sources)
        return self._append(Node(_reading(Kind.COPY, sources[0]), inputs, view=columns))

    def _append(self, node: Node) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1

    def _change(self, node: int, **fields: Any) -> None:
        self.nodes[node] = self.nodes[node]._replace(op=self.nodes[node].op._replace(**fields))


_METHODS: Dict[type, Callable[..., int]] = {
    Conv: _Lowering.conv,
    Dense: _Lowering.dense,
    MaxPool: _Lowering.pool,
    MeanPool: _Lowering.pool,
    SlidingPool: _Lowering.sliding_pool,
    Affine: _Lowering.affine,
    Squash: _Lowering.squash,
    Add: _Lowering.add,
    Multiply: _Lowering.multiply,
    Concat: _Lowering.concat,
    Append: _Lowering.append,
    Slice: _Lowering.part,
    Reshape: _Lowering.reshape,
}


def _reading(kind: Kind, source: _Tensor) -> Op:
    """An op that reads the columns of `source` one at a time, and keeps their shape."""
    rows, maps = source.rows, round_up(source.maps, source.panel)
    return Op(kind, taps=1, rows_in=rows, maps_in=maps, depth=source.maps, rows=rows, maps=maps)


def _weighted(kind: Kind, source: _Tensor, weight: np.ndarray, relu: bool) -> Op:
    maps, depth, kernel_rows, taps = weight.shape
    return _reading(kind, source)._replace(
        taps=taps,
        kernel_rows=kernel_rows,
        depth=round_up(depth, 4),
        maps=round_up(maps, source.panel),
        relu=relu,
    )


def _is_plain_product(op: Op) -> bool:
    return op.kind == Kind.DIRECT and op.pool == 1 and not op.shortcut


def _reads_patches(layer: Layer, rows: int) -> bool:
    """A convolution of a raw signal. Tap by tap, most of its work would be on padding."""
    return isinstance(layer, Conv) and rows == layer.weight.shape[2] == layer.dilation == 1


def _patches(layer: Any, samples: int) -> Node:
    taps, before = layer.weight.shape[3], layer.margins[0]
    op = Op(Kind.PATCHES, depth=taps, rows=1, maps=round_up(taps, PANEL), maps_in=samples)
    width = layer.output_shape((1, 1, samples))[TIME]
    return Node(op._replace(skip=layer.stride, padding=before), width=width)


def _is_stem(layer: Layer, rows: int) -> bool:
    is_plain = isinstance(layer, Conv) and layer.weight.shape[2:] == (3, 3)
    return is_plain and rows % TILE == 0
