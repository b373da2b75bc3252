"""Rewrite a network so that it computes only its new columns, and takes the older ones as state.

A tensor slides if its columns are those of a step ago, moved on by a fixed number. A layer that
makes such a tensor need only make the new columns. Any other layer is computed whole.
"""

from dataclasses import dataclass, replace
from typing import Any, Dict, List, NamedTuple, Optional, Tuple

import numpy as np

from edge.models.graph import Affine, Builder, Conv, Layer, MaxPool, Network, Pool, SlidingPool
from edge.models.joins import (
    CHANNELS,
    TIME,
    Add,
    Append,
    Concat,
    Multiply,
    Reshape,
    Shape,
    Slice,
    Squash,
)


@dataclass(frozen=True)
class _Mask:
    """Zeroes the columns that lie outside a record. They come `delay` columns late."""

    delay: int

    def output_shape(self, shape: Shape) -> Shape:
        return shape


_COLUMN_BY_COLUMN = (Add, Affine, Concat, Multiply, Slice, Squash, _Mask)


@dataclass(frozen=True)
class OldColumns:
    """A further input of a step: the newest columns that a tensor had a second ago."""

    shape: Shape

    def output_shape(self, shape: Shape) -> Shape:
        return self.shape


class State(NamedTuple):
    """A tensor of the trunk that is carried from one second to the next."""

    tensor: int  # in the trunk
    old: int  # the step's tensor that takes its old columns
    new: int  # the step's tensor that gives its new ones
    old_shape: Shape
    new_shape: Shape

    @property
    def old_name(self) -> str:
        """The engine's input."""
        return f"old{self.tensor}"

    @property
    def new_name(self) -> str:
        """The engine's output."""
        return f"new{self.tensor}"


class Step(NamedTuple):
    """One second of a trunk. Its input is the newest columns of the trunk's."""

    network: Network
    states: Tuple[State, ...]
    positions: Dict[int, int]  # of each of the trunk's layers with weights, in `network`


class FlatStep(NamedTuple):
    """A step with one flat input and one flat result, so that any back end can run it.

    input:   the new columns | a mask for each convolution | the state
    result:  one column of features | the next state
    """

    network: Network
    lag: int  # steps between a step's columns and its features
    state_size: int
    mask_steps: np.ndarray  # for each value of the masks, how many steps old its column is


def step_of(trunk: Network, columns_per_second: int) -> Step:
    """The step that gives what `trunk` does, when its input moves on by so many columns."""
    return _Rewriter(trunk, columns_per_second).step()


