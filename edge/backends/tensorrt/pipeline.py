"""A rhythm model's decisions on the GPU, each as one CUDA graph. Use it inside `gpu_context`."""

from functools import partial
from typing import Any, Callable, Dict, List, Optional, Sequence

import numpy as np

from edge.backends.base import result_size
from edge.backends.tensorrt.api import LARGEST_BATCH, Engine
from edge.backends.tensorrt.graph import CudaGraph
from edge.backends.tensorrt.layout import LAUNCHES, Layout
from edge.backends.tensorrt.networks import Networks
from edge.backends.tensorrt.plans import trunk_step
from edge.errors import EdgeError
from edge.models.rhythm import TRUNK, RhythmModel

_STAGES = ("copies", "stft", "networks", "fusion", "copies")  # between each two events of a step
_GRAPH_BATCHES = (1, 8, LARGEST_BATCH)
_TRIAL_SECONDS = 2  # the second one reads the state that the first left


def graph_batches(streams: int) -> List[int]:
    """The batch sizes that get a graph. Each costs a copy of the engines, so there are few."""
    # Two are one stream and the spare on which its summary is scored, which never run together.
    return [1] if streams <= 2 else sorted({min(streams, batch) for batch in _GRAPH_BATCHES})


class Pipeline:
    """Allocates everything at the start, so that a step allocates nothing.

    A graph is bound to the shapes of its engines, so each batch size has engines of its own, and a
    batch is padded to the next size. `graph_fault` says why there are no graphs, if there are none.
    """

    def __init__(
        self,
        cuda: Any,
        model: RhythmModel,
        streams: int,
        networks: Networks,
        step_plan: bytes,
        cubin: bytes,
    ) -> None:
        self._cuda, self._model, self._networks = cuda, model, networks
        self._layout = Layout(model, streams, trunk_step(model))
        self._batches = graph_batches(streams)
        self._graphs: Dict[int, CudaGraph] = {}
        plans = {**networks.plans, TRUNK: step_plan}
        try:
            self._allocate()
            self._load_kernels(cubin)
            self._engines: Dict[int, Dict[int, Engine]] = {
                batch: {at: networks.load(plans[at], x) for at, x in self._layout.tensors.items()}
                for batch in self._batches
            }
            self.graph_fault = self._capture_graphs()
        except BaseException:
            self.close()
            raise

    def step(
        self, streams: Sequence[int], ages: Sequence[int], seconds: np.ndarray, timed: bool = False
    ) -> np.ndarray:
        """The rows of `Backend._step`. A `timed` step uses no graph, so that its stages show."""
        results, most = np.empty((len(streams), self._results.shape[1]), "f4"), self._batches[-1]
        for first in range(0, len(streams), most):
            share = slice(first, first + most)
            results[share] = self._run(streams[share], ages[share], seconds[share], timed)
        return results

    def stage_seconds(self) -> Dict[str, float]:
        """What each stage of the last timed step took."""
        seconds = dict.fromkeys(_STAGES, 0.0)
        for stage, start, end in zip(_STAGES, self._events, self._events[1:]):
            seconds[stage] += end.time_since(start) / 1000
        return seconds

    def close(self) -> None:
        """Free everything now. No call leaves work queued."""
        self._drop_graphs()
        vars(self).clear()  # pycuda frees an object with its last reference

    def _run(
        self, streams: Sequence[int], ages: Sequence[int], seconds: np.ndarray, timed: bool = False
    ) -> np.ndarray:
        count = len(streams)
        batch = next(size for size in self._batches if size >= count)
        # Below compute capability 7.2 the CPU does not cache pinned memory, so each byte of it is
        # written once or read once.
        for field, values in (("stream", streams), ("age", ages), ("samples", seconds)):
            self._rows[field][:count] = values
        self._rows["age"][count:batch] = 0
        try:
            if timed:
                events = iter(self._events)
                self._queue(batch, lambda: next(events).record(self._networks.stream))
            elif self._graphs:
                self._graphs[batch].launch()
            else:
                self._queue(batch)
        finally:  # after a failure too, or queued work would read the next rows
            self._networks.stream.synchronize()
        return self._results[:count].copy()

    def _queue(self, batch: int, mark: Callable[[], Any] = lambda: None) -> None:
        """A whole decision as plain launches. `mark` is called between its stages."""
        cuda, at, stream = self._cuda, self._addresses, self._networks.stream
        mark()
        cuda.memcpy_htod_async(at["rows"], self._rows[:batch], stream)
        mark()
        self._launch("stft", batch)
        self._launch("cut", batch)
        mark()
        for part, engine in self._engines[batch].items():
            engine.enqueue(batch, self._tensor_addresses[part], stream.handle)
            if part == TRUNK:
                self._launch("keep", batch)
                self._launch("cut features", batch)
        mark()
        self._launch("fuse", batch)
        mark()
        cuda.memcpy_dtoh_async(self._results[:batch], at["results"], stream)
        mark()

    def _launch(self, name: str, batch: int) -> None:
        function, block, arguments = self._kernels[name]
        grid = self._layout.grid(name, batch)
        function.prepared_async_call(grid, block, self._networks.stream, *arguments)

    def _capture_graphs(self) -> Optional[str]:
        """Keep the graphs only if each answers as plain launches do. Otherwise, say why not."""
        # These first runs also let TensorRT settle on its shapes, which it cannot in a capture.
        expected = [self._trial(batch) for batch in self._batches]
        fault: Optional[str] = "its answer differs from theirs"
        try:
            for batch in self._batches:
                queue = partial(self._queue, batch)
                self._graphs[batch] = CudaGraph(self._networks.stream.handle, queue)
            if self._answers_are(expected):
                return None
        except (EdgeError, self._cuda.Error) as error:
            fault = " ".join(getattr(error, "said", str(error)).split())
        self._drop_graphs()
        if not self._answers_are(expected):
            raise EdgeError(
                "The GPU gives different answers to the same signal. Use --backend native, and "
                "report this with the output of 'ecg-edge verify --backend tensorrt'."
            )
        return fault

    def _answers_are(self, expected: Sequence[np.ndarray]) -> bool:
        return all(
            np.allclose(self._trial(batch), answers, rtol=1e-5, atol=1e-6, equal_nan=True)
            for batch, answers in zip(self._batches, expected)
        )

    def _trial(self, batch: int) -> np.ndarray:
        """The answers to noise. All memory is wiped first, so that no skipped work can hide."""
        for name in self._layout.words.keys() - self._layout.constants.keys():
            words = self._layout.words[name]
            self._cuda.memset_d32_async(self._addresses[name], 0, words, self._networks.stream)
        self._results[:] = 0
        noise = np.random.RandomState(0).normal(0, 0.2, (_TRIAL_SECONDS, batch, self._model.rate))
        ages = enumerate(noise, self._model.window_seconds)  # old enough for every level to vote
        return np.array([self._run(range(batch), [age] * batch, each) for age, each in ages])

    def _drop_graphs(self) -> None:
        while self._graphs:
            self._graphs.popitem()[1].close()

    def _allocate(self) -> None:
        cuda, layout, stream = self._cuda, self._layout, self._networks.stream
        self._memory = {name: cuda.mem_alloc(4 * int(size)) for name, size in layout.words.items()}
        at = self._addresses = {name: int(memory) for name, memory in self._memory.items()}
        self._tensor_addresses = {
            part: {
                **{name: at["inputs"] + 4 * start for name, start in layout.inputs[part].items()},
                **{name: at["outputs"] + 4 * start for name, start in layout.outputs[part].items()},
            }
            for part in layout.tensors
        }
        self._rows = cuda.pagelocked_empty(4 * layout.words["rows"], np.uint8).view(layout.row)
        self._results = cuda.pagelocked_empty((int(layout.rows), result_size(self._model)), "f4")
        self._events = [cuda.Event() for _ in range(len(_STAGES) + 1)]
        for name, values in layout.constants.items():
            if values.size:
                pinned = cuda.pagelocked_empty_like(values)
                pinned[:] = values
                cuda.memcpy_htod_async(at[name], pinned, stream)
                stream.synchronize()

    def _load_kernels(self, cubin: bytes) -> None:
        self._module = self._cuda.module_from_buffer(cubin)
        self._kernels = {}
        for name, launch in LAUNCHES.items():
            function = self._module.get_function(launch.kernel)
            function.prepare("P" * len(launch.buffers))
            arguments = [self._addresses[buffer] for buffer in launch.buffers]
            self._kernels[name] = (function, (launch.threads, 1, 1), arguments)
