"""Turn a model into the flat tables that the C code runs, and give every column a place."""

from typing import Dict, List, NamedTuple, Sequence

import numpy as np

from edge.backends.base import BackendUnavailable
from edge.backends.native.layout import (
    BIN_GROUP,
    LINE,
    POINTS,
    TILE,
    Header,
    Kind,
    Op,
    Place,
    Program,
    round_up,
)
from edge.backends.native.packing import Weights, lower
from edge.backends.native.reuse import Stage, find_stages, longest_delays
from edge.dsp.stft import Stft
from edge.models.model import Model

_ZEROS = Place(0)
_MOST_FLOATS = 2**31 - 1  # offsets are 32 bits wide


class Plan(NamedTuple):
    """What C reads, in the order of `struct engine`, and how much room it needs to write."""

    tables: Sequence[np.ndarray]
    scratch_floats: int
    row_pointers: int
    state_floats: int


class _Arena:
    """Hands out offsets that start on cache lines."""

    def __init__(self, size: int = 0) -> None:
        self.size = size

    def take(self, floats: int) -> int:
        offset = self.size
        self.size += round_up(floats, LINE)
        return offset


class _Assembler:
    """Collects programs. Columns that a later second reads go in rings, the rest in scratch."""

    def __init__(self, scratch: _Arena, state: _Arena) -> None:
        self.programs: List[Program] = []
        self.ops: List[Op] = []
        self.places: List[Place] = []
        self.scratch_floats = self._shared_floats = scratch.size
        self._state = state

    def add(self, stages: Sequence[Stage]) -> None:
        # An op reads only the op before it, so two stretches of scratch can take turns.
        sizes = [len(made) * _column_floats(op) for op, made in stages]
        starts = (self._shared_floats, self._shared_floats + max(sizes[::2]))
        self.scratch_floats = max(self.scratch_floats, starts[1] + max(sizes[1::2]))

        first_op = len(self.ops)
        inputs: List[Place] = []
        for index, (op, made) in enumerate(stages):
            readers = stages[index + 1].recipes if index + 1 < len(stages) else []
            op = op._replace(columns=len(made), places=len(self.places))
            outputs = self._place_columns(op, longest_delays(readers), _Arena(starts[index % 2]))
            for output, recipe in zip(outputs, made):
                self.places.append(output)
                self.places += [
                    inputs[use.recipe]._replace(delay=use.delay) if use else _ZEROS
                    for use in recipe
                ]
            self.ops.append(op)
            inputs = outputs
        self.programs.append(Program(first_op, len(stages), logits=inputs[0].offset))

    def _place_columns(self, op: Op, delays: Dict[int, int], scratch: _Arena) -> List[Place]:
        size, places = _column_floats(op), []
        for column in range(op.columns):
            slots = 1 << delays.get(column, 0).bit_length()
            arena = self._state if slots > 1 else scratch
            places.append(Place(arena.take(slots * size), size, mask=slots - 1))
        return places


def make_plan(model: Model) -> Plan:
    """Plan each level twice: for a step, with reuse, and for a forward pass, without."""
    weights, scratch, state = Weights(), _Arena(), _Arena()
    networks = [lower(network, weights) for network in model.networks]
    ops = [op for network in networks for op in network]

    widest = max(op.rows * op.maps for op in ops) * POINTS // TILE
    scratch.take(widest)  # for _ZEROS
    column, products = scratch.take(widest), scratch.take(max(map(_product_floats, ops)))

    assembler = _Assembler(scratch, state)
    widths = [network.input_shape[-1] for network in model.networks]
    for network, width in zip(networks, widths):
        assembler.add(find_stages(network, width, model.columns_per_second))
    for network, width in zip(networks, widths):
        assembler.add(find_stages(network, width, width))

    stft = model.stft
    header = Header(
        rate=model.rate,
        window=stft.window,
        hop=stft.hop,
        bins=stft.bins,
        levels=model.levels,
        classes=len(model.classes),
        fusion=weights.add(model.fusion_table()),
        column=column,
        products=products,
        tail=state.take(stft.overlap),
        image=state.take(stft.bins * model.columns_per_second),
        scores=state.take(model.levels * model.window_seconds * len(model.classes)),
        state_size=state.size,
    )
    packed = weights.joined()
    if max(assembler.scratch_floats, state.size, packed.size) > _MOST_FLOATS:
        raise BackendUnavailable(
            f"The model {model.name} needs a buffer of over 8 GiB, which the native back end "
            "cannot address. Choose another --backend."
        )
    records = (header, assembler.programs, assembler.ops, assembler.places)
    return Plan(
        tables=[*(np.array(record, np.int32) for record in records), packed, _stft_table(stft)],
        scratch_floats=assembler.scratch_floats,
        row_pointers=max(map(_row_pointers, assembler.ops)),
        state_floats=state.size,
    )


def _column_floats(op: Op) -> int:
    if op.kind == Kind.LOAD_BARE:
        return round_up(op.rows + 2, LINE)
    floats = op.rows // op.pool * op.maps
    # The gap keeps the same point of neighbouring columns out of the same cache sets.
    return floats // TILE * POINTS + 5 * LINE if op.spread else floats


def _product_floats(op: Op) -> int:
    rows = op.chunk * op.rows // TILE * POINTS if op.kind == Kind.WINOGRAD else op.rows
    return rows * op.maps


def _row_pointers(op: Op) -> int:
    if op.kind == Kind.TERMS:
        return op.columns * op.rows // TILE
    if op.kind == Kind.WINOGRAD:
        return op.chunk * op.rows // TILE * op.taps
    return op.taps if op.kind == Kind.POOL else op.rows * op.taps * op.kernel_rows


def _stft_table(stft: Stft) -> np.ndarray:
    angles = 2 * np.pi * np.arange(round_up(stft.bins, BIN_GROUP)) / stft.window
    return np.concatenate((stft.taper(), 2 * np.cos(angles)))
