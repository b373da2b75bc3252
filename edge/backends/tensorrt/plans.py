"""Compile a model's networks for this machine's GPU."""

from functools import partial
from typing import Any, Callable, List, NamedTuple, Optional, Tuple

from edge.backends.cuda.driver import gpu_context
from edge.backends.cuda.platform import Platform
from edge.backends.onnx.export import INPUT, OUTPUT, onnx_from_part, onnx_from_step, part_precision
from edge.backends.tensorrt.api import (
    LARGEST_BATCH,
    LibrariesNeeded,
    Tensors,
    graph_precision,
    plan_from_onnx,
)
from edge.backends.tensorrt.cache import EngineKey, cache_folder, digest, read_sealed, write_sealed
from edge.models.base import AnyModel
from edge.models.graph import Network
from edge.models.onnx_network import OnnxNetwork
from edge.models.rhythm import RhythmModel
from edge.models.scales import scales_of, weights_hash
from edge.models.stepping import State, Step, step_of


class _Job(NamedTuple):
    name: str
    network: Network
    tensors: Tensors
    export: Callable[[str], Any]  # the ONNX graph in a precision


def engine_key(model: AnyModel, precision: str, platform: Platform) -> EngineKey:
    """What the engines of `model` are bound to on `platform`."""
    scales = digest(scales_of(model).levels) if precision == "int8" else ""
    versions = (str(platform.tensorrt), str(platform.gpu))
    return EngineKey(model.name, precision, weights_hash(model), scales, LARGEST_BATCH, *versions)


def trunk_step(model: AnyModel) -> Optional[Step]:
    """One second of the model's trunk, if it has one. Its plan follows those of the parts."""
    if isinstance(model, RhythmModel) and model.trunk is not None:
        return step_of(model.trunk, model.columns_per_second)
    return None


def engine_tensors(network: Network, *states: State) -> Tensors:
    """What the engine of a part or of a step reads and writes."""
    return Tensors(
        {INPUT: network.input_shape, **{each.old_name: each.old_shape for each in states}},
        {OUTPUT: (network.output_size(),), **{each.new_name: each.new_shape for each in states}},
        any_batch=not isinstance(network, OnnxNetwork),
    )


def plans_from_model(
    model: AnyModel,
    key: EngineKey,
    on_plan: Callable[[int, int], None] = lambda done, total: None,
    log: Callable[[str], None] = lambda line: None,
) -> List[bytes]:
    """Build each part, then the trunk's step. `on_plan` is told how many are done, from 0 on."""
    # Timings hold the choice of a tactic, so those made with cuDNN on offer are of no use.
    timing_path = cache_folder() / "timing" / digest(key.tensorrt, key.gpu, "no libraries")
    timings = read_sealed(timing_path) or b""
    write_sealed(timing_path, timings)  # a cache that cannot be written fails now, not in minutes
    jobs = _jobs(model)
    plans: List[bytes] = []
    for job in jobs:
        on_plan(len(plans), len(jobs))
        plan, timings = _build(job, part_precision(job.network, key.precision), timings, log)
        write_sealed(timing_path, timings)  # at once, so that a stopped build is not wasted
        plans.append(plan)
    on_plan(len(plans), len(jobs))
    return plans


def _jobs(model: AnyModel) -> List[_Job]:
    jobs = [
        _Job(model.part_name(at), part, engine_tensors(part), partial(onnx_from_part, model, at))
        for at, part in model.parts.items()
    ]
    step = trunk_step(model)
    if step is not None and isinstance(model, RhythmModel):
        tensors = engine_tensors(step.network, *step.states)
        jobs.append(_Job("trunk step", step.network, tensors, partial(onnx_from_step, model, step)))
    return jobs


def _build(
    job: _Job, precision: str, timings: bytes, log: Callable[[str], None]
) -> Tuple[bytes, bytes]:
    log(f"Building {job.name} in {precision}.")
    graph = job.export(graph_precision(precision)).SerializeToString()
    with gpu_context():
        try:
            return plan_from_onnx(graph, job.tensors, precision, timings)
        except LibrariesNeeded:
            log(f"Building {job.name} again with cuDNN and cuBLAS, which take more memory.")
        return plan_from_onnx(graph, job.tensors, precision, b"", libraries=True)[0], timings
