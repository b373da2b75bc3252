"""Compile a model's networks for this machine's GPU."""

from typing import Callable, List

from edge.engines.cache import EngineKey, cache_folder, digest, read_sealed, write_sealed
from edge.engines.cuda import gpu_context
from edge.engines.onnx_export import onnx_from_part, part_precision
from edge.engines.platform import Platform
from edge.engines.scales import scales_of, weights_hash
from edge.engines.tensorrt_api import LARGEST_BATCH, graph_precision, plan_from_onnx
from edge.models.base import AnyModel


def engine_key(model: AnyModel, precision: str, platform: Platform) -> EngineKey:
    """What the engines of `model` are bound to on `platform`."""
    scales = digest(scales_of(model).levels) if precision == "int8" else ""
    versions = (str(platform.tensorrt), str(platform.gpu))
    return EngineKey(model.name, precision, weights_hash(model), scales, LARGEST_BATCH, *versions)


def plans_from_model(
    model: AnyModel, key: EngineKey, on_part: Callable[[int], None]
) -> List[bytes]:
    """Build each part. `on_part` is told how many are done, starting with 0."""
    timing_path = cache_folder() / "timing" / digest(key.tensorrt, key.gpu)
    timings = read_sealed(timing_path) or b""
    write_sealed(timing_path, timings)  # a cache that cannot be written fails now, not in minutes
    plans: List[bytes] = []
    for part, network in model.parts.items():
        on_part(len(plans))
        precision = part_precision(network, key.precision)
        graph = onnx_from_part(model, part, graph_precision(precision)).SerializeToString()
        with gpu_context():
            plan, timings = plan_from_onnx(graph, network.input_shape, precision, timings)
        write_sealed(timing_path, timings)  # at once, so that a stopped build is not wasted
        plans.append(plan)
    on_part(len(plans))
    return plans
