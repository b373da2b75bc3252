"""A rhythm model's decisions on the GPU, each as one CUDA graph. Use it inside `gpu_context`."""

from functools import partial
from pathlib import Path
from typing import Any, Callable, Dict, Optional, Sequence

import numpy as np

from edge.backends.base import result_size
from edge.backends.cuda.driver import Device
from edge.backends.cuda.signal import row_type
from edge.backends.tensorrt.api import BATCHES, Engine, Tensors
from edge.backends.tensorrt.graph import CudaGraph
from edge.backends.tensorrt.layout import Layout
from edge.errors import EdgeError
from edge.models.rhythm import TRUNK, RhythmModel

SOURCE = Path(__file__).with_name("pipeline.cu")
_TRIAL_SECONDS = 2  # the second one reads the state that the first left


class Pipeline:
    """Allocates everything at the start, so that a step allocates nothing.

    A graph is bound to the shapes of its engines, so each batch size has engines of its own, and a
    batch is padded to the next size. `graph_fault` says why there are no graphs, if there are none.
    """

    def __init__(self, device: Device, model: RhythmModel, streams: int, precision: str) -> None:
        self._device, self._model, self._streams = device, model, streams
        # Two are one stream and the spare on which its summary is scored, which never run together.
        self.batches = BATCHES[: 1 + (streams > 2) + (streams > BATCHES[1])]
        self._layout = Layout(model, streams, self.batches[-1], precision)
        self._graphs: Dict[int, CudaGraph] = {}

    def start(self, load: Callable[[int, Tensors], Engine]) -> None:
        """Allocate, `load` each part's engines, and capture the graphs."""
        device, layout, rows = self._device, self._layout, self.batches[-1]
        at = self._addresses = {name: device.allocate(size) for name, size in layout.words.items()}
        at["tables"] = device.upload(layout.tables)
        self._tensor_addresses = {
            part: {
                **{name: at["inputs"] + 4 * start for name, start in layout.inputs[part].items()},
                **{name: at["outputs"] + 4 * start for name, start in layout.outputs[part].items()},
            }
            for part in layout.tensors
        }
        self._rows = device.pinned(rows, row_type(self._model))
        self._results = device.pinned(rows, np.dtype(("f4", (result_size(self._model),))))
        self._engines = {
            batch: {part: load(part, tensors) for part, tensors in layout.tensors.items()}
            for batch in self.batches
        }
        self.graph_fault = self._capture_graphs()

    def step(
        self, streams: Sequence[int], ages: Sequence[int], seconds: np.ndarray, timed: bool = False
    ) -> np.ndarray:
        """The rows of `Backend._step`. A `timed` step uses no graph, so that its stages show."""
        results, most = np.empty((len(streams), self._results.shape[1]), "f4"), self.batches[-1]
        for first in range(0, len(streams), most):
            share = slice(first, first + most)
            results[share] = self._run(streams[share], ages[share], seconds[share], timed)
        return results

    def close(self) -> None:
        """Free everything now. No call leaves work queued."""
        self._drop_graphs()
        vars(self).clear()  # pycuda frees an object with its last reference

    def _run(
        self, streams: Sequence[int], ages: Sequence[int], seconds: np.ndarray, timed: bool = False
    ) -> np.ndarray:
        count = len(streams)
        batch = next(size for size in self.batches if size >= count)
        for field, values in (("stream", streams), ("age", ages), ("samples", seconds)):
            self._rows[field][:count] = values
        self._rows["age"][count:batch] = 0
        try:
            if timed:
                self._queue(batch, self._device.mark)
            elif self._graphs:
                self._graphs[batch].launch()
            else:
                self._queue(batch)
        finally:  # after a failure too, or queued work would read the next rows
            self._device.stream.synchronize()
        return self._results[:count].copy()

    def _queue(self, batch: int, mark: Callable[[int], Any] = lambda number: None) -> None:
        """A whole decision as plain launches. `mark` is called around each of its stages."""
        device, at = self._device, self._addresses
        mark(0)
        device.cuda.memcpy_htod_async(at["rows"], self._rows[:batch], device.stream)
        mark(1)
        self._launch("stft", "stft", batch)
        self._launch("cut", "cuts", batch, at["inputs"])
        mark(2)
        for part, engine in self._engines[batch].items():
            engine.enqueue(batch, self._tensor_addresses[part], device.stream.handle)
            if part == TRUNK:
                self._launch("keep", "keeps", batch, at["outputs"])
                self._launch("cut", "feature cuts", batch, at["inputs"])
        mark(3)
        buffers = ("tables", "rows", "states", "outputs", "results")
        device.launch("fusion", (1, batch), [at[name] for name in buffers])
        mark(4)
        device.cuda.memcpy_dtoh_async(self._results[:batch], at["results"], device.stream)
        mark(5)

    def _launch(self, kernel: str, listed: str, batch: int, *more: int) -> None:
        """A block for each row and each item of one of the layout's lists."""
        at, (offset, count) = self._addresses, self._layout.lists[listed]
        addresses = (at["tables"], at["tables"] + 4 * offset, at["rows"], at["states"], *more)
        self._device.launch(kernel, (count, batch), addresses)

    def _capture_graphs(self) -> Optional[str]:
        """Keep the graphs only if each answers as plain launches do. Otherwise, say why not."""
        # These first runs also let TensorRT settle on its shapes, which it cannot in a capture.
        expected = [self._trial(batch) for batch in self.batches]
        fault: Optional[str] = "its answer differs from theirs"
        try:
            for batch in self.batches:
                queue = partial(self._queue, batch)
                self._graphs[batch] = CudaGraph(self._device.stream.handle, queue)
            if self._answers_are(expected):
                return None
        except (EdgeError, self._device.cuda.Error) as error:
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
            for batch, answers in zip(self.batches, expected)
        )

    def _trial(self, batch: int) -> np.ndarray:
        """The answers to noise. All memory is wiped first, so that no skipped work can hide."""
        device, count = self._device, min(batch, self._streams)
        for name, words in self._layout.words.items():
            device.cuda.memset_d32_async(self._addresses[name], 0, int(words), device.stream)
        self._results[:] = 0
        noise = np.random.RandomState(0).normal(0, 0.2, (_TRIAL_SECONDS, count, self._model.rate))
        ages = enumerate(noise, self._model.window_seconds)  # old enough for every level to vote
        return np.array([self._run(range(count), [age] * count, each) for age, each in ages])

    def _drop_graphs(self) -> None:
        while self._graphs:
            self._graphs.popitem()[1].close()
