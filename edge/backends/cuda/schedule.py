"""Share the lowered ops among a block's threads, in phases with a barrier after each."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Dict, List, NamedTuple, Optional, Sequence

import numpy as np

from edge.backends.cuda.driver import THREADS
from edge.backends.native import layout
from edge.backends.native.layout import TILE, round_up
from edge.backends.native.lowering import DELAYS, QUAD, Stage, lower
from edge.backends.native.reuse import find_stages
from edge.models.graph import Network

WARP = 32
_FEWEST_STEPS = 6  # of a thread's share of a sum. Fewer would not repay setting it up.
_RENAMED = {"LOAD": "UNFLATTEN", "DIRECT": "PRODUCT"}
_SHARED_FIELDS = (
    *("pool", "taps", "rows_in", "depth", "second_depth", "skip", "kernel_rows", "padding"),
    *("relu", "shortcut", "shortcut_relu"),
)


class Kind(IntEnum):
    """`enum Kind` of decide.cu."""

    FETCH, PRODUCT, SUM, POOL, MEAN, AFFINE, ADD, MULTIPLY = range(8)
    SIGMOID, TANH, COPY, FLATTEN, UNFLATTEN = range(8, 13)


class Op(NamedTuple):
    """`struct Op` of decide.cu, which explains it."""

    kind: int
    first_thread: int = 0
    items: int = 0
    columns: int = 0
    rows: int = 1
    quads: int = 0
    pool: int = 1
    taps: int = 0
    rows_in: int = 0
    quads_in: int = 0
    depth: int = 0
    second_depth: int = 0
    skip: int = 0
    kernel_rows: int = 0
    padding: int = 0
    relu: bool = False
    shortcut: bool = False
    shortcut_relu: bool = False
    tiles: int = 0
    splits: int = 1
    share: int = 0
    out: int = 0
    weights: int = 0
    bias: int = 0
    places: int = 0
    places_each: int = 0
    size: int = 0
    steps: int = 0


@dataclass(eq=False)
class Buffer:
    """Quads of the workspace that are in use from one phase to another."""

    size: int
    first: int
    last: int
    offset: int = 0


class Place(NamedTuple):
    """A column in the workspace."""

    buffer: Buffer
    start: int
    size: int

    @property
    def offset(self) -> int:
        return self.buffer.offset + self.start


@dataclass(eq=False)
class Job:
    """An op in its phase. Each column has a row of `inputs`: places, or numbers as they stand."""

    op: Op
    inputs: Sequence[Sequence[Any]]
    out: Buffer
    weight: Any = None
    bias: Any = None
    rings: List[int] = field(default_factory=list)

    def columns(self) -> List[Place]:
        size = self.op.rows * self.op.quads
        return [Place(self.out, at * size, size) for at in range(self.op.columns)]


class Schedule:
    """The phases of some networks. Phase 0 has no ops: the kernel makes the image in it.

    A `frugal` one takes longer and needs less room: its ops run one by one, with fewer splits.
    """

    def __init__(self, frugal: bool) -> None:
        self._frugal = frugal
        self.phases: List[List[Job]] = [[]]
        self.ring_quads = 0
        self._floor = self._floor_of_large = 1

    def add_network(self, network: Network, image: Place, new: Optional[int] = None) -> Place:
        """Add the work for `new` columns of a stream, or for a whole image. Returns its result."""
        width = network.input_shape[-1]
        nodes = lower(network, streamed=new is not None, on_gpu=True)
        stages = find_stages(nodes, width, new or width, winograd=False)
        delays = np.zeros(stages[-1].next_column, np.int64)
        for stage in stages:
            np.maximum.at(delays, *np.divmod(stage.inputs.ravel(), DELAYS))
        columns: List[Any] = [0]  # by number. Place 0 is padding.
        rings = [0]
        for stage in stages:
            uses = stage.inputs.tolist() if stage.inputs.size else [[image]] * len(stage.outputs)
            job = self._add_stage(stage, uses, columns, rings)
            made = job.columns()
            job.rings = [self._ring(x.size, delays[len(columns) + at]) for at, x in enumerate(made)]
            columns += made
            rings += job.rings
        return columns[-1]

    def _ring(self, size: int, longest_delay: int) -> int:
        """With a slot to spare, no second overwrites what it reads, or what its repeat would."""
        if not longest_delay:
            return 0
        start, bits = self.ring_quads, int(longest_delay).bit_length()
        self.ring_quads += size << bits
        return 16 * start + bits

    def _add_stage(
        self, stage: Stage, uses: List[List[Any]], columns: List[Any], rings: List[int]
    ) -> Job:
        def add(op: Op, uses: List[List[Any]], *weights: Any) -> Job:
            """A use is a place, or a number as in `reuse`."""
            old = sorted({x for row in uses for x in row if isinstance(x, int) and x % DELAYS})
            places = {
                x: x if isinstance(x, Place) else columns[x // DELAYS] for row in uses for x in row
            }
            now = [places[use] for use in places.keys() - {0, *old}]
            phase = self._phase_for(op, max([0, *(x.buffer.first for x in now)]) + 1, bool(old))
            for size in {places[use].size for use in old}:
                alike = [use for use in old if places[use].size == size]
                fetch = Op(Kind.FETCH, items=len(alike) * size, columns=len(alike), quads=size)
                sources = [(rings[use // DELAYS], use % DELAYS) for use in alike]
                places.update(zip(alike, self._add(phase - 1, fetch, sources).columns()))
            for place in filter(None, places.values()):
                place.buffer.last = max(place.buffer.last, phase)
            return self._add(phase, op, [[places[use] for use in row] for row in uses], *weights)

        op = _op_from(stage.node.op, len(uses), THREADS // 2 if self._frugal else THREADS)
        if op.splits == 1:
            return add(op, uses, stage.node.weight, stage.node.bias)
        product = op._replace(shortcut=False)
        parts = add(product, [row[: op.taps] for row in uses], stage.node.weight, stage.node.bias)
        total = op._replace(kind=Kind.SUM, items=op.columns * op.rows * op.quads)
        return add(total, [[part, *row[op.taps :]] for part, row in zip(parts.columns(), uses)])

    def _phase_for(self, op: Op, ready: int, fetches: bool) -> int:
        """Small ops run as soon as they can. Large products take turns, to spare the workspace."""
        phase = max(ready, self._floor, 1 + fetches, len(self.phases) * self._frugal)
        if op.kind != Kind.PRODUCT:
            return phase
        is_large = op.items > THREADS // 2
        phase = max(phase, self._floor_of_large * is_large)
        while 0 < self._threads(phase, Kind.PRODUCT) > THREADS - op.items:
            phase += 1
        if is_large:
            self._floor, self._floor_of_large = phase, phase + 1 + (op.splits > 1)
        return phase

    def _threads(self, phase: int, *kinds: int) -> int:
        jobs = self.phases[phase] if phase < len(self.phases) else ()
        return sum(round_up(job.op.items, WARP) for job in jobs if job.op.kind in kinds)

    def _add(self, phase: int, op: Op, inputs: Sequence[Sequence[Any]], *weights: Any) -> Job:
        self.phases += [[] for _ in range(len(self.phases), phase + 1)]
        op = op._replace(
            first_thread=self._threads(phase, *Kind) % THREADS, size=op.rows * op.quads
        )
        size = op.columns * op.size * (op.splits if op.kind == Kind.PRODUCT else 1)
        self.phases[phase].append(Job(op, inputs, Buffer(size, phase, phase), *weights))
        return self.phases[phase][-1]


def _op_from(lowered: layout.Op, columns: int, threads: int) -> Op:
    same: Dict[str, Any] = {name: getattr(lowered, name) for name in _SHARED_FIELDS}
    op = Op(
        Kind[_RENAMED.get(lowered.kind.name, lowered.kind.name)],
        columns=columns,
        rows=lowered.rows // lowered.pool,
        quads=lowered.maps // QUAD,
        quads_in=lowered.maps_in // QUAD,
        **same,
    )
    if op.kind != Kind.PRODUCT:
        return op._replace(items=columns * op.rows * op.quads)
    tiles, steps = -(-columns * lowered.rows // TILE), op.taps * op.kernel_rows * op.quads_in
    most_splits = min(threads // (tiles * op.quads), steps // _FEWEST_STEPS) * (op.pool == 1)
    share = -(-steps // max(most_splits, 1))
    splits = -(-steps // share)
    return op._replace(
        items=tiles * op.quads * splits, tiles=tiles, splits=splits, share=share, steps=steps
    )
