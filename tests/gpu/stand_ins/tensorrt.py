"""A stand-in for the TensorRT of STAND_IN_TENSORRT, which runs its engines in ONNX Runtime.

It has only the names that its version has, and test_bindings.py holds them to the real ones. As the
real one does, it fails by logging and returning None or False. STAND_IN_FAULT makes it fail.
"""

import ctypes
import enum
import functools
import os
import pickle
import signal
import sys
import weakref

import numpy as np
import onnx.numpy_helper

from edge.backends.onnx.backend import open_session
from tests.gpu.tensorrt_rules import broken_rules

__version__ = os.environ["STAND_IN_TENSORRT"]
_VERSION = tuple(map(int, __version__.split(".")[:2]))
_BY_INDEX, _BY_NAME, _TYPED = _VERSION < (10,), _VERSION >= (8, 5), _VERSION >= (11,)
_Work = ctypes.CFUNCTYPE(ctypes.c_int)
_with_libraries = []  # for each build, whether it could use cuDNN or cuBLAS
_builds = []  # (precision of the arithmetic, bytes of timing cache that it began with)
_misuses = []
_loggers = []
_queued = []  # callbacks, which must live until the driver has called them

BuilderFlag = enum.IntEnum("BuilderFlag", "TF32" if _TYPED else "FP16 INT8 TF32", start=0)
NetworkDefinitionCreationFlag = enum.IntEnum(
    "NetworkDefinitionCreationFlag",
    ["EXPLICIT_BATCH"] * (not _TYPED) + ["STRONGLY_TYPED"] * (not _BY_INDEX),
    start=0,
)
TacticSource = enum.IntEnum(
    "TacticSource",
    ["CUBLAS", "CUBLAS_LT", "CUDNN"] * (not _TYPED) + ["EDGE_MASK_CONVOLUTIONS"] * _BY_NAME,
    start=0,
)
_LIBRARIES = 0 if _TYPED else 0b111
_Severity = enum.IntEnum("Severity", "INTERNAL_ERROR ERROR WARNING INFO VERBOSE", start=0)
if _BY_NAME:
    MemoryPoolType = enum.IntEnum("MemoryPoolType", "WORKSPACE", start=0)


@functools.lru_cache(maxsize=None)
def _driver():
    return ctypes.CDLL("libnogpu.so")


def _fault(name):
    return os.environ.get("STAND_IN_FAULT") == name


def _log(severity, message):
    try:
        _loggers[0]().log(severity, message)
    except Exception as error:
        _misuse(f"the logger raised {error!r}")


def _fail(message, result=None):
    _log(_Severity.WARNING, "a warning that explains nothing")
    _log(_Severity.ERROR, message)
    return result


def _misuse(message):
    """What would crash the real one."""
    _misuses.append(message)
    print(f"TensorRT misused: {message}", file=sys.stderr)


class _OnDevice:
    def __init__(self, parent=None):
        self._parent = parent and weakref.ref(parent)
        self._check("made")

    def __del__(self):
        self._check("freed")

    def _check(self, event):
        if not _driver().stand_in_depth():
            _misuse(f"{type(self).__name__} {event} with no CUDA context")
        if self._parent and self._parent() is None:
            _misuse(f"{type(self).__name__} outlived what made it")


class ILogger:
    if _VERSION >= (8, 2):
        Severity = _Severity

    def __init__(self):
        _loggers.append(weakref.ref(self))  # only the first is ever used

    def log(self, severity, msg):
        raise NotImplementedError


class Logger(ILogger):
    Severity = _Severity


class INetworkDefinition:
    def __init__(self, flags):
        self._flags, self._parser = flags, None


class ParserError:
    def __init__(self, text):
        self._text = text

    def desc(self):
        return self._text


class OnnxParser:
    def __init__(self, network, logger):
        self._network, self._errors = network, []

    @property
    def num_errors(self):
        return len(self._errors)

    def get_error(self, index):
        return ParserError(self._errors[index])

    def parse(self, model):
        self._graph = onnx.load_from_string(model)
        self._errors = ["No importer registered"] if _fault("parse") else broken_rules(self._graph)
        if _BY_INDEX and not self._network._flags & 1:
            self._errors.append("This parser only supports networks with an explicit batch")
        if any(each.data_type == onnx.TensorProto.INT64 for each in self._graph.graph.initializer):
            _log(_Severity.WARNING, "Your ONNX model has been generated with INT64 weights.")
        self._network._parser = weakref.ref(self)
        return not self._errors


class IOptimizationProfile:
    def __init__(self):
        self._shapes = {}

    def set_shape(self, input, min, opt, max):
        assert min[1:] == opt[1:] == max[1:] and 0 < min[0] <= opt[0] <= max[0]
        self._shapes[input] = (min, max)


