"""The registry of back ends. Open one by name, or the fastest that works."""

import importlib
from contextlib import suppress
from functools import partial
from typing import Any, Callable, Dict, List, NamedTuple, Optional, Sequence, Tuple

from edge.backends.base import Backend, BackendUnavailable, ModelUnsupported, Runner
from edge.backends.cache import EngineKey, EnginesUnusable, engine_files, stored_speeds
from edge.backends.cuda.platform import probe_gpu
from edge.backends.speeds import Speed
from edge.errors import EdgeError
from edge.events import BACKEND, Status
from edge.models.base import AnyModel
from edge.models.rhythm import RhythmModel
from edge.models.scales import weights_hash


class _Entry(NamedTuple):
    module: str  # imported on first use
    prefix: str  # of its classes ...Runner and ...Backend
    on_gpu: bool = False  # then its runner is a `GpuRunner`


# Every command knows the back ends from this table, in the order in which `auto` tries them.
_REGISTRY = {
    "cuda": _Entry("edge.backends.cuda.backend", "Cuda", on_gpu=True),
    "tensorrt": _Entry("edge.backends.tensorrt.backend", "TensorRt", on_gpu=True),
    "native": _Entry("edge.backends.native.backend", "Native"),
    "onnx": _Entry("edge.backends.onnx.backend", "Onnx"),
    "reference": _Entry("edge.backends.reference", "Reference"),
}
BACKENDS = ("auto", *_REGISTRY)
GPU_BACKENDS = tuple(name for name, entry in _REGISTRY.items() if entry.on_gpu)
CPU_BACKENDS = tuple(name for name, entry in _REGISTRY.items() if not entry.on_gpu)


class _GpuChoice(NamedTuple):
    backends: Sequence[str] = ()  # to try before the CPU's
    warnings: Sequence[str] = ()  # for the user, if the CPU is then taken
    reason: Optional[str] = None  # the same, where nothing is amiss


def backend_class(name: str, role: str = "Runner") -> Any:
    """The named back end's `Runner`, or its `Backend`."""
    entry = _REGISTRY[name]
    return getattr(importlib.import_module(entry.module), entry.prefix + role)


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
    for candidate in (*gpu.backends, *CPU_BACKENDS):
        try:
            backend = open_one(candidate)
        except ModelUnsupported:
            continue
        except (BackendUnavailable, EnginesUnusable) as refusal:
            if reduced and isinstance(refusal, EnginesUnusable):
                raise  # these precisions are meant for the GPU, and it lacks only a build
            refusals[candidate] = str(refusal)
            continue
        if candidate in GPU_BACKENDS:
            return backend, []
        if gpu.reason:
            backend.statuses.append(Status(0.0, BACKEND, gpu.reason, warning=False))
        warnings = (*gpu.warnings, *(refusals[x] for x in gpu.backends if x in refusals))
        return backend, list(dict.fromkeys(warnings))
    causes = " ".join(dict.fromkeys(refusals.values()))
    raise BackendUnavailable(f"No back end here can run this. {causes}")


def _gpu_choice(
    model: AnyModel, streams: int, precision: Optional[str], reduced: bool
) -> _GpuChoice:
    """`auto` wakes the driver only for one who has run `build`, or asks for FP16 or INT8.

    It then follows the timings, and spares a GPU that lost them the memory that it would take.
    """
    if not (reduced or engine_files(model.name, "fp16") or engine_files(model.name, "fp32")):
        return _GpuChoice()
    gpu = probe_gpu().gpu
    if gpu is None:  # after a build, the GPU's loss is worth a warning
        return _GpuChoice(() if reduced else GPU_BACKENDS)
    rows: Dict[str, Speed] = {}
    stale, weights = [], weights_hash(model)
    for name in GPU_BACKENDS:
        wanted = precision or backend_class(name).default_precision(gpu)
        try:
            speeds = stored_speeds(EngineKey(name, model.name, wanted, weights, str(gpu)))
            rows.update({name: speeds.deciding_row(streams)} if speeds else {})
        except EnginesUnusable as unusable:
            stale.append(str(unusable))
    timed = sorted(rows, key=lambda name: rows[name].gpu_ms)
    if reduced:
        able = [name for name in GPU_BACKENDS if precision in backend_class(name).precisions]
        return _GpuChoice(list(dict.fromkeys([*timed, *able])))
    winners = [name for name in timed if rows[name].gpu_ms < rows[name].cpu_ms]
    if winners or not timed:
        return _GpuChoice(winners, stale)
    return _GpuChoice(
        reason=f"{model.name} runs on the CPU, which 'ecg-edge build' timed as faster than the GPU "
        f"({rows[timed[0]]}). --backend {timed[0]} overrules that."
    )


def _open(
    role: str, arguments: Tuple[Any, ...], precision: Optional[str], name: str, **options: Any
) -> Any:
    return backend_class(name, role)(*arguments, *([precision] if precision else []), **options)
