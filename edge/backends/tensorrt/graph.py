"""CUDA graphs, which pycuda lacks, straight from the driver. Use them inside `gpu_context`."""

import ctypes
from typing import Any, Callable

from edge.backends.cuda import platform
from edge.errors import EdgeError

# Only this thread's calls can spoil the capture, so other threads may go on using the GPU.
_CAPTURE_THREAD_LOCAL = 1
_FIRST_WITH_FLAGS = 11040  # the driver version that brought cuGraphInstantiateWithFlags


class CudaGraph:
    """All that `queue_work` puts on a stream, recorded once so that one launch repeats it.

    Nothing runs while it is recorded. Addresses and sizes are fixed from then on, but what lies at
    the addresses is read at each launch.
    """

    def __init__(self, stream_handle: int, queue_work: Callable[[], None]) -> None:
        self._driver = ctypes.CDLL(platform.DRIVER)
        self._stream = ctypes.c_void_p(stream_handle)
        self._executable, graph = ctypes.c_void_p(), ctypes.c_void_p()
        # Without its _v2, the symbol is CUDA 10.0's, which takes no mode.
        self._call("cuStreamBeginCapture_v2", self._stream, _CAPTURE_THREAD_LOCAL)
        try:
            try:
                queue_work()
            finally:  # or the stream would refuse all later work
                ended = self._driver.cuStreamEndCapture(self._stream, ctypes.byref(graph))
            self._check("cuStreamEndCapture", ended)
            self._instantiate(graph)
        finally:
            if graph:
                self._driver.cuGraphDestroy(graph)

    def launch(self) -> None:
        """Queue it on its stream."""
        self._call("cuGraphLaunch", self._executable, self._stream)

    def close(self) -> None:
        """Free it, before anything that it uses."""
        if self._executable:
            self._driver.cuGraphExecDestroy(self._executable)
            self._executable = ctypes.c_void_p()

    def _instantiate(self, graph: ctypes.c_void_p) -> None:
        version, target = ctypes.c_int(), ctypes.byref(self._executable)
        self._call("cuDriverGetVersion", ctypes.byref(version))
        if version.value >= _FIRST_WITH_FLAGS:
            self._call("cuGraphInstantiateWithFlags", target, graph, ctypes.c_ulonglong(0))
        else:
            self._call("cuGraphInstantiate", target, graph, None, None, ctypes.c_size_t(0))

    def _call(self, name: str, *arguments: Any) -> None:
        function = getattr(self._driver, name, None)
        if function is None:
            raise EdgeError(f"The NVIDIA driver has no {name}. Upgrade it.")
        self._check(name, function(*arguments))

    def _check(self, name: str, status: int) -> None:
        if status:
            text = ctypes.c_char_p()
            self._driver.cuGetErrorString(status, ctypes.byref(text))
            said = (text.value or b"unknown").decode("ascii", "replace")
            raise GraphFailed(name, f"{said} (CUDA error {status})")


class GraphFailed(EdgeError):
    """The driver refused. `said` holds the call and its own words."""

    def __init__(self, call: str, words: str) -> None:
        self.said = f"{call}: {words}"
        super().__init__(
            f"The GPU failed in {self.said}. Start again, and if it recurs, report it with the "
            "output of 'ecg-edge verify'."
        )
