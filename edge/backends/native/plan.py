"""Turn a model into the flat tables that the C code runs, and give every column a place."""

from typing import List, NamedTuple, Sequence, Tuple

import numpy as np

from edge.backends.base import BackendUnavailable
from edge.backends.native.convolutions import plane_rows
from edge.backends.native.layout import (
    BIN_GROUP,
    LINE,
    MOST_SEATS,
    PANEL,
    POINTS,
    ROUND,
    TILE,
    Header,
    Home,
    Kind,
    Op,
    Program,
    round_up,
)
from edge.backends.native.lowering import DELAYS, Stage, lower
from edge.backends.native.packing import Weights, pack
from edge.backends.native.reuse import find_stages
from edge.dsp.stft import Stft
from edge.models.base import AnyModel
from edge.models.graph import Network
from edge.models.rhythm import RhythmModel

_MOST_FLOATS = 2**31 - 1  # offsets are 32 bits wide
_CACHED_FLOATS = 40_000  # passes run together while their scratch stays in the second-level cache


class Plan(NamedTuple):
    """What C reads, in the order of `struct engine`, and how much room it needs to write."""

    tables: Sequence[np.ndarray]
    scratch_floats: int
    row_pointers: int
    state_floats: int


class _Arena:
    """Hands out offsets that start on cache lines."""

    def __init__(self) -> None:
        self.size = 0

    def take(self, floats: int) -> int:
        offset = self.size
        self.size += round_up(floats, LINE)
        return offset


class _Assembler:
    """Collects programs. Columns that a later second reads go in rings, the rest in scratch."""

    def __init__(self, shared_floats: int, unwanted: int, halves: bool) -> None:
        self.programs: List[Program] = []
        self.ops: List[Op] = []
        self.homes: List[Home] = []
        self.places: List[np.ndarray] = []
        self.weights, self.state = Weights(halves), _Arena()
        self.scratch_floats = self._shared_floats = shared_floats
        self._unwanted = unwanted  # where a tile puts the outputs that no column needs
        self._place_count = 0

    def add(self, network: Network, stages: Sequence[Stage], in_a_row: bool) -> None:
        sizes, delays, offsets, seat_floats = _columns(stages)
        seats, first_op, first_home = _seats(seat_floats), len(self.ops), len(self.homes)
        self.scratch_floats = max(self.scratch_floats, self._shared_floats + seats * seat_floats)
        self.homes += [Home(0, 0), Home(self._shared_floats, seat_floats)]
        homes = np.minimum(np.arange(len(sizes)), 1)  # only the zeros are shared among seats
        slots = 1 << np.frexp(delays + (seats - 1) * in_a_row)[1] * (delays > 0)
        for count in np.unique(slots[slots > 1]).tolist():
            members = slots == count
            homes[members] = len(self.homes) - first_home
            offsets[members] = np.cumsum(sizes[members]) - sizes[members]
            self._add_ring(count, int(sizes[members].sum()), int(delays[members].max()))
        for stage in stages:
            self._add_op(stage, homes, offsets)
        tables = (first_op, len(stages), first_home, len(self.homes) - first_home)
        result = (homes[-1], offsets[-1], network.output_size(), network.softmax)
        pixels = int(np.prod(network.input_shape))
        self.programs.append(Program(*tables, seats, in_a_row, pixels, *result))

    def _add_ring(self, slots: int, floats: int, longest_delay: int) -> None:
        """Columns that need as many slots share a ring. It has a home for each delay in turn."""
        offset = self.state.take(slots * floats)
        self.homes += [Home(offset, floats, slots - 1, each) for each in range(longest_delay + 1)]

    def _add_op(self, stage: Stage, homes: np.ndarray, offsets: np.ndarray) -> None:
        made = stage.outputs.shape[1]
        columns, delays = np.divmod(np.hstack((stage.outputs * DELAYS, stage.inputs)), DELAYS)
        places = np.dstack((homes[columns] + delays, offsets[columns]))
        places[:, :made, 1][stage.outputs == 0] = self._unwanted
        op = pack(stage.node, self.weights)._replace(columns=len(places))
        self.ops.append(op._replace(places=self._place_count + made, places_each=places.shape[1]))
        self.places.append(places.ravel())
        self._place_count += columns.size


