"""The back end that makes a decision in one launch, with a block of threads for each stream."""

from typing import Any, Callable, Dict, List, Optional, Sequence, Tuple

import numpy as np

from edge.backends.base import Backend, Batch, result_size
from edge.backends.cache import EngineKey
from edge.backends.cuda.compiler import DECIDE, cubin_for
from edge.backends.cuda.driver import Device, gpu_context
from edge.backends.cuda.plan import Plan, forward_plan, stream_plan
from edge.backends.cuda.runner import GpuRunner
from edge.backends.cuda.signal import row_type
from edge.backends.reference import ReferenceBackend, run_network
from edge.errors import EdgeError
from edge.models.base import AnyModel
from edge.models.rhythm import RhythmModel

_MOST_ERROR = {"fp32": 1e-3, "fp16": 0.05}  # in the test at each start, as a share of the answer
_TESTED_SECONDS = 2  # the second one reads the state that the first left


class CudaRunner(GpuRunner):
    """Needs no build. In FP16 the weights are halves, and sums and activations stay in FP32."""

    name = "cuda"
    precisions = ("fp32", "fp16")

    @classmethod
    def compile(
        cls,
        model: AnyModel,
        key: EngineKey,
        on_plan: Callable[[int, int], None],
        log: Callable[[str], None],
    ) -> List[bytes]:
        """One kernel serves every model, and has a cache of its own."""
        log("Compiling the kernel.")
        cubin_for(DECIDE, cls.checked_platform(model, key.precision)[0])
        return []

    def _load(self, plans: Optional[Sequence[bytes]]) -> None:
        self._device.load(cubin_for(DECIDE, self._platform))
        self._forward_plans: Dict[int, Tuple[Plan, int]] = {}
        for part, network in () if isinstance(self, Backend) else self.model.parts.items():
            images = _noise(1, *network.input_shape)
            self._check_against(run_network(network, images), self.forward(part, images))

    def _run(self, part: int, images: np.ndarray) -> np.ndarray:
        device, network = self._device, self.model.parts[part]
        if part not in self._forward_plans:
            plan = forward_plan(network, self.precision)
            self._forward_plans[part] = plan, device.upload(plan.tables)
        plan, tables = self._forward_plans[part]
        spill = plan.spill_floats and device.scratch("spill", len(images) * plan.spill_floats)

        def queue(source: int, target: int) -> None:
            addresses = (tables, source, 0, target, spill)
            device.launch(plan.kernel, (len(images), 1), addresses, plan.shared_bytes)

        return device.round_trip(images, network.output_size(), queue)

    def _check_against(self, expected: np.ndarray, found: np.ndarray) -> None:
        """The kernel is compiled on the user's machine, by a compiler that no test has met."""
        allowed = _MOST_ERROR[self.precision] * np.linalg.norm(expected)
        if not np.linalg.norm(found - expected) <= allowed:
            raise EdgeError(
                f"The cuda back end ({self.precision}) does not answer as the reference does. Use "
                "--backend native, and report this with the output of 'ecg-edge doctor'."
            )


class CudaBackend(Backend, CudaRunner):
    """The same for streams, whose state stays on the device."""

    def __init__(
        self,
        model: RhythmModel,
        streams: int = 1,
        precision: Optional[str] = None,
        plans: Optional[Sequence[bytes]] = None,
    ) -> None:
        super().__init__(model, streams, precision, plans=plans)  # type: ignore[arg-type]
        self.batch_sizes, self._timed = sorted({1, streams}), False
        with self._starting():
            self._streams = self._own(_Streams(self._device, model, streams, self.precision))
            reference = ReferenceBackend(model)
            for second in _noise(_TESTED_SECONDS, 1, model.rate):
                expected, found = reference.step([0], second), self.step([0], second)
                self._check_against(expected.by_output, found.by_output)
                self._check_against(expected.features, found.features)
            self.reset(0)

    def score(self, batch: Batch, count: int) -> None:
        streams = batch.streams[:count]
        if count != 1 and not 0 < len(np.unique(streams)) == count:
            super().score(batch, count)  # a stream's seconds go one after another
            return
        self.check_open()
        self._fill(batch.results[:count], streams, batch.ages[:count], batch.seconds[:count])

    def time_stages(self, streams: Sequence[int], seconds: np.ndarray) -> Dict[str, float]:
        """The device's seconds for the copies and for the kernel, which is all the rest."""
        self._timed = True
        try:
            self.step(streams, seconds)
        finally:
            self._timed = False
        with gpu_context():
            upload, kernel, download = self._device.intervals(4)
        return {"copies": upload + download, "kernel": kernel}

    def _step(self, streams: Sequence[int], ages: Sequence[int], seconds: np.ndarray) -> np.ndarray:
        results = np.empty((len(streams), result_size(self.model)), np.float32)
        self._fill(results, streams, ages, seconds)
        return results

    def _fill(self, results: np.ndarray, streams: Any, ages: Any, seconds: np.ndarray) -> None:
        with gpu_context():
            results[:] = self._streams.step(streams, ages, seconds, self._timed)
        self._check_numbers(results[:, : len(self.model.outputs)])


class _Streams:
    """Allocates everything at the start, so that a step is two copies and a launch."""

    def __init__(self, device: Device, model: RhythmModel, streams: int, precision: str) -> None:
        self._device, self._plan = device, stream_plan(model, streams, precision)
        plan, row, result = self._plan, row_type(model), np.dtype(("f4", (result_size(model),)))
        states = device.allocate((streams + 1) * plan.state_floats)
        self._addresses = (
            device.upload(plan.tables),
            device.allocate(streams * row.itemsize // 4),
            states,
            device.allocate(streams * result_size(model)),
            device.allocate(streams * plan.spill_floats),
        )
        self._rows, self._results = device.pinned(streams, row), device.pinned(streams, result)
        # Before a stream there is silence, to which a trunk's layers answer with more than zeros.
        silent = states + 4 * streams * plan.state_floats
        device.cuda.memset_d32_async(silent, 0, plan.state_floats, device.stream)
        looked_back = model.trunk.input_shape[-1] if model.trunk else 0
        try:
            for age in range(-(looked_back // model.columns_per_second), 1):
                self.step([streams], [age], np.zeros((1, model.rate)))
        except BaseException:
            self.close()
            raise

    def step(self, streams: Any, ages: Any, seconds: np.ndarray, timed: bool = False) -> np.ndarray:
        """The rows of results, until the next step. A `timed` one marks each of its parts."""
        device, plan, count = self._device, self._plan, len(streams)
        rows, results = self._rows[:count], self._results[:count]
        rows["stream"], rows["age"], rows["samples"] = streams, ages, seconds
        mark = device.mark if timed else lambda number: None
        try:
            mark(0)
            device.cuda.memcpy_htod_async(self._addresses[1], rows, device.stream)
            mark(1)
            device.launch(plan.kernel, (count, 1), self._addresses, plan.shared_bytes)
            mark(2)
            device.cuda.memcpy_dtoh_async(results, self._addresses[3], device.stream)
            mark(3)
        finally:  # after a failure too, or queued work would read the next rows
            device.stream.synchronize()
        return results

    def close(self) -> None:
        vars(self).clear()  # pycuda frees an object with its last reference


def _noise(*shape: int) -> np.ndarray:
    return np.random.RandomState(0).normal(0, 0.2, shape).astype(np.float32)
