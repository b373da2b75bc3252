"""The one CUDA context that building and running share. Use it only after a good `probe`."""

import ctypes
import importlib
import threading
from contextlib import contextmanager
from typing import Any, Iterator, List

from edge.errors import EdgeError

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