def flat_step_of(chain: Network) -> FlatStep:
    """The step of a chain of padded convolutions and pools that makes one column of its input.

    A padded convolution needs a column that has not come yet, so each one answers a little late.
    The masks zero what it makes of the time before and after the record, which is then exactly the
    padding that the next one would see in the whole record. Raises ValueError for another network.
    """
    causal, lag = _causal(chain)
    step, shape = step_of(causal, chain.input_shape[-1]).network, chain.input_shape
    shapes, graph, next_state = step.shapes(), Builder(), []
    masks = [
        (x.delay, made[-1]) for x, made in zip(step.layers, shapes[1:]) if isinstance(x, _Mask)
    ]
    mask_steps = [-((at - delay) // width) for delay, width in masks for at in range(width)]
    state_start = int(np.prod(shape)) + len(mask_steps)
    taken = {"columns": 0, "masks": int(np.prod(shape)), "state": state_start}

    def take(part: str, shape: Shape) -> int:
        start, taken[part] = taken[part], taken[part] + int(np.prod(shape))
        graph.add(Slice(CHANNELS, start, taken[part]), 0)
        return graph.add(Reshape(shape))

    def with_state(new: int, width: int, whole: Shape) -> int:
        kept = whole[-1] - width
        if not kept:
            return new
        joined = graph.add(Append(), take("state", (whole[0], 1, kept)), new)
        graph.add(Slice(TIME, width, whole[-1]), joined)
        next_state.append(graph.add(Reshape((whole[0] * kept, 1, 1))))
        return joined

    # Stored INT8 scales go by position, so the order in which layers are added must not change.
    made = {0: with_state(take("columns", shape), shape[-1], shapes[0])}
    for at, (layer, (*_, source)) in enumerate(zip(step.layers, step.sources()), 1):
        if isinstance(layer, Append):
            made[at] = with_state(made[source], shapes[source][-1], shapes[at])
        elif isinstance(layer, _Mask):
            made[at] = graph.add(Multiply(), made[source], take("masks", (1, 1, shapes[at][-1])))
        elif not isinstance(layer, OldColumns):
            made[at] = graph.add(layer, made[source])
    for state in next_state:
        graph.add(Concat(), graph.last, state)
    network = graph.network((taken["state"], 1, 1), softmax=False)
    return FlatStep(network, lag, taken["state"] - state_start, np.array(mask_steps))


def _causal(chain: Network) -> Tuple[Network, int]:
    """The chain with no padding, on all the columns that its result needs, and its lag."""
    shapes = chain.shapes()
    if chain.wiring or shapes[0][1] != 1 or shapes[-1][1:] != (1, 1):
        raise ValueError("its convolutions are not a chain that makes one column a step")
    waits, delay = [], 0  # for each layer: the columns that it passes over, and its output's delay
    for layer, shape in zip(chain.layers, shapes):
        if isinstance(layer, Conv) and layer.relu and not layer.causal:
            wait, delay = 0, delay + layer.reach // 2
        elif isinstance(layer, MaxPool) and shape[2] % layer.size[1] == 0:
            wait = -delay % layer.size[1]  # so that its tiles lie as they do in the whole record
            delay = (delay + wait) // layer.size[1]
        else:
            raise ValueError("its convolutions are not padded ones with ReLU, and even max pools")
        waits.append((layer, wait, delay))
    layers: List[Any] = []
    width = 1
    for layer, wait, late in reversed(waits):
        if isinstance(layer, Conv):
            layers[:0], width = [replace(layer, causal=True), _Mask(late)], width + layer.reach
        else:
            width *= layer.size[1]
            layers[:0], width = [*[Slice(TIME, 0, width)] * bool(wait), layer], width + wait
    return Network((*shapes[0][:TIME], width), tuple(layers), softmax=False), delay


def _window(layer: Layer) -> Optional[Tuple[int, int]]:
    """How many columns make one, and their stride. None if columns depend on where the ends are."""
    if isinstance(layer, Conv):
        unpadded = layer.padding is None and layer.margins == (0, 0)
        return (layer.reach + 1, layer.stride) if unpadded else None
    if isinstance(layer, SlidingPool):
        return None if any(layer.padding) or layer.stride > 1 else (layer.taps, 1)
    if isinstance(layer, Pool):
        return layer.size[1], layer.size[1]
    return (1, 1) if isinstance(layer, _COLUMN_BY_COLUMN) else None


class _Rewriter:
    def __init__(self, trunk: Network, columns_per_second: int) -> None:
        self._trunk, self._shapes = trunk, trunk.shapes()
        self._layers = list(enumerate(zip(trunk.layers, trunk.sources()), 1))
        self._rates = [columns_per_second]  # each tensor's new columns a second, or 0
        for _, (layer, sources) in self._layers:
            rates, window = {self._rates[each] for each in sources}, _window(layer)
            slides = window is not None and len(rates) == 1 and max(rates) % window[1] == 0
            self._rates.append(max(rates) // window[1] if window and slides else 0)
        self._needed = [0] * len(self._shapes)  # how many of its newest columns are read
        self._needed[-1] = self._shapes[-1][-1]
        for at, (_, sources) in reversed(self._layers):
            for source in sources:
                self._needed[source] = max(self._needed[source], self._read(at, source))
        self._builder = Builder()
        # The step's tensor for some columns of the trunk's, by (tensor, how many, how far back).
        self._made = {(0, self._needed[0], 0): 0}

    def step(self) -> Step:
        states: List[State] = []
        positions = {}
        for at, (layer, sources) in self._layers:
            if self._is_view(at):
                continue
            inputs = [self._columns(each, self._read(at, each)) for each in sources]
            positions[at] = self._made[at, self._computed(at), 0] = self._builder.add(
                layer, *inputs
            )
            if self._computed(at) < self._needed[at]:
                states.append(self._carry(at))
        last = len(self._layers)
        result = self._columns(last, self._needed[last])
        if result != self._builder.last or not result:
            self._builder.add(Slice(0, 0, self._shapes[last][0]), result)
        shape = (*self._shapes[0][:TIME], self._needed[0])
        return Step(self._builder.network(shape, softmax=False), tuple(states), positions)

    def _is_view(self, at: int) -> bool:
        """A slice in time costs nothing: its readers look further back in its source."""
        layer = self._trunk.layers[at - 1] if at else None
        return isinstance(layer, Slice) and layer.axis == TIME and self._rates[at] > 0

    def _lag(self, at: int) -> int:
        _, (layer, (source,)) = self._layers[at - 1]
        assert isinstance(layer, Slice)
        return self._shapes[source][-1] - layer.stop

    def _computed(self, at: int) -> int:
        rate = self._rates[at]
        return min(rate, self._needed[at]) if rate else self._shapes[at][-1]

    def _read(self, at: int, source: int) -> int:
        """How many of the newest columns of `source` layer `at` reads each second."""
        window = _window(self._trunk.layers[at - 1])
        if window is None or not self._rates[at]:
            return self._shapes[source][-1]
        if self._is_view(at):
            return self._needed[at] + self._lag(at)
        return (self._computed(at) - 1) * window[1] + window[0]

    def _carry(self, at: int) -> State:
        column, computed, new = self._shapes[at][:TIME], self._computed(at), self._builder.last
        old_shape = (*column, self._needed[at] - computed)
        old = self._builder.add(OldColumns(old_shape), 0)  # type: ignore[arg-type]
        self._made[at, self._needed[at], 0] = self._builder.add(Append(), old, new)
        return State(at, old, new, old_shape, (*column, computed))

    def _columns(self, at: int, count: int, lag: int = 0) -> int:
        """The step's tensor with `count` columns of tensor `at`, that end `lag` from its newest."""
        if self._is_view(at):
            return self._columns(self._layers[at - 1][1][1][0], count, lag + self._lag(at))
        if (at, count, lag) not in self._made:
            width = max(self._needed[at], self._computed(at)) if at else self._needed[0]
            part = Slice(TIME, width - lag - count, width - lag)
            self._made[at, count, lag] = self._builder.add(part, self._made[at, width, 0])
        return self._made[at, count, lag]
