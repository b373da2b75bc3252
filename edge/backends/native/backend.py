"""The back end that runs in C: one call for a whole batch of streams."""

import ctypes
from functools import lru_cache
from typing import Any, Dict, Sequence

import numpy as np

from edge.backends.base import Backend, Batch, Runner
from edge.backends.native.layout import Engine, round_up
from edge.backends.native.library import choose_variant, load_kernels
from edge.backends.native.plan import Plan, make_plan
from edge.models.base import AnyModel
from edge.models.rhythm import RhythmModel

_LINE_BYTES, _HUGE_PAGE = 64, 2 << 20
_POINTER_BYTES = ctypes.sizeof(ctypes.c_void_p)


@lru_cache(maxsize=1)  # each thread opens a back end on the same model, and they share its tables
def _plan_of(model: AnyModel, in_a_row: bool, halves: bool) -> Plan:
    """NumPy asks for huge pages under a large array, and on those a cold pass misses fewer."""
    plan = make_plan(model, in_a_row, halves)
    starts = np.cumsum([0, *(round_up(table.nbytes, _LINE_BYTES) for table in plan.tables)])
    page = _HUGE_PAGE if starts[-1] > _HUGE_PAGE else _LINE_BYTES
    room = _aligned_zeros(round_up(starts[-1], page), page)
    tables = [room[at : at + x.nbytes].view(x.dtype) for at, x in zip(starts, plan.tables)]
    for table, values in zip(tables, plan.tables):
        table[:] = values.ravel()
    return plan._replace(tables=tables)


class NativeRunner(Runner):
    """Vector kernels in C. `variant` names those in use."""

    name = "native"
    precisions = ("fp32", "fp16")

    def __init__(
        self, model: AnyModel, precision: str = "fp32", states: int = 0, in_a_row: bool = False
    ) -> None:
        super().__init__(model, precision)
        plan = _plan_of(model, in_a_row, precision == "fp16")
        self._library = load_kernels()
        self.variant, variant_number = choose_variant()
        # C holds only addresses, so this list is what keeps the memory alive.
        self._buffers = [
            *plan.tables,
            _aligned_zeros(4 * plan.scratch_floats),
            _aligned_zeros(_POINTER_BYTES * plan.row_pointers),
            _aligned_zeros(_POINTER_BYTES * plan.row_pointers),
            _aligned_zeros(4 * max(plan.state_floats * states, 1)),
            _aligned_zeros(4 * max(plan.state_floats, 1)),
        ]
        self._struct = Engine(*(each.ctypes.data for each in self._buffers), variant_number)
        self._engine = ctypes.addressof(self._struct)
        self._programs = {
            part: (program, network.output_size())
            for program, (part, network) in enumerate(model.parts.items())
        }

    def _forward(self, part: int, images: np.ndarray) -> np.ndarray:
        program, size = self._programs[part]
        results = np.empty((len(images), size), np.float32)
        self._library.ecg_forward(
            self._engine, program, len(images), images.ctypes.data, results.ctypes.data
        )
        return results

    def _release(self) -> None:
        self._buffers.clear()


class NativeBackend(Backend, NativeRunner):
    """The same for streams, reusing the columns of earlier seconds."""

    on_gpu = False

    def __init__(
        self, model: RhythmModel, streams: int = 1, precision: str = "fp32", in_a_row: bool = False
    ) -> None:
        super().__init__(model, streams, precision, states=streams, in_a_row=in_a_row)
        self._library.ecg_prepare(self._engine)
        self._batch = Batch(self, streams)
        self._clocks: Any = None

    def score(self, batch: Batch, count: int) -> None:
        self.check_open()
        self._library.ecg_step(self._engine, count, *batch.addresses, self._clocks)

    def time_stages(self, streams: Sequence[int], seconds: np.ndarray) -> Dict[str, float]:
        self._clocks = clocks = (ctypes.c_double * 2)()
        try:
            self.step(streams, seconds)
        finally:
            self._clocks = None
        return {"stft": clocks[0], "networks": clocks[1], "fusion": self._fusion_seconds}

    def _step(self, streams: Sequence[int], ages: Sequence[int], seconds: np.ndarray) -> np.ndarray:
        batch, count = self._batch, len(streams)
        batch.streams[:count], batch.ages[:count], batch.seconds[:count] = streams, ages, seconds
        self.score(batch, count)
        return batch.results[:count].copy()


def _aligned_zeros(size: int, alignment: int = _LINE_BYTES) -> np.ndarray:
    room = np.zeros(size + alignment, np.uint8)
    start = -room.ctypes.data % alignment
    return room[start : start + size]