class ITimingCache:
    def __init__(self, content):
        self._content = bytes(content)

    def serialize(self):
        return memoryview(self._content)


class IBuilderConfig:
    __slots__ = ("_cache", "_flags", "_profile", "_sources", "_workspace")

    def __init__(self):
        self._flags, self._workspace = {BuilderFlag.TF32}, 0
        self._profile = self._cache = None
        self._sources = sum(1 << each for each in TacticSource) & ~(0 if _BY_INDEX else _LIBRARIES)

    def get_tactic_sources(self):
        return self._sources

    def set_tactic_sources(self, tactic_sources):
        self._sources = tactic_sources
        return tactic_sources >= 0

    def set_flag(self, flag):
        self._flags.add(flag)

    def clear_flag(self, flag):
        self._flags.discard(flag)

    def add_optimization_profile(self, profile):
        self._profile = profile
        return 0

    def create_timing_cache(self, serialized_timing_cache):
        return ITimingCache(serialized_timing_cache)

    def set_timing_cache(self, cache, ignore_mismatch):
        if cache._content and _fault("timings"):
            return _fail("Timing cache header mismatch", False)
        self._cache = weakref.ref(cache)
        return True

    def _set_workspace(self, size):
        self._workspace = size

    if _BY_INDEX:
        max_workspace_size = property(None, _set_workspace)
    if _BY_NAME:

        def set_memory_pool_limit(self, pool, pool_size):
            self._set_workspace(pool_size)


class Builder:
    def __init__(self, logger):
        if not _driver().stand_in_depth():
            _misuse("Builder made with no CUDA context")

    def create_network(self, flags):
        return INetworkDefinition(flags)

    def create_builder_config(self):
        return IBuilderConfig()

    def create_optimization_profile(self):
        return IOptimizationProfile()

    def build_serialized_network(self, network, config):
        graph, flags = network._parser()._graph, {flag.name for flag in config._flags}
        quantised = any(node.op_type == "QuantizeLinear" for node in graph.graph.node)
        half = any(each.data_type == onnx.TensorProto.FLOAT16 for each in graph.graph.initializer)
        libraries = bool(config._sources & _LIBRARIES)
        _log(_Severity.INFO, "[MemUsageChange] Init builder")
        if _fault("crash") and "FP16" in flags:
            os.kill(os.getpid(), signal.SIGKILL)  # as when memory runs out
        if _fault("build") or not config._workspace or (_fault("tactics") and not libraries):
            return _fail("10: Could not find any implementation for node layer1.")
        needs_cudnn = {"MaxPool", "AveragePool", "Softmax"} if _VERSION < (8, 4) else set()
        if not libraries and any(node.op_type in needs_cudnn for node in graph.graph.node):
            return _fail("10: Could not find any implementation for node pool.")
        ranges = dict(config._profile._shapes if config._profile else {})
        for each in graph.graph.input:
            shape = tuple(size.dim_value for size in each.type.tensor_type.shape.dim)
            if not shape[0] and each.name not in ranges:
                return _fail("4: Network has dynamic inputs, but no optimization profile")
            if shape[0] and ranges.setdefault(each.name, (shape, shape)) != (shape, shape):
                return _fail("4: A static input's dimensions differ from the profile's")
        if not _TYPED and (quantised != ("INT8" in flags) or (half and "FP16" not in flags)):
            return _fail("4: The precision of the network is not configured in the builder")
        if quantised and os.environ["STAND_IN_GPU"].split()[0] in ("53", "62"):
            return _fail("9: Networks with Q/DQ layers need INT8 hardware")
        if "FP16" in flags:
            for each in (x for x in graph.graph.initializer if x.data_type == x.FLOAT):
                rounded = onnx.numpy_helper.to_array(each).astype(np.float16).astype(np.float32)
                each.CopyFrom(onnx.numpy_helper.from_array(rounded, each.name))
        arithmetic = "fp16" if half or "FP16" in flags else "tf32" if "TF32" in flags else "fp32"
        _builds.append(("int8" if quantised else arithmetic, len(config._cache()._content)))
        _with_libraries.append(libraries)
        config._cache()._content += b"."
        plan = (_target(), graph.SerializeToString(), ranges)
        return memoryview(pickle.dumps(plan))


def _target():
    return __version__, os.environ["STAND_IN_GPU"]


class Runtime(_OnDevice):
    def __init__(self, logger):
        super().__init__()

    def deserialize_cuda_engine(self, serialized_engine):
        target, graph, shapes = pickle.loads(serialized_engine)
        if target != _target():
            return _fail("6: The engine plan file is generated on an incompatible device")
        return ICudaEngine(self, graph, shapes)


