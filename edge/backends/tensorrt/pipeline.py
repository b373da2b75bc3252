"""All that lives on the GPU, and the work that is queued there. Use it inside `gpu_context`."""

from typing import Any, Dict, Sequence, Tuple

import numpy as np

from edge.backends.base import result_size
from edge.backends.tensorrt.layout import LAUNCHES, Layout
from edge.engines.tensorrt_api import Engine, Runtime
from edge.models.model import TRUNK, Model

_STAGES = ("copies", "stft", "networks", "fusion", "copies")  # between each two events of a step


class Pipeline:
    """Allocates everything at the start, so that a step allocates nothing."""

    def __init__(
        self, cuda: Any, model: Model, streams: int, plans: Sequence[bytes], cubin: bytes
    ) -> None:
        self._cuda = cuda
        self._model = model
        self._layout = Layout(model, streams)
        self._engines: Dict[int, Engine] = {}
        self._runtime = Runtime()
        try:
            for plan, (part, network) in zip(plans, model.parts.items()):
                shape, size = network.input_shape, network.output_size()
                self._engines[part] = Engine(self._runtime, plan, shape, size)
            self._allocate(streams)
            self._load_kernels(cubin)
            self._warm_up()
        except BaseException:
            self.close()
            raise

    def step(
        self, streams: Sequence[int], ages: Sequence[int], seconds: np.ndarray, timed: bool = False
    ) -> np.ndarray:
        """The rows of `Backend._step`, for one upload, download and synchronise."""
        count, levels = len(streams), self._model.top_level(max(ages))
        at, stream = self._addresses, self._stream
        grids = self._layout.grids(count, levels)
        events = iter(self._events)

        def mark() -> None:
            if timed:
                next(events).record(stream)

        # Below compute capability 7.2 the CPU does not cache pinned memory, so each byte of it is
        # written once or read once.
        rows, results = self._rows[:count], self._results[:count]
        rows["stream"], rows["age"], rows["samples"] = streams, ages, seconds
        try:
            mark()
            self._cuda.memcpy_htod_async(at["rows"], rows, stream)
            mark()
            self._launch("stft", grids)
            self._launch("cut columns", grids)
            mark()
            if self._model.trunk is not None:
                self._enqueue(TRUNK, count)
                self._launch("keep", grids)
                self._launch("cut features", grids)
            for level in range(1, levels + 1):
                self._enqueue(level, count)
            mark()
            self._launch("fuse", grids)
            mark()
            self._cuda.memcpy_dtoh_async(results, at["results"], stream)
            mark()
        finally:
            stream.synchronize()  # after a failure too, or queued work would read the next rows
        return results.copy()

    def stage_seconds(self) -> Dict[str, float]:
        """What each stage of the last timed step took."""
        seconds = dict.fromkeys(_STAGES, 0.0)
        for stage, start, end in zip(_STAGES, self._events, self._events[1:]):
            seconds[stage] += end.time_since(start) / 1000
        return seconds

    def forward(self, part: int, images: np.ndarray) -> Tuple[np.ndarray, float]:
        """One part's results, and the device's seconds for the network alone."""
        cuda, stream, (start, end) = self._cuda, self._stream, self._events[:2]
        scores = np.empty((len(images), self._model.parts[part].output_size()), np.float32)
        source, target = self._scratch("input", images), self._scratch("output", scores)
        cuda.memcpy_htod(source, images)
        # A copy from pageable memory may return before it lands, and is no part of the time.
        cuda.Context.synchronize()
        try:
            start.record(stream)
            self._engines[part].enqueue(len(images), source, target, stream.handle)
            end.record(stream)
        finally:
            stream.synchronize()
        cuda.memcpy_dtoh(scores, target)
        return scores, end.time_since(start) / 1000

    def close(self) -> None:
        """Free everything now, in the order that TensorRT needs. No call leaves work queued."""
        for engine in self._engines.values():
            engine.close()
        self._runtime.close()
        vars(self).clear()  # pycuda frees an object with its last reference

    def _allocate(self, streams: int) -> None:
        cuda, layout = self._cuda, self._layout
        self._memory = {name: cuda.mem_alloc(4 * int(size)) for name, size in layout.words.items()}
        self._addresses = {name: int(memory) for name, memory in self._memory.items()}
        self._scratch_bytes: Dict[str, int] = {}
        for name, values in layout.constants.items():
            cuda.memcpy_htod(self._addresses[name], values)
        cuda.Context.synchronize()
        self._stream = cuda.Stream()
        self._rows = cuda.pagelocked_empty(4 * layout.words["rows"], np.uint8).view(layout.row)
        self._results = cuda.pagelocked_empty((int(streams), result_size(self._model)), np.float32)
        self._events = [cuda.Event() for _ in range(len(_STAGES) + 1)]

    def _load_kernels(self, cubin: bytes) -> None:
        self._module = self._cuda.module_from_buffer(cubin)
        self._kernels = {}
        for name, launch in LAUNCHES.items():
            function = self._module.get_function(launch.kernel)
            function.prepare("P" * len(launch.buffers))
            arguments = [self._addresses[buffer] for buffer in launch.buffers]
            self._kernels[name] = (function, (launch.threads, 1, 1), arguments)

    def _warm_up(self) -> None:
        """An engine's first run loads code and allocates. No live decision should wait for that."""
        for part, network in self._model.parts.items():
            self.forward(part, np.zeros((1, *network.input_shape), np.float32))

    def _enqueue(self, part: int, count: int) -> None:
        source = self._addresses["inputs"] + 4 * self._layout.inputs[part]
        target = self._addresses["outputs"] + 4 * self._layout.outputs[part]
        self._engines[part].enqueue(count, source, target, self._stream.handle)

    def _launch(self, name: str, grids: Dict[str, Tuple[int, int]]) -> None:
        function, block, arguments = self._kernels[name]
        function.prepared_async_call(grids[name], block, self._stream, *arguments)

    def _scratch(self, name: str, like: np.ndarray) -> int:
        """The address of a buffer for `forward`, which grows to the largest batch so far."""
        if like.nbytes > self._scratch_bytes.get(name, 0):
            self._memory[name] = self._cuda.mem_alloc(int(like.nbytes))
            self._scratch_bytes[name] = like.nbytes
        return int(self._memory[name])
