"""Open a back end by name, or the fastest that works."""

import importlib
from typing import List, Optional, Tuple

from edge.backends.base import Backend, BackendUnavailable
from edge.errors import EdgeError
from edge.models.model import Model

# Fastest first. Each is imported only when it is tried.
_CLASSES = {
    "native": ("edge.backends.native.backend", "NativeBackend"),
    "onnx": ("edge.backends.onnx", "OnnxBackend"),
    "reference": ("edge.backends.reference", "ReferenceBackend"),
}
BACKENDS = ("auto", *_CLASSES)


def open_backend(
    name: str, model: Model, streams: int = 1, precision: Optional[str] = None
) -> Tuple[Backend, List[str]]:
    """Return the back end, and what the user should hear about faster ones that `auto` passed over.

    A back end or a precision that is asked for by name is never swapped for another.
    """
    if name not in BACKENDS:
        raise EdgeError(f"There is no back end {name!r}. Choose from: {', '.join(BACKENDS)}.")
    if name != "auto":
        return _open(name, model, streams, precision), []
    refusals = {}
    for candidate in _CLASSES:
        try:
            backend = _open(candidate, model, streams, precision)
        except BackendUnavailable as refusal:
            refusals[candidate] = str(refusal)
        else:
            # Extras are absent by choice, but every install should have the native kernels.
            lost_native = "native" in refusals and precision in (None, "fp32")
            return backend, [refusals["native"]] if lost_native else []
    raise EdgeError(f"No back end here can run this. {' '.join(refusals.values())}")


def _open(name: str, model: Model, streams: int, precision: Optional[str]) -> Backend:
    module, class_name = _CLASSES[name]
    backend_class = getattr(importlib.import_module(module), class_name)
    return backend_class(model, streams, precision or backend_class.precisions[0])
