"""Compile a model's networks for this machine's GPU."""

from functools import partial
from typing import Any, Callable, List, NamedTuple, Optional, Tuple

from edge.backends.cache import EngineKey, cache_folder, digest, read_sealed, write_sealed
from edge.backends.cuda.driver import gpu_context
from edge.backends.onnx.export import (
    INPUT,
    OUTPUT,
    for_engine,
    onnx_from_part,
    onnx_from_step,
    part_precision,
)
from edge.backends.tensorrt.api import (
    LibrariesNeeded,
    Tensors,
    graph_precision,
    plan_from_onnx,
)
from edge.models.base import AnyModel
from edge.models.graph import Network
from edge.models.onnx_network import OnnxNetwork
from edge.models.rhythm import RhythmModel
from edge.models.stepping import Step, step_of


class _Job(NamedTuple):
    name: str
    precision: str
    tensors: Tensors
    export: Callable[[], Any]  # gives its ONNX graph


def trunk_step(model: AnyModel) -> Optional[Step]:
    """One second of the model's trunk, if it has one. Its plan follows those of the parts."""
    if isinstance(model, RhythmModel) and model.trunk is not None:
        return step_of(model.trunk, model.columns_per_second)
    return None


def part_tensors(network: Network) -> Tensors:
    """What the engine of a part reads and writes."""
    shape, any_batch = for_engine(network).input_shape, not isinstance(network, OnnxNetwork)
    return Tensors({INPUT: shape}, {OUTPUT: (network.output_size(),)}, any_batch)


def step_tensors(step: Step, precision: str) -> Tensors:
    """The same for a step. In FP16 its states are halves too, which spares two casts for each."""
    old = {each.old_name: each.old_shape for each in step.states}
    new = {each.new_name: each.new_shape for each in step.states}
    return Tensors(
        {INPUT: step.network.input_shape, **old},
        {OUTPUT: (step.network.output_size(),), **new},
        halves=(*old, *new) if precision == "fp16" else (),
    )


def plans_from_model(
    model: AnyModel,
    key: EngineKey,
    on_plan: Callable[[int, int], None] = lambda done, total: None,
    log: Callable[[str], None] = lambda line: None,
) -> List[bytes]:
    """Build each part, then the trunk's step. `on_plan` hears how many are done, from 0 on."""
    # Timings hold the choice of a tactic, so those made with cuDNN on offer are of no use.
    timing_path = cache_folder() / "timing" / digest(key.tensorrt, key.gpu, "no libraries")
    timings = read_sealed(timing_path) or b""
    write_sealed(timing_path, timings)  # a cache that cannot be written fails now, not in minutes
    jobs = _jobs(model, key.precision)
    plans: List[bytes] = []
    for job in jobs:
        on_plan(len(plans), len(jobs))
        plan, timings = _build(job, timings, log)
        write_sealed(timing_path, timings)  # at once, so that a stopped build is not wasted
        plans.append(plan)
    on_plan(len(plans), len(jobs))
    return plans


def _jobs(model: AnyModel, precision: str) -> List[_Job]:
    jobs = []
    for at, part in model.parts.items():
        its_own = part_precision(part, precision)
        export = partial(onnx_from_part, model, at, graph_precision(its_own), engine=True)
        jobs.append(_Job(model.part_name(at), its_own, part_tensors(part), export))
    step = trunk_step(model)
    if step is not None and isinstance(model, RhythmModel):
        its_own = part_precision(step.network, precision)
        export = partial(onnx_from_step, model, step, its_own)
        jobs.append(_Job("trunk step", its_own, step_tensors(step, its_own), export))
    return jobs


def _build(job: _Job, timings: bytes, log: Callable[[str], None]) -> Tuple[bytes, bytes]:
    precision = job.precision
    log(f"Building {job.name} in {precision}.")
    graph = job.export().SerializeToString()
    with gpu_context():
        try:
            return plan_from_onnx(graph, job.tensors, precision, timings)
        except LibrariesNeeded:
            log(f"Building {job.name} again with cuDNN and cuBLAS, which take more memory.")
        return plan_from_onnx(graph, job.tensors, precision, b"", libraries=True)[0], timings