class ICudaEngine(_OnDevice):
    def __init__(self, runtime, graph, shapes):
        super().__init__(runtime)
        self._session, self._ranges = open_session(onnx.load_from_string(graph)), shapes
        self._outputs = {each.name: each.shape[1:] for each in self._session.get_outputs()}
        ends = (*self._session.get_inputs(), *self._session.get_outputs())
        self._halves = {each.name for each in ends if each.type == "tensor(float16)"}
        # Nothing promises the order of the bindings.
        self._names = sorted([*shapes, *self._outputs], reverse=True)
        self._contexts = weakref.WeakSet()

    def create_execution_context(self):
        if _fault("context"):
            return _fail("2: OutOfMemory")
        if self._contexts and _VERSION < (8, 6):
            return _fail("Profile 0 has been chosen by another IExecutionContext")
        context = IExecutionContext(self)
        self._contexts.add(context)
        return context

    if _BY_INDEX:

        def get_binding_index(self, name):
            return self._names.index(name) if name in self._names else -1


class IExecutionContext(_OnDevice):
    """What is captured from it is void once its shapes or addresses change, or it is freed."""

    def __init__(self, engine):
        super().__init__(engine)
        self._shapes = {
            name: most for name, (least, most) in engine._ranges.items() if least == most
        }
        self._addresses, self._last_run = {}, None

    def _set_shape(self, name, shape):
        least, most = self._parent()._ranges.get(name, ((), ()))
        if not least or shape[1:] != least[1:] or not least[0] <= shape[0] <= most[0]:
            return _fail("3: The shape does not satisfy any optimization profile", False)
        self._shapes[name] = tuple(shape)
        return True

    def _shape_of(self, name):
        if name in self._shapes:
            return self._shapes[name]
        batches = {self._shapes.get(each, (-1,))[0] for each in self._parent()._ranges}
        *sizes, last = self._parent()._outputs[name]
        return (batches.pop() if len(batches) == 1 else -1, *sizes, last + _fault("shape"))

    def _views(self, addresses):
        """Each tensor's device memory as an array, or None if any lies outside an allocation."""
        views = {}
        for name, address in addresses.items():
            shape = self._shape_of(name)
            kind = np.dtype("f2" if name in self._parent()._halves else "f4")
            size = int(np.prod(shape)) * kind.itemsize
            if address % 256 or not _driver().stand_in_holds(
                *map(ctypes.c_size_t, (address, size))
            ):
                return None
            content = (ctypes.c_char * size).from_address(address)
            views[name] = np.frombuffer(content, kind).reshape(shape)
        return views

    def _enqueue(self, addresses, stream):
        engine, driver, stream = self._parent(), _driver(), ctypes.c_void_p(stream)
        if set(self._shapes) != set(engine._ranges) or set(addresses) != set(engine._names):
            return _fail("3: Not all shapes and addresses are specified", False)
        views = self._views(addresses)
        if views is None:
            return _fail("1: Cuda Runtime (an illegal memory access was encountered)", False)
        settings, captured = (dict(self._shapes), dict(addresses)), driver.stand_in_captures(stream)
        # A run with new shapes has work to catch up on, which no capture allows.
        if captured and (
            _fault("capture") or not self._last_run or self._last_run[0] != settings[0]
        ):
            driver.stand_in_spoil_capture()
            return _fail(
                "1: Cuda Runtime (operation not permitted when stream is capturing)", False
            )
        self._last_run = settings
        context, session, outputs = weakref.ref(self), engine._session, list(engine._outputs)

        def run():
            if captured and (context() is None or context()._last_run != settings):
                _misuse("a graph ran after its execution context had changed")
                return False
            results = session.run(outputs, {name: views[name] for name in settings[0]})
            for name, values in zip(outputs, results):
                views[name][:] = np.roll(
                    values, _fault("wrong") or _fault(f"batch {len(values)}"), axis=1
                )
            if _fault("nan"):
                views[outputs[0]].flat[0] = np.nan
            return True

        _queued.append(_Work(run))
        if _fault("execute") or driver.stand_in_enqueue(stream, _queued[-1]):
            return _fail("1: Cuda Runtime (invalid resource handle)", False)
        return True

    if _BY_INDEX:

        def set_binding_shape(self, binding, shape):
            return self._set_shape(self._parent()._names[binding], shape)

        def get_binding_shape(self, binding):
            return self._shape_of(self._parent()._names[binding])

        def execute_async_v2(self, bindings, stream_handle):
            return self._enqueue(dict(zip(self._parent()._names, bindings)), stream_handle)

    if _BY_NAME:

        def set_input_shape(self, name, shape):
            return self._set_shape(name, shape)

        def get_tensor_shape(self, name):
            return self._shape_of(name)

        def set_tensor_address(self, name, memory):
            self._addresses[name] = memory
            return name in self._parent()._names

        def execute_async_v3(self, stream_handle):
            return self._enqueue(self._addresses, stream_handle)
