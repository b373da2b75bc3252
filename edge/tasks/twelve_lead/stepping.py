"""Turn a chain of padded convolutions and pools into a network that takes one step at a time.

A step's input and result are flat, so that any engine can run it:

    input:   the new columns | a mask for each convolution | the state
    result:  one column of features | the next state

A padded convolution needs a column that has not come yet, so each one answers a little late. The
masks zero what it makes of the time before and after the record, which is then exactly the padding
that the next one would see in the whole record.
"""

from dataclasses import replace
from typing import List, NamedTuple, Tuple

import numpy as np

from edge.models.graph import Builder, Conv, MaxPool, Network, Shape
from edge.models.joins import CHANNELS, TIME, Append, Concat, Multiply, Reshape, Slice


class Stepped(NamedTuple):
    """A network for one step, and what it takes to drive it."""

    network: Network
    lag: int  # steps between a step's columns and its features
    state_size: int
    mask_steps: np.ndarray  # for each value of the masks, how many steps old its column is


def stepped(chain: Network) -> Stepped:
    """`chain` must turn one step's columns into one column. Raises ValueError if it cannot."""
    shapes = chain.shapes()
    if chain.wiring or shapes[0][1] != 1 or shapes[-1][1:] != (1, 1):
        raise ValueError("its convolutions are not a chain that makes one column a step")
    convolved = [shape[2] for x, shape in zip(chain.layers, shapes) if isinstance(x, Conv)]
    wiring = _Wiring(shapes[0], sum(convolved))
    values, delay = wiring.columns, 0
    mask_steps: List[int] = []
    for layer, shape in zip(chain.layers, shapes):
        width = shape[2]
        if isinstance(layer, Conv) and layer.relu and not layer.causal:
            delay += layer.reach // 2
            values = wiring.with_past(values, shape, layer.reach)
            values = wiring.graph.add(replace(layer, causal=True), values)
            values = wiring.graph.add(Multiply(), values, wiring.next_mask(width))
            mask_steps += [-((column - delay) // width) for column in range(width)]
        elif isinstance(layer, MaxPool) and width % layer.size[1] == 0:
            wait = -delay % layer.size[1]  # so that its tiles lie as they do in the whole record
            if wait:
                values = wiring.with_past(values, shape, wait)
                values = wiring.graph.add(Slice(TIME, 0, width), values)
            values, delay = wiring.graph.add(layer, values), (delay + wait) // layer.size[1]
        else:
            raise ValueError("its convolutions are not padded ones with ReLU, and even max pools")
    network, state_size = wiring.finish(values)
    return Stepped(network, delay, state_size, np.array(mask_steps))


class _Wiring:
    """Hands out the stretches of the flat input in turn, and gathers the next state."""

    def __init__(self, shape: Shape, mask_size: int) -> None:
        self.graph = Builder()
        self.columns = self._take(0, shape)
        self._mask_at = int(np.prod(shape))
        self._state_start = self._state_at = self._mask_at + mask_size
        self._next_state: List[int] = []

    def next_mask(self, width: int) -> int:
        self._mask_at += width
        return self._take(self._mask_at - width, (1, 1, width))

    def with_past(self, values: int, shape: Shape, columns: int) -> int:
        """The tensor, after the last `columns` that it had in earlier steps."""
        if not columns:
            return values
        channels, _, width = shape
        joined = self.graph.add(
            Append(), self._take(self._state_at, (channels, 1, columns)), values
        )
        self.graph.add(Slice(TIME, width, width + columns), joined)
        self._next_state.append(self.graph.add(Reshape((channels * columns, 1, 1))))
        self._state_at += channels * columns
        return joined

    def finish(self, features: int) -> Tuple[Network, int]:
        for state in self._next_state:
            features = self.graph.add(Concat(), features, state)
        network = self.graph.network((self._state_at, 1, 1), softmax=False)
        return network, self._state_at - self._state_start

    def _take(self, start: int, shape: Shape) -> int:
        self.graph.add(Slice(CHANNELS, start, start + int(np.prod(shape))), 0)
        return self.graph.add(Reshape(shape))
