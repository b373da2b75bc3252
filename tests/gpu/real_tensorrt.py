"""TensorRT for RTX: a real ONNX parser and builder that needs no GPU. Its plans cannot run here.

Its parser is a modern one, so `tests.gpu.tensorrt_rules` still speaks for TensorRT 8.2. It has
no precision flags: as in TensorRT 11, the graph's own types decide.
"""

import importlib
import sys
from functools import lru_cache
from pathlib import Path

from edge.backends.tensorrt.api import LARGEST_BATCH
from tests.gpu.rig import PYTHON, fetched


class Refused(Exception):
    """The graph was not parsed or not built. The message holds TensorRT's words."""


@lru_cache(maxsize=None)
def _tensorrt_and_logger():
    folder = str(fetched(f"tensorrt-rtx-1.7-{PYTHON}"))
    sys.path.insert(0, folder)
    try:
        importlib.import_module("tensorrt_rtx_libs")
        trt = importlib.import_module("tensorrt_rtx_bindings")
    finally:
        sys.path.remove(folder)

    class Logger(trt.ILogger):
        def __init__(self):
            trt.ILogger.__init__(self)
            self.errors = []

        def log(self, severity, msg):
            if int(severity) <= int(trt.Logger.ERROR):
                self.errors.append(msg)

    return trt, Logger()


def real_plan(graph):
    """Build a path, bytes or an `onnx.ModelProto` for an Ampere GPU, or raise `Refused`.

    An input whose first axis is dynamic takes the product's range of batches. The test that calls
    this needs the mark `desktop`.
    """
    if isinstance(graph, (str, Path)):
        graph = Path(graph).read_bytes()
    trt, logger = _tensorrt_and_logger()
    logger.errors.clear()
    builder = trt.Builder(logger)
    network = builder.create_network(0)
    parser = trt.OnnxParser(network, logger)
    if not parser.parse(graph if isinstance(graph, bytes) else graph.SerializeToString()):
        raise Refused("; ".join(parser.get_error(at).desc() for at in range(parser.num_errors)))
    config, profile = builder.create_builder_config(), builder.create_optimization_profile()
    config.num_compute_capabilities = 1
    config.set_compute_capability(trt.ComputeCapability.SM86, 0)
    for tensor in map(network.get_input, range(network.num_inputs)):
        batch, *shape = tensor.shape
        if batch == -1:
            profile.set_shape(tensor.name, (1, *shape), (1, *shape), (LARGEST_BATCH, *shape))
    config.add_optimization_profile(profile)
    plan = builder.build_serialized_network(network, config)
    if plan is None:
        raise Refused("; ".join(logger.errors))
    return bytes(memoryview(plan))
