"""Every call into TensorRT, and so every difference between its versions 8.0 to 11.

Versions are known by the names that they have. TensorRT mostly fails by returning None or
False and logging why, so each result is checked. Call all of this inside `gpu_context`.
"""

import importlib
from collections import deque
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any, Callable, Deque, Dict, Iterator, List, Mapping, NamedTuple, Optional, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.models.graph import Shape

Listener = Callable[[str, str], None]  # "warning" or "error", and the message

# A multiple of 64, so that each part of a larger batch starts on the 256 bytes that TensorRT needs.
LARGEST_BATCH = 64
# Engines have been wrong at some sizes only, so decisions use these few, and each one is checked.
BATCHES = (1, 8, LARGEST_BATCH)
_WORKSPACE = 256 << 20  # a Jetson's GPU shares its memory with everything else
# An engine that may use these loads them, which takes hundreds of MB and seconds on a Jetson.
_LIBRARIES = ("CUBLAS", "CUBLAS_LT", "CUDNN")
_errors: Deque[str] = deque(maxlen=8)
_listeners: List[Listener] = []


class Tensors(NamedTuple):
    """An engine's inputs and outputs by name, each with its shape after the batch axis."""

    inputs: Dict[str, Shape]
    outputs: Dict[str, Shape]
    any_batch: bool = True  # or else its graph fixes the batch at one
    halves: Tuple[str, ...] = ()  # those in FP16


class TensorRtError(EdgeError):
    """TensorRT refused. `said` holds its own words."""

    def __init__(self, action: str, said: str = "") -> None:
        logged = [_errors.popleft() for _ in range(len(_errors))]
        self.said = " ".join((said or "; ".join(logged) or "it gave no reason").split()).rstrip(".")
        super().__init__(
            f"TensorRT cannot {action}: {self.said}. Free some memory or try --precision fp32; "
            "--backend native needs no GPU."
        )


class LibrariesNeeded(TensorRtError):
    """A build failed without cuDNN and cuBLAS, and may succeed with them."""


class PlanRefused(TensorRtError):
    """A plan is not for this TensorRT or GPU."""


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Pass TensorRT's warnings and errors to `listener` meanwhile."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _tensorrt() -> Any:
    return importlib.import_module("tensorrt")


@lru_cache(maxsize=None)
def _logger(trt: Any) -> Any:
    """TensorRT keeps the first logger for the whole process, so there is one, and it never dies."""
    levels = trt.Logger.Severity  # 8.0 does not have them under ILogger
    words = {levels.INTERNAL_ERROR: "error", levels.ERROR: "error", levels.WARNING: "warning"}

    class Logger(trt.ILogger):
        def __init__(self) -> None:
            trt.ILogger.__init__(self)

        def log(self, severity: Any, msg: str) -> None:
            if words.get(severity) == "error":
                _errors.append(msg)
            for listener in _listeners if severity in words else ():
                with suppress(Exception):  # in TensorRT 8.2, one from here aborts the process
                    listener(words[severity], " ".join(msg.split()))

    return Logger()


def graph_precision(precision: str) -> str:
    """The precision of the ONNX graph that an engine of `precision` is built from.

    Up to TensorRT 10, a flag turns an FP32 graph into FP16. From 11 on, only the graph decides.
    """
    by_flag = precision == "fp16" and hasattr(_tensorrt().BuilderFlag, "FP16")
    return "fp32" if by_flag else precision


def plan_from_onnx(
    graph: bytes, tensors: Tensors, precision: str, timings: bytes, libraries: bool = False
) -> Tuple[bytes, bytes]:
    """Build one engine. Returns it, and the timing cache `timings` with what this build learnt."""
    trt = _tensorrt()
    _errors.clear()
    try:
        builder = trt.Builder(_logger(trt))
    except TypeError as error:  # how the bindings report a null pointer
        raise TensorRtError("start") from error
    # From 10 on every batch is explicit, and bit 0 has since been given another meaning.
    explicit = hasattr(trt.IExecutionContext, "execute_async_v2")
    flags = 1 << int(trt.NetworkDefinitionCreationFlag.EXPLICIT_BATCH) if explicit else 0
    network = builder.create_network(flags)
    parser = trt.OnnxParser(network, _logger(trt))  # it owns the weights until the build is over
    if not parser.parse(graph):
        said = "; ".join(parser.get_error(index).desc() for index in range(parser.num_errors))
        raise TensorRtError("read the ONNX graph", said)

    config = _configure(trt, builder, precision)
    left_out = not libraries and _leave_out_libraries(trt, config)
    if tensors.any_batch:
        profile = builder.create_optimization_profile()
        # Tuned for one image, since one stream is the usual load and the one whose delay is felt.
        for name, shape in tensors.inputs.items():
            profile.set_shape(name, (1, *shape), (1, *shape), (LARGEST_BATCH, *shape))
        if config.add_optimization_profile(profile) < 0:
            raise TensorRtError("take the batch profile")
    cache = config.create_timing_cache(timings)
    if cache is None or not config.set_timing_cache(cache, False):
        _errors.clear()  # timings from another GPU or driver cost only time
        cache = config.create_timing_cache(b"")
        config.set_timing_cache(cache, False)
    plan = builder.build_serialized_network(network, config)
    if plan is None:
        raise (LibrariesNeeded if left_out else TensorRtError)("build the engine")
    return bytes(memoryview(plan)), bytes(memoryview(cache.serialize()))


