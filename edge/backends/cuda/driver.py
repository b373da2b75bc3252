"""The one CUDA context, and our work in it, through pycuda. Use it only after a good `probe`."""

import ctypes
import importlib
import threading
from contextlib import contextmanager
from typing import Any, Callable, Dict, Iterator, List, Sequence, Tuple

import numpy as np

from edge.errors import EdgeError

THREADS = 256  # of every block, as in signal.cuh
# CU_STREAM_NON_BLOCKING. No other stream is ever used or waited for, since that would spoil the
# capture of a graph in another thread.
_NON_BLOCKING = 1
_MOST_MARKS = 6

_lock = threading.Lock()
# The primary context is the one that TensorRT itself takes. It is kept until the process ends,
# so that nothing can outlive it.
_primary: List[Any] = []


@contextmanager
def gpu_context() -> Iterator[Any]:
    """Make the GPU current in this thread, and give `pycuda.driver`. Its errors become ours."""
    cuda = importlib.import_module("pycuda.driver")
    try:
        with _lock:
            if not _primary:
                cuda.init()
                _primary.append(cuda.Device(0).retain_primary_context())
                # pycuda's destructor would call cuCtxDetach, which is not for a primary context.
                ctypes.pythonapi.Py_IncRef(ctypes.py_object(_primary[0]))
        _primary[0].push()
        try:
            yield cuda
        finally:
            cuda.Context.pop()  # pycuda aborts a thread that ends with a context pushed
    except cuda.Error as error:
        remedy = (
            "Close other programs that use it"
            if isinstance(error, cuda.MemoryError)
            else "Start again, and if it recurs, report it with the output of 'ecg-edge verify'"
        )
        raise EdgeError(f"The GPU failed: {' '.join(str(error).split())}. {remedy}.") from error


class Device:
    """A stream, and the memory and kernels that its work uses. Use it inside `gpu_context`.

    No call leaves work queued but `launch` and `mark`.
    """

    def __init__(self, cuda: Any) -> None:
        self.cuda, self.stream = cuda, cuda.Stream(_NON_BLOCKING)
        self._events = [cuda.Event() for _ in range(_MOST_MARKS)]
        self._memory: List[Any] = []
        self._scratch: Dict[str, Tuple[int, Any]] = {}
        self._kernels: Dict[str, Any] = {}

    def allocate(self, words: int) -> int:
        """The address of so many 4-byte words, which last until `close`."""
        self._memory.append(self.cuda.mem_alloc(4 * max(int(words), 1)))  # it refuses 0
        return int(self._memory[-1])

    def upload(self, words: np.ndarray) -> int:
        """The address of a copy."""
        address, pinned = self.allocate(words.size), self.cuda.pagelocked_empty_like(words)
        pinned[:] = words
        self.cuda.memcpy_htod_async(address, pinned, self.stream)
        self.stream.synchronize()
        return address

    def pinned(self, rows: int, row: np.dtype) -> np.ndarray:
        """Below compute capability 7.2 the CPU does not cache it, so touch each byte only once."""
        content = self.cuda.pagelocked_empty(int(rows) * row.itemsize, np.uint8)
        return np.ndarray((rows,), row, content)

    def scratch(self, name: str, words: int, pinned: bool = False) -> Any:
        """Memory that grows to the largest request so far: an address, or else pinned floats."""
        if words > self._scratch.get(name, (0,))[0]:
            cuda, words = self.cuda, int(words)
            new = cuda.pagelocked_empty(words, "f4") if pinned else cuda.mem_alloc(4 * words)
            self._scratch[name] = words, new
        memory = self._scratch[name][1]
        return memory[:words] if pinned else int(memory)

    def load(self, cubin: bytes) -> None:
        self._module = self.cuda.module_from_buffer(cubin)

    def launch(
        self, kernel: str, grid: Tuple[int, int], addresses: Sequence[int], shared_bytes: int = 0
    ) -> None:
        if kernel not in self._kernels:
            self._kernels[kernel] = self._module.get_function(kernel).prepare("P" * len(addresses))
        self._kernels[kernel].prepared_async_call(
            grid, (THREADS, 1, 1), self.stream, *addresses, shared_size=shared_bytes
        )

    def mark(self, number: int) -> None:
        """Queue a reading of the device's clock."""
        self._events[number].record(self.stream)

    def intervals(self, marks: int) -> List[float]:
        """The seconds between each two of the first `marks`."""
        return [b.time_since(a) / 1000 for a, b in zip(self._events, self._events[1:marks])]

    def round_trip(
        self, images: np.ndarray, size: int, queue: Callable[[int, int], None]
    ) -> np.ndarray:
        """Upload a batch, `queue` work from its address to another, and fetch `size` values each.

        The work lies between the first two marks.
        """
        words = len(images) * size
        source, target = self.scratch("images", images.size), self.scratch("results", words)
        sent, fetched = (
            self.scratch("sent", images.size, True),
            self.scratch("fetched", words, True),
        )
        sent[:] = images.ravel()
        try:
            self.cuda.memcpy_htod_async(source, sent, self.stream)
            self.mark(0)
            queue(source, target)
            self.mark(1)
            self.cuda.memcpy_dtoh_async(fetched, target, self.stream)
        finally:
            self.stream.synchronize()
        return fetched.reshape(len(images), size).copy()

    def close(self) -> None:
        vars(self).clear()  # pycuda frees an object with its last reference
