"""Open a back end by name, or the fastest that works."""

import importlib
from functools import partial
from typing import Any, Callable, List, Optional, Tuple

from edge.backends.base import Backend, BackendUnavailable, ModelUnsupported, Runner
from edge.engines.cache import EnginesUnusable, engine_files
from edge.engines.platform import probe_gpu
from edge.errors import EdgeError
from edge.models.base import AnyModel
from edge.models.rhythm import RhythmModel

# Fastest first. Each is imported only when it is tried, for its ...Backend or its ...Runner.
_CLASSES = {
    "tensorrt": ("edge.backends.tensorrt.backend", "TensorRt"),
    "native": ("edge.backends.native.backend", "Native"),
    "onnx": ("edge.backends.onnx", "Onnx"),
    "reference": ("edge.backends.reference", "Reference"),
}
BACKENDS = ("auto", *_CLASSES)


def open_backend(
    name: str, model: RhythmModel, streams: int = 1, precision: Optional[str] = None
) -> Tuple[Backend, List[str]]:
    """Return the back end, and what the user should hear about faster ones that `auto` passed over.

    A back end or a precision that is asked for by name is never swapped for another.
    """
    return _choose(name, model, precision, partial(_open, "Backend", (model, streams), precision))


def open_runner(
    name: str, model: AnyModel, precision: Optional[str] = None
) -> Tuple[Runner, List[str]]:
    """As `open_backend`, for the networks alone."""
    return _choose(name, model, precision, partial(_open, "Runner", (model,), precision))


def open_named(
    name: str, model: AnyModel, streams: int, precision: Optional[str] = None, **options: Any
) -> Runner:
    """The named back end as a `Backend` if it can stream this model, and else as a `Runner`."""
    role, arguments = ("Backend", (model, streams)) if model.streamed else ("Runner", (model,))
    return _open(role, arguments, precision, name, **options)


def _choose(
    name: str, model: AnyModel, precision: Optional[str], open_one: Callable[[str], Any]
) -> Tuple[Any, List[str]]:
    if name not in BACKENDS:
        raise EdgeError(f"There is no back end {name!r}. Choose from: {', '.join(BACKENDS)}.")
    if name != "auto":
        return open_one(name), []
    reduced = precision not in (None, "fp32")
    refusals = {}
    for candidate in _CLASSES:
        if candidate == "tensorrt" and not _gpu_is_wanted(model, precision, reduced):
            continue
        try:
            backend = open_one(candidate)
        except ModelUnsupported:
            continue
        except (BackendUnavailable, EnginesUnusable) as refusal:
            if reduced and isinstance(refusal, EnginesUnusable):
                raise  # these precisions are meant for the GPU, and it lacks only a build
            refusals[candidate] = str(refusal)
        else:
            # Extras are absent by choice, but every install should have the native kernels.
            missed = ("tensorrt",) if reduced else ("tensorrt", "native")
            return backend, [refusals[each] for each in missed if each in refusals]
    raise EdgeError(f"No back end here can run this. {' '.join(refusals.values())}")


def _gpu_is_wanted(model: AnyModel, precision: Optional[str], reduced: bool) -> bool:
    """`auto` wakes the driver only for one who has built engines, or asks for FP16 or INT8."""
    if not (reduced or engine_files(model.name, "fp16") or engine_files(model.name, "fp32")):
        return False
    gpu = probe_gpu().gpu
    if gpu is None:
        return not reduced  # there are engines, so the loss of their GPU is worth a warning
    return bool(engine_files(model.name, gpu.choose_precision(precision))) or reduced


def _open(
    role: str, arguments: Tuple[Any, ...], precision: Optional[str], name: str, **options: Any
) -> Any:
    module, prefix = _CLASSES[name]
    chosen = getattr(importlib.import_module(module), prefix + role)
    return chosen(*arguments, *([precision] if precision else []), **options)