def _columns(stages: Sequence[Stage]) -> Tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Each column's size, longest delay and offset in a seat, by its number, and a seat's size."""
    ends = [stage.next_column for stage in stages]
    maker = np.searchsorted(ends, np.arange(ends[-1]), "right")
    sizes = np.array([_column_floats(stage.node.op) for stage in stages])[maker]
    sizes[0] = 0  # the zeros, at the start of scratch
    delays, last_readers = np.zeros(ends[-1], np.int64), np.arange(len(stages))
    for index, stage in enumerate(stages):
        columns, used_after = np.divmod(stage.inputs[stage.inputs > 0], DELAYS)
        np.maximum.at(delays, columns[used_after > 0], used_after[used_after > 0])
        last_readers[maker[columns]] = index
    before = np.concatenate(([0], np.cumsum(sizes * (delays == 0))))
    firsts = before[[0, *ends]]
    starts, seat_floats = _share_scratch(np.diff(firsts).tolist(), last_readers.tolist())
    return sizes, delays, before[:-1] + (starts - firsts[:-1])[maker], seat_floats


def make_plan(model: AnyModel, in_a_row: bool = False, halves: bool = False) -> Plan:
    """Plan each part for a forward pass, with no reuse, and in a rhythm model for a step too.

    With `in_a_row`, a stream takes more memory, and its seconds can share a pass over the weights.
    With `halves`, the weights of matrix products are stored in half precision.
    """
    programs = _programs(model)
    ops = [stage.node.op for _, stages in programs for stage in stages]
    scratch, widest = _Arena(), max(op.rows * op.maps for op in ops) * POINTS // TILE
    scratch.take(widest)  # the zeros
    column, unwanted = scratch.take(widest), scratch.take(widest)
    points = scratch.take(max(map(_tile_floats, ops)))
    header, stft_table = Header(column=column, unwanted=unwanted, points=points), np.zeros(1)
    if isinstance(model, RhythmModel):
        size = int(np.prod(model.stft.column_shape)) * model.columns_per_second
        header = header._replace(images=scratch.take(ROUND * size), image_size=size)

    assembler = _Assembler(scratch.size, unwanted, halves)
    for network, stages in programs:
        assembler.add(network, stages, in_a_row)
    if isinstance(model, RhythmModel):
        header = _for_streams(header, model, assembler.state)
        stft_table = _stft_table(model.stft)
    packed = assembler.weights.joined()
    if max(assembler.scratch_floats, assembler.state.size, packed.size) > _MOST_FLOATS:
        raise BackendUnavailable(
            f"The model {model.name} needs a buffer of over 8 GiB, which the native back end "
            "cannot address. Choose another --backend."
        )
    header = header._replace(homes=max(map(_row_pointers, ops)))
    places = np.concatenate(assembler.places)
    records = (header, assembler.programs, assembler.ops, assembler.homes, places)
    return Plan(
        tables=[*(np.array(record, np.int32) for record in records), packed, stft_table],
        scratch_floats=assembler.scratch_floats,
        row_pointers=header.homes + max(each.seats * each.homes for each in assembler.programs),
        state_floats=assembler.state.size,
    )


def _programs(model: AnyModel) -> List[Tuple[Network, List[Stage]]]:
    moves = [(network, False, network.input_shape[-1]) for network in model.parts.values()]
    if isinstance(model, RhythmModel):
        for network in model.parts.values():
            reads_features = model.trunk is not None and network is not model.trunk
            moves.append((network, True, 1 if reads_features else model.columns_per_second))
    return [
        (network, find_stages(lower(network, streamed), network.input_shape[-1], new))
        for network, streamed, new in moves
    ]


def _share_scratch(floats: Sequence[int], last_readers: Sequence[int]) -> Tuple[np.ndarray, int]:
    """Each stage's offset, and the room for all. A stage takes the first gap that holds it."""
    busy: List[Tuple[int, int, int]] = []  # start, end, last reader
    starts = []
    for index, (size, last_reader) in enumerate(zip(floats, last_readers)):
        busy, start = sorted(each for each in busy if each[2] >= index), 0
        for taken, end, _ in busy:
            if taken - start >= size:
                break
            start = max(start, end)
        busy.append((start, start + size, last_reader))
        starts.append(start)
    return np.array(starts), max(map(sum, zip(starts, floats)))


def _seats(seat_floats: int) -> int:
    """The most that fit in the cache and leave no seat of a round empty."""
    fitting = range(1, min(MOST_SEATS, _CACHED_FLOATS // seat_floats) + 1)
    return max((seats for seats in fitting if ROUND % seats == 0), default=1)


def _for_streams(header: Header, model: RhythmModel, state: _Arena) -> Header:
    stft, context = model.stft, model.trunk.input_shape[-1] if model.trunk else 0
    return header._replace(
        rate=model.rate,
        window=stft.window,
        hop=stft.hop,
        bins=stft.bins,
        phase=stft.phase,
        levels=model.levels,
        outputs=len(model.outputs),
        features=model.features,
        settling=-(-context // model.columns_per_second),
        parts=len(model.parts),
        tail=state.take(stft.overlap),
        state_size=state.size,
    )


def _column_floats(op: Op) -> int:
    if op.kind == Kind.LOAD_BARE:
        return round_up(op.rows + 2, LINE)
    floats = op.rows // op.pool * op.maps
    # The gap keeps the same point of neighbouring columns out of the same cache sets.
    return floats // TILE * POINTS + 5 * LINE if op.spread else floats


def _tile_floats(op: Op) -> int:
    """The room for a TILED op's points, sums and planes, as winograd.h lays them out."""
    if op.kind != Kind.TILED:
        return 0
    rows, groups = op.chunk * plane_rows(op), op.taps // 3 - 1
    planes = (op.kernel_rows == 3) * TILE * (POINTS * rows * op.maps + op.chunk * PANEL)
    return (1 + POINTS) * (rows * max(groups * op.maps_in, op.maps) + PANEL) + planes


def _row_pointers(op: Op) -> int:
    """Enough for any kind of op."""
    return op.chunk * op.rows * max(2, op.taps * op.kernel_rows)


def _stft_table(stft: Stft) -> np.ndarray:
    angles = 2 * np.pi * np.arange(round_up(stft.bins, BIN_GROUP)) / stft.window
    return np.concatenate((stft.taper(), 2 * np.cos(angles), np.sin(angles)))