def _configure(trt: Any, builder: Any, precision: str) -> Any:
    config = builder.create_builder_config()
    if hasattr(config, "set_memory_pool_limit"):
        config.set_memory_pool_limit(trt.MemoryPoolType.WORKSPACE, _WORKSPACE)
    else:
        config.max_workspace_size = _WORKSPACE
    # From Ampere on, "FP32" would otherwise keep only ten bits of each factor.
    config.clear_flag(trt.BuilderFlag.TF32)
    if precision != "fp32" and hasattr(trt.BuilderFlag, precision.upper()):
        config.set_flag(getattr(trt.BuilderFlag, precision.upper()))
    return config


def _leave_out_libraries(trt: Any, config: Any) -> bool:
    """Whether there were any to leave out: from 10 on, they are off or gone."""
    sources = [getattr(trt.TacticSource, name, None) for name in _LIBRARIES]
    offered = config.get_tactic_sources()
    own = offered & ~sum(1 << int(source) for source in sources if source is not None)
    return own != offered and config.set_tactic_sources(own)


class Runtime:
    """Loads plans. It holds the only reference, so that no traceback can delay the freeing."""

    def __init__(self) -> None:
        trt = _tensorrt()
        _errors.clear()
        try:
            self._runtime = trt.Runtime(_logger(trt))
        except TypeError as error:
            raise TensorRtError("start") from error

    def load(self, plan: bytes) -> Any:
        """TensorRT's engine for `plan`."""
        engine = self._runtime.deserialize_cuda_engine(plan)
        if engine is None:
            raise PlanRefused("load the engine")
        return engine

    def close(self) -> None:
        """Free it, after each `Engine` that it loaded."""
        self._runtime = None


class Engine:
    """One network's engine, which reads and writes device memory.

    It has one execution context, since before 8.6 no two may share a range of batches.
    """

    def __init__(self, runtime: Runtime, plan: bytes, tensors: Tensors) -> None:
        self._tensors = tensors
        shapes = {**tensors.inputs, **tensors.outputs}
        self._row_bytes = {
            name: (2 if name in tensors.halves else 4) * int(np.prod(shape))
            for name, shape in shapes.items()
        }
        self._batch: Optional[int] = None
        self._engine = runtime.load(plan)
        self._context = self._engine.create_execution_context()
        if self._context is None:
            self.close()
            raise TensorRtError("make room for the engine")
        self._by_name = hasattr(self._context, "execute_async_v3")
        if not self._by_name:
            self._indices = {name: self._engine.get_binding_index(name) for name in shapes}

    def enqueue(self, batch: int, addresses: Mapping[str, int], stream: int) -> None:
        """Queue the network on a stream's handle, with each tensor at its device address."""
        for first in range(0, batch, LARGEST_BATCH):
            self._set_batch(min(batch - first, LARGEST_BATCH))
            at = {name: addresses[name] + first * size for name, size in self._row_bytes.items()}
            if not self._execute(at, stream):
                raise TensorRtError("run the engine")

    def close(self) -> None:
        """Free the execution context, and only then its engine."""
        self._context = None
        self._engine = None

    def _set_batch(self, batch: int) -> None:
        if batch == self._batch:
            return
        self._batch = None
        inputs, outputs, any_batch, _ = self._tensors
        taken = not any_batch or all(self._set_shape(x, (batch, *inputs[x])) for x in inputs)
        # Buffers are sized from the model, so the engine must not write anything else.
        if not taken or any(self._shape_of(x) != (batch, *outputs[x]) for x in outputs):
            raise TensorRtError(f"take a batch of {batch}")
        self._batch = batch

    def _set_shape(self, name: str, shape: Shape) -> bool:
        if self._by_name:
            return self._context.set_input_shape(name, shape)
        return self._context.set_binding_shape(self._indices[name], shape)

    def _shape_of(self, name: str) -> Shape:
        if self._by_name:
            return tuple(self._context.get_tensor_shape(name))
        return tuple(self._context.get_binding_shape(self._indices[name]))

    def _execute(self, addresses: Mapping[str, int], stream: int) -> bool:
        if self._by_name:
            placed = all(self._context.set_tensor_address(*each) for each in addresses.items())
            return placed and self._context.execute_async_v3(stream)
        bindings = [addresses[name] for name in sorted(addresses, key=self._indices.__getitem__)]
        return self._context.execute_async_v2(bindings, stream)
