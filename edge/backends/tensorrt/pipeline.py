"""What surrounds a rhythm model's engines on the GPU. Use it inside `gpu_context`."""

from typing import Any, Dict, Sequence, Tuple

import numpy as np

from edge.backends.base import result_size
from edge.backends.tensorrt.layout import LAUNCHES, Layout
from edge.backends.tensorrt.networks import Networks
from edge.models.rhythm import TRUNK, RhythmModel

_STAGES = ("copies", "stft", "networks", "fusion", "copies")  # between each two events of a step


class Pipeline:
    """Allocates everything at the start, so that a step allocates nothing."""

    def __init__(
        self, cuda: Any, model: RhythmModel, streams: int, networks: Networks, cubin: bytes
    ) -> None:
        self._cuda = cuda
        self._model = model
        self._layout = Layout(model, streams)
        self._networks = networks
        try:
            self._allocate(streams)
            self._load_kernels(cubin)
        except BaseException:
            self.close()
            raise

    def step(
        self, streams: Sequence[int], ages: Sequence[int], seconds: np.ndarray, timed: bool = False
    ) -> np.ndarray:
        """The rows of `Backend._step`, for one upload, download and synchronise."""
        count, levels = len(streams), self._model.top_level(max(ages))
        at, stream = self._addresses, self._networks.stream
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

    def close(self) -> None:
        """Free everything now. No call leaves work queued."""
        vars(self).clear()  # pycuda frees an object with its last reference

    def _allocate(self, streams: int) -> None:
        cuda, layout = self._cuda, self._layout
        self._memory = {name: cuda.mem_alloc(4 * int(size)) for name, size in layout.words.items()}
        self._addresses = {name: int(memory) for name, memory in self._memory.items()}
        for name, values in layout.constants.items():
            cuda.memcpy_htod(self._addresses[name], values)
        cuda.Context.synchronize()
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

    def _enqueue(self, part: int, count: int) -> None:
        source = self._addresses["inputs"] + 4 * self._layout.inputs[part]
        target = self._addresses["outputs"] + 4 * self._layout.outputs[part]
        self._networks.engines[part].enqueue(count, source, target, self._networks.stream.handle)

    def _launch(self, name: str, grids: Dict[str, Tuple[int, int]]) -> None:
        function, block, arguments = self._kernels[name]
        function.prepared_async_call(grids[name], block, self._networks.stream, *arguments)
