"""A model's engines on the GPU. Use them inside `gpu_context`."""

from typing import Any, Dict, Sequence, Tuple

import numpy as np

from edge.engines.tensorrt_api import Engine, Runtime
from edge.models.base import AnyModel


class Networks:
    """An engine for each part, and the stream that all their work is queued on."""

    def __init__(self, cuda: Any, model: AnyModel, plans: Sequence[bytes]) -> None:
        self._cuda = cuda
        self._model = model
        self.engines: Dict[int, Engine] = {}
        self._runtime = Runtime()
        self._memory: Dict[str, Any] = {}
        self._scratch_bytes: Dict[str, int] = {}
        try:
            self.stream = cuda.Stream()
            self._events = cuda.Event(), cuda.Event()
            for plan, (part, network) in zip(plans, model.parts.items()):
                shape, size = network.input_shape, network.output_size()
                self.engines[part] = Engine(self._runtime, plan, shape, size)
                # A first run loads code and allocates. No live decision should wait for that.
                self.forward(part, np.zeros((1, *shape), np.float32))
        except BaseException:
            self.close()
            raise

    def forward(self, part: int, images: np.ndarray) -> Tuple[np.ndarray, float]:
        """One part's results, and the device's seconds for the network alone."""
        cuda, stream, (start, end) = self._cuda, self.stream, self._events
        scores = np.empty((len(images), self._model.parts[part].output_size()), np.float32)
        source, target = self._scratch("input", images), self._scratch("output", scores)
        cuda.memcpy_htod(source, images)
        # A copy from pageable memory may return before it lands, and is no part of the time.
        cuda.Context.synchronize()
        try:
            start.record(stream)
            self.engines[part].enqueue(len(images), source, target, stream.handle)
            end.record(stream)
        finally:
            stream.synchronize()
        cuda.memcpy_dtoh(scores, target)
        return scores, end.time_since(start) / 1000

    def close(self) -> None:
        """Free everything now, in the order that TensorRT needs. No call leaves work queued."""
        for engine in self.engines.values():
            engine.close()
        self._runtime.close()
        vars(self).clear()  # pycuda frees an object with its last reference

    def _scratch(self, name: str, like: np.ndarray) -> int:
        """The address of a buffer for `forward`, which grows to the largest batch so far."""
        if like.nbytes > self._scratch_bytes.get(name, 0):
            self._memory[name] = self._cuda.mem_alloc(int(like.nbytes))
            self._scratch_bytes[name] = like.nbytes
        return int(self._memory[name])
