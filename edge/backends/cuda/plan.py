"""Turn a model into the tables that decide.cu runs, and give each buffer its place."""

from functools import partial
from typing import Callable, List, NamedTuple, Sequence, Tuple

import numpy as np

from edge.backends.base import BackendUnavailable, in_halves
from edge.backends.cuda.schedule import Buffer, Job, Kind, Op, Place, Schedule
from edge.backends.cuda.signal import SIGNAL_WORDS, Tables, signal_words, state_size
from edge.backends.native.lowering import QUAD
from edge.models.graph import Network
from edge.models.rhythm import RhythmModel

SHARED_BYTES = 48 << 10  # what a block may have on a TX2, and on any card without asking
_PLAN_WORDS = 12 + SIGNAL_WORDS
_MOST_QUADS = 1 << 27  # so that every offset fits in a word


class Plan(NamedTuple):
    """One launch, but for its number of blocks."""

    kernel: str
    tables: np.ndarray
    shared_bytes: int
    spill_floats: int  # for each block, if its workspace does not fit in shared memory
    state_floats: int = 0  # for each stream, and for the silent one that follows them


def stream_plan(model: RhythmModel, streams: int, precision: str) -> Plan:
    """A second of each stream, from its samples to its fused scores."""
    return _fitted(partial(_stream_plan, model, streams, precision))


def forward_plan(network: Network, precision: str) -> Plan:
    """A whole image through one network, up to its softmax."""
    return _fitted(partial(_forward_plan, network, precision))


def _fitted(plan_by: Callable[[Schedule], Plan]) -> Plan:
    """The faster schedule, unless only the frugal one fits in shared memory."""
    fast = plan_by(Schedule(frugal=False))
    frugal = plan_by(Schedule(frugal=True)) if fast.spill_floats else fast
    return fast if frugal.spill_floats else frugal


def _stream_plan(model: RhythmModel, streams: int, precision: str, schedule: Schedule) -> Plan:
    tables, new = Tables(_PLAN_WORDS), model.columns_per_second
    source = image = _image((*model.stft.column_shape, new))
    if model.trunk is not None:
        source, new = schedule.add_network(model.trunk, image, new), 1
    logits = [schedule.add_network(network, source, new) for network in model.networks]
    header, size = _assemble(schedule, image, [source, *logits], tables, precision)
    rings = QUAD * schedule.ring_quads
    header += [QUAD * image.offset, 0, QUAD * source.offset, model.features, streams]
    header += signal_words(model, tables, rings, [QUAD * each.offset for each in logits])
    return _plan(tables.joined(header), size, precision, state_size(model, rings))


def _forward_plan(network: Network, precision: str, schedule: Schedule) -> Plan:
    tables, image = Tables(_PLAN_WORDS), _image(network.input_shape)
    result = schedule.add_network(network, image)
    header, size = _assemble(schedule, image, [result], tables, precision)
    header += [QUAD * image.offset, int(np.prod(network.input_shape))]
    header += [QUAD * result.offset, network.output_size()]
    return _plan(tables.joined(header), size, precision)


def _image(shape: Sequence[int]) -> Place:
    quads = -(-int(np.prod(shape)) // QUAD)
    return Place(Buffer(quads, 0, 0), 0, quads)


def _plan(tables: np.ndarray, quads: int, precision: str, state_floats: int = 0) -> Plan:
    quads, state_floats = int(quads), int(state_floats)  # pycuda takes no NumPy integer
    if 16 * quads <= SHARED_BYTES:
        return Plan(f"decide_{precision}", tables, 16 * quads, 0, state_floats)
    return Plan(f"decide_large_{precision}", tables, 0, QUAD * quads, state_floats)


def _assemble(
    schedule: Schedule, image: Place, results: Sequence[Place], tables: Tables, precision: str
) -> Tuple[List[int], int]:
    """Add the packets and the weights. Returns `struct Plan` up to `zeros`, and the workspace."""
    phases = schedule.phases
    jobs = [job for phase in phases for job in phase]
    for result in results:
        result.buffer.last = len(phases)
    depths = [job.op.quads_in for job in jobs if job.op.kind == Kind.PRODUCT]
    zeros = Buffer(max(depths, default=1), 0, len(phases))
    packets = [Buffer(_packet_quads(phase), at, at + 1) for at, phase in enumerate(phases[1:])]
    size = _allocate(zeros, [image.buffer, *packets, *(job.out for job in jobs)])
    if max(size, schedule.ring_quads) >= _MOST_QUADS:
        raise BackendUnavailable(
            "This model needs a buffer of over 2 GiB, which the cuda back end cannot address. "
            "Choose another --backend."
        )
    for job in jobs:
        job.op = _with_weights(job, tables, precision)
    words: List[int] = []
    for phase, own, following in zip(phases[1:], packets, [*packets[1:], Buffer(0, 0, 0)]):
        words += _packet(phase, own, following)
    start = tables.add(np.array(words, np.int32)) // QUAD
    return [0, packets[0].size, packets[0].offset, 0, start, size, zeros.size], size


def _allocate(zeros: Buffer, buffers: Sequence[Buffer]) -> int:
    """Largest first, each takes the lowest gap that is free for all its phases."""
    placed = [zeros]
    for buffer in sorted(buffers, key=lambda each: -each.size):
        rivals = (x for x in placed if x.first <= buffer.last and buffer.first <= x.last)
        for rival in sorted(rivals, key=lambda each: each.offset):
            if rival.offset - buffer.offset >= buffer.size:
                break
            buffer.offset = max(buffer.offset, rival.offset + rival.size)
        placed.append(buffer)
    return max(each.offset + each.size for each in placed)


def _packet_quads(jobs: Sequence[Job]) -> int:
    words = sum(len(Op._fields) + len(job.inputs) * (1 + len(job.inputs[0])) for job in jobs)
    return 1 + -(-words // QUAD)


def _packet(jobs: Sequence[Job], own: Buffer, following: Buffer) -> List[int]:
    ops: List[int] = []
    places: List[int] = []
    for job in jobs:
        start, each = (
            QUAD * (own.offset + 1) + len(jobs) * len(Op._fields) + len(places),
            1 + len(job.inputs[0]),
        )
        ops += job.op._replace(out=job.out.offset, places=start, places_each=each)
        for ring, inputs in zip(job.rings or [0] * len(job.inputs), job.inputs):
            places += [ring, *(x.offset if isinstance(x, Place) else x for x in inputs)]
    words = [len(jobs), following.size, following.offset, 0, *ops, *places]
    return words + [0] * (-len(words) % QUAD)


def _with_weights(job: Job, tables: Tables, precision: str) -> Op:
    op, weight = job.op, job.weight
    if weight is None:
        return op
    if op.kind == Kind.PRODUCT:
        maps, depth, rows, taps = weight.shape
        kernel = np.zeros((taps, rows, QUAD * op.quads_in, QUAD * op.quads), np.float32)
        kernel[:, :, :depth, :maps] = weight.T
        weight = kernel if precision == "fp32" else _in_halves(kernel)
    else:
        weight = weight.astype(np.float32)
    bias = tables.add(job.bias.astype(np.float32))  # a line's padding is a quad's
    return op._replace(bias=bias // QUAD, weights=tables.add(weight) // QUAD)


def _in_halves(kernel: np.ndarray) -> np.ndarray:
    """Sixteen bytes hold the weights from two maps to four."""
    return in_halves(kernel.reshape(-1, 2, kernel.shape[-1] // QUAD, QUAD).swapaxes(1, 2))
