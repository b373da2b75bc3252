"""A model's engines on the GPU. Use them inside `gpu_context`."""

from typing import Any, Dict, List, Sequence, Tuple

import numpy as np

from edge.backends.onnx.export import INPUT, OUTPUT
from edge.backends.tensorrt.api import Engine, Runtime, Tensors
from edge.backends.tensorrt.plans import engine_tensors
from edge.models.base import AnyModel

# CU_STREAM_NON_BLOCKING. No other stream is ever used or waited for, since that would spoil the
# capture of a graph in another thread.
_NON_BLOCKING = 1


class Networks:
    """Loads engines and frees them, and holds the stream that all their work is queued on."""

    def __init__(self, cuda: Any, model: AnyModel, plans: Sequence[bytes]) -> None:
        self._cuda = cuda
        self._model = model
        self.plans = dict(zip(model.parts, plans))
        self._loaded: List[Engine] = []
        self._for_any_batch: Dict[int, Engine] = {}
        self._scratch: Dict[str, Tuple[np.ndarray, Any]] = {}
        self._runtime = Runtime()
        try:
            self.stream = cuda.Stream(_NON_BLOCKING)
            self._events = cuda.Event(), cuda.Event()
        except BaseException:
            self.close()
            raise

    def load(self, plan: bytes, tensors: Tensors) -> Engine:
        """A new engine, which lives until `close`."""
        self._loaded.append(Engine(self._runtime, plan, tensors))
        return self._loaded[-1]

    def forward(self, part: int, images: np.ndarray) -> Tuple[np.ndarray, float]:
        """One part's results, and the device's seconds for the network alone."""
        cuda, stream, (start, end) = self._cuda, self.stream, self._events
        network = self._model.parts[part]
        if part not in self._for_any_batch:
            self._for_any_batch[part] = self.load(self.plans[part], engine_tensors(network))
        pinned_images, source = self._buffers(INPUT, images.size)
        pinned_scores, target = self._buffers(OUTPUT, len(images) * network.output_size())
        pinned_images[:] = images.ravel()
        try:
            cuda.memcpy_htod_async(source, pinned_images, stream)
            start.record(stream)
            addresses = {INPUT: source, OUTPUT: target}
            self._for_any_batch[part].enqueue(len(images), addresses, stream.handle)
            end.record(stream)
            cuda.memcpy_dtoh_async(pinned_scores, target, stream)
        finally:
            stream.synchronize()
        return pinned_scores.reshape(len(images), -1).copy(), end.time_since(start) / 1000

    def close(self) -> None:
        """Free everything now, in the order that TensorRT needs. No call leaves work queued."""
        for engine in self._loaded:
            engine.close()
        self._runtime.close()
        vars(self).clear()  # pycuda frees an object with its last reference

    def _buffers(self, name: str, size: int) -> Tuple[np.ndarray, int]:
        """Pinned floats and a device address for as many. Both grow to the largest batch so far."""
        if name not in self._scratch or size > len(self._scratch[name][0]):
            pinned = self._cuda.pagelocked_empty(int(size), np.float32)
            self._scratch[name] = pinned, self._cuda.mem_alloc(int(pinned.nbytes))
        return self._scratch[name][0][:size], int(self._scratch[name][1])
