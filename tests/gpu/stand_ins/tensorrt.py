"""A stand-in for the TensorRT of STAND_IN_TENSORRT, which runs its engines in ONNX Runtime.

It has only the names that its version has, and test_bindings.py holds them to the real ones. As the
real one does, it fails by logging and returning None or False. STAND_IN_FAULT makes it fail.
"""

import ctypes
import enum
import os
import pickle
import sys
import weakref

import numpy as np
import onnx.numpy_helper

from edge.backends.onnx import open_session
from tests.engines.tensorrt_rules import broken_rules

__version__ = os.environ["STAND_IN_TENSORRT"]
_VERSION = tuple(map(int, __version__.split(".")[:2]))
_BY_INDEX, _BY_NAME, _TYPED = _VERSION < (10,), _VERSION >= (8, 5), _VERSION >= (11,)
_Work = ctypes.CFUNCTYPE(ctypes.c_int)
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
if _BY_NAME:
    MemoryPoolType = enum.IntEnum("MemoryPoolType", "WORKSPACE", start=0)


def _driver():
    return ctypes.CDLL("libnogpu.so")


def _fault(name):
    return os.environ.get("STAND_IN_FAULT") == name


def _fail(message, result=None):
    _loggers[0]().log(ILogger.Severity.WARNING, "a warning that explains nothing")
    _loggers[0]().log(ILogger.Severity.ERROR, message)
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
    Severity = enum.IntEnum("Severity", "INTERNAL_ERROR ERROR WARNING INFO VERBOSE", start=0)

    def __init__(self):
        _loggers.append(weakref.ref(self))  # only the first is ever used

    def log(self, severity, msg):
        raise NotImplementedError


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
        self._network._parser = weakref.ref(self)
        return not self._errors


class IOptimizationProfile:
    def set_shape(self, input, min, opt, max):
        assert min[1:] == opt[1:] == max[1:] and 0 < min[0] <= opt[0] <= max[0]
        self._shapes = {input: (min, max)}


class ITimingCache:
    def __init__(self, content):
        self._content = bytes(content)

    def serialize(self):
        return memoryview(self._content)


class IBuilderConfig:
    __slots__ = ("_cache", "_flags", "_profile", "_workspace")

    def __init__(self):
        self._flags, self._workspace = {BuilderFlag.TF32}, 0
        self._profile = self._cache = None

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
        if _fault("build") or not config._workspace:
            return _fail("10: Could not find any implementation for node layer1.")
        if config._profile is None:
            return _fail("4: Network has dynamic inputs, but no optimization profile")
        if not _TYPED and (quantised != ("INT8" in flags) or (half and "FP16" not in flags)):
            return _fail("4: The precision of the network is not configured in the builder")
        if quantised and os.environ["STAND_IN_GPU"].split()[0] in ("53", "62"):
            return _fail("9: Networks with Q/DQ layers need INT8 hardware")
        if "FP16" in flags:
            for each in graph.graph.initializer:
                rounded = onnx.numpy_helper.to_array(each).astype(np.float16).astype(np.float32)
                each.CopyFrom(onnx.numpy_helper.from_array(rounded, each.name))
        arithmetic = "fp16" if half or "FP16" in flags else "tf32" if "TF32" in flags else "fp32"
        _builds.append(("int8" if quantised else arithmetic, len(config._cache()._content)))
        config._cache()._content += b"."
        plan = (_target(), graph.SerializeToString(), config._profile._shapes)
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
        self._session = open_session(onnx.load_from_string(graph))
        ((self._input, self._shapes),) = shapes.items()
        (output,) = self._session.get_outputs()
        self._classes, self._names = output.shape[1], [self._input, output.name]

    def create_execution_context(self):
        return _fail("2: OutOfMemory") if _fault("context") else IExecutionContext(self)

    if _BY_INDEX:

        def get_binding_index(self, name):
            return self._names.index(name) if name in self._names else -1


class IExecutionContext(_OnDevice):
    def __init__(self, engine):
        super().__init__(engine)
        self._shape, self._addresses = None, {}

    def _set_shape(self, index, shape):
        least, most = self._parent()._shapes
        if index or shape[1:] != least[1:] or not least[0] <= shape[0] <= most[0]:
            return _fail("3: The shape does not satisfy any optimization profile", False)
        self._shape = tuple(shape)
        return True

    def _output_shape(self):
        return self._shape[0] if self._shape else -1, self._parent()._classes + _fault("shape")

    def _enqueue(self, addresses, stream):
        engine, driver, shapes = self._parent(), _driver(), (self._shape, self._output_shape())
        if self._shape is None or None in addresses:
            return _fail("3: Not all shapes and addresses are specified", False)
        for address, shape in zip(addresses, shapes):
            size = ctypes.c_size_t(4 * int(np.prod(shape)))
            if address % 256 or not driver.stand_in_holds(ctypes.c_size_t(address), size):
                return _fail("1: Cuda Runtime (an illegal memory access was encountered)", False)
        images, scores = (
            np.frombuffer((ctypes.c_float * int(np.prod(shape))).from_address(address), np.float32)
            for address, shape in zip(addresses, shapes)
        )
        session, name = engine._session, engine._input

        def run():
            values = session.run(None, {name: images.reshape(shapes[0])})[0]
            scores[:] = np.roll(values, _fault("wrong"), axis=1).ravel()
            if _fault("nan"):
                scores[0] = np.nan
            return True

        _queued.append(_Work(run))
        if _fault("execute") or driver.stand_in_enqueue(ctypes.c_void_p(stream), _queued[-1]):
            return _fail("1: Cuda Runtime (invalid resource handle)", False)
        return True

    if _BY_INDEX:

        def set_binding_shape(self, binding, shape):
            return self._set_shape(binding, shape)

        def get_binding_shape(self, binding):
            return self._output_shape() if binding else self._shape

        def execute_async_v2(self, bindings, stream_handle):
            return self._enqueue(bindings, stream_handle)

    if _BY_NAME:

        def set_input_shape(self, name, shape):
            return self._set_shape(self._parent()._names.index(name), shape)

        def get_tensor_shape(self, name):
            return self._output_shape() if self._parent()._names.index(name) else self._shape

        def set_tensor_address(self, name, memory):
            self._addresses[name] = memory
            return name in self._parent()._names

        def execute_async_v3(self, stream_handle):
            addresses = [self._addresses.get(name) for name in self._parent()._names]
            return self._enqueue(addresses, stream_handle)
