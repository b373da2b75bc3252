"""Open a back end by name, or the fastest that works."""

import importlib
from contextlib import suppress
from functools import partial
from typing import Any, Callable, List, NamedTuple, Optional, Tuple

from edge.backends.base import Backend, BackendUnavailable, ModelUnsupported, Runner
from edge.backends.cuda.platform import probe_gpu
from edge.backends.tensorrt.cache import EnginesUnusable, engine_files, stored_speeds
from edge.errors import EdgeError
from edge.events import BACKEND, Status
from edge.models.base import AnyModel
from edge.models.rhythm import RhythmModel
from edge.models.scales import weights_hash

# As `auto` tries them. Each is imported only then, for its ...Backend or its ...Runner.
_CLASSES = {
    "tensorrt": ("edge.backends.tensorrt.backend", "TensorRt"),
    "native": ("edge.backends.native.backend", "Native"),
    "onnx": ("edge.backends.onnx.backend", "Onnx"),
    "reference": ("edge.backends.reference", "Reference"),
}
BACKENDS = ("auto", *_CLASSES)
CPU_BACKENDS = BACKENDS[2:]


class _GpuChoice(NamedTuple):
    wanted: bool
    why: Optional[str] = None  # for the user, if things then go as chosen


def open_backend(
    name: str, model: RhythmModel, streams: int = 1, precision: Optional[str] = None
) -> Tuple[Backend, List[str]]:
    """Return the back end, and what the user should hear about faster ones that `auto` passed over.

    A back end or a precision that is asked for by name is never swapped for another.
    """
    open_one = partial(_open, "Backend", (model, streams), precision)
    return _choose(name, model, streams, precision, open_one)


def open_runner(
    name: str, model: AnyModel, precision: Optional[str] = None
) -> Tuple[Runner, List[str]]:
    """As `open_backend`, for the networks alone."""
    return _choose(name, model, 1, precision, partial(_open, "Runner", (model,), precision))


def open_named(
    name: str, model: AnyModel, streams: int, precision: Optional[str] = None, **options: Any
) -> Runner:
    """The named back end as a `Backend` if it can stream this model, and else as a `Runner`."""
    role, arguments = ("Backend", (model, streams)) if model.streamed else ("Runner", (model,))
    return _open(role, arguments, precision, name, **options)


def open_on_cpu(model: AnyModel, streams: int) -> Runner:
    """As `open_named`, for the back end that `auto` takes when it passes over the GPU."""
    for name in CPU_BACKENDS[:-1]:
        with suppress(BackendUnavailable):
            return open_named(name, model, streams)
    return open_named(CPU_BACKENDS[-1], model, streams)


def _choose(
    name: str,
    model: AnyModel,
    streams: int,
    precision: Optional[str],
    open_one: Callable[[str], Any],
) -> Tuple[Any, List[str]]:
    if name not in BACKENDS:
        raise EdgeError(f"There is no back end {name!r}. Choose from: {', '.join(BACKENDS)}.")
    if name != "auto":
        return open_one(name), []
    reduced = precision not in (None, "fp32")
    gpu, refusals = _gpu_choice(model, streams, precision, reduced), {}
    for candidate in _CLASSES if gpu.wanted else CPU_BACKENDS:
        try:
            backend = open_one(candidate)
        except ModelUnsupported:
            continue
        except (BackendUnavailable, EnginesUnusable) as refusal:
            if reduced and isinstance(refusal, EnginesUnusable):
                raise  # these precisions are meant for the GPU, and it lacks only a build
            refusals[candidate] = str(refusal)
        else:
            if gpu.why and "tensorrt" not in refusals:
                backend.statuses.append(Status(0.0, BACKEND, gpu.why, warning=False))
            return backend, [refusals["tensorrt"]] if "tensorrt" in refusals else []
    raise BackendUnavailable(f"No back end here can run this. {' '.join(refusals.values())}")


def _gpu_choice(
    model: AnyModel, streams: int, precision: Optional[str], reduced: bool
) -> _GpuChoice:
    """`auto` wakes the driver only for one who has built engines, or asks for FP16 or INT8.

    It then follows the timings, and spares a GPU that lost them the memory that TensorRT takes.
    """
    if not (reduced or engine_files(model.name, "fp16") or engine_files(model.name, "fp32")):
        return _GpuChoice(False)
    gpu = probe_gpu().gpu
    if gpu is None:
        return _GpuChoice(not reduced)  # there are engines, so their GPU's loss is worth a warning
    precision = gpu.choose_precision(precision)
    if reduced or not engine_files(model.name, precision):
        return _GpuChoice(reduced)
    speeds = stored_speeds(model.name, precision, weights_hash(model), str(gpu))
    if speeds is None:
        return _GpuChoice(
            True,
            f"The engines of {model.name} were never timed, so the CPU may be faster. To find out, "
            "run 'ecg-edge build' with the same --model.",
        )
    if speeds.gpu_wins(streams):
        return _GpuChoice(True)
    return _GpuChoice(
        False,
        f"{model.name} runs on the CPU, which 'ecg-edge build' timed as faster than the GPU "
        f"({speeds.evidence(streams)}). --backend tensorrt overrules that.",
    )


def _open(
    role: str, arguments: Tuple[Any, ...], precision: Optional[str], name: str, **options: Any
) -> Any:
    module, prefix = _CLASSES[name]
    chosen = getattr(importlib.import_module(module), prefix + role)
    return chosen(*arguments, *([precision] if precision else []), **options)
