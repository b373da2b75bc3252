"""Run every measurement, and gather them as one result."""

from contextlib import ExitStack
from functools import partial
from typing import Any, Callable, Dict, List, NamedTuple, Optional, Sequence, Tuple

import numpy as np

from edge.backends.base import Runner
from edge.backends.choice import GPU_BACKENDS, open_named
from edge.bench import live, published
from edge.bench.capacity import measure_capacity
from edge.bench.contenders import check_against_reference, open_contenders
from edge.bench.machine import describe_machine, one_core
from edge.bench.power import measure_energy, measure_monitoring, open_meter
from edge.bench.results import Measurement, Result
from edge.bench.timing import Timing, clocked, time_interleaved, timing_of
from edge.bench.workload import Workload
from edge.deploy.timing import seconds_from_idle
from edge.errors import EdgeError
from edge.models.base import AnyModel
from edge.models.rhythm import TRUNK
from edge.models.store import DEFAULT_MODEL, fingerprint
from edge.pipeline.analyser import Analyser
from edge.tasks.registry import load_any_model, rhythm_model, task_of

Report = Callable[[str, int, int], None]  # the stage, how much of it is done, and of what


class Effort(NamedTuple):
    """How long to measure."""

    seconds_each: float  # for one contender in one cell
    batches: Tuple[int, ...]
    scale_top_level: bool
    port_decisions: int
    idle_decisions: int  # a second each
    metered_decisions: int  # the same, for their energy


_TABLE_BATCHES = (1, 10)
QUICK = Effort(0.04, (1, 4, 16, 64, 256), False, 10, 2, 0)
FULL = Effort(0.5, tuple(1 << step for step in range(9)), True, 100, 20, 20)


def run_bench(
    asked_for: Optional[str],
    effort: Effort,
    report: Report,
    backend: Optional[str] = None,
    precision: Optional[str] = None,
    denver: bool = False,
) -> Result:
    """Measure a model on every back end and precision that works here, or on those named.

    With no model, the default one's capacity is measured, and then the paper's table.
    """
    report("capacity", 0, 1)
    rests, seconds = effort.idle_decisions, 6 * effort.seconds_each
    capacity, refusals = measure_capacity(
        asked_for or DEFAULT_MODEL, backend, precision, rests, seconds
    )
    model_name = asked_for or published.MODEL
    model = load_any_model(model_name)
    energy: List[Dict[str, Any]] = []
    with ExitStack() as stack:
        core = stack.enter_context(one_core(denver))
        contenders, absent = open_contenders(stack, model_name, backend, precision)
        if model.streamed:
            model = rhythm_model(model)
            backends, workload = [each.backend for each in contenders], Workload(model)
            check_against_reference(backends)
            measurements = _time_networks(contenders, workload, effort, report)
            if model.trunk is not None:
                measurements += _time_parts(backends, [TRUNK], effort.seconds_each)
            measurements += _time_decisions(contenders, workload, effort, report)
            try:
                energy = _measure_energy(contenders, workload, effort)
            except EdgeError as reason:
                absent["power"] = str(reason)
        else:
            backends = contenders
            check_against_reference(backends)
            measurements = _time_parts(backends, list(model.parts), effort.seconds_each)
        machine = describe_machine(core, backends)
    is_papers = model_name == published.MODEL
    return Result(
        model.name,
        fingerprint(model),
        is_papers,
        machine,
        measurements,
        energy,
        {**refusals, **absent},
        capacity,
    )


def _measurement(section: str, analyser: Analyser, timing: Timing, **place: Any) -> Measurement:
    backend = analyser.backend
    return Measurement(section, backend.name, backend.precision, **timing._asdict(), **place)


def _time_networks(
    contenders: Sequence[Analyser], workload: Workload, effort: Effort, report: Report
) -> List[Measurement]:
    top = contenders[0].model.levels
    scaled_levels = sorted({1, top}) if effort.scale_top_level else [1]
    cells = [("table", level, batch) for batch in _TABLE_BATCHES for level in range(1, top + 1)]
    cells += [("scaling", level, batch) for level in scaled_levels for batch in effort.batches]
    # Large batches would cost the reference minutes, and nobody runs it for its speed.
    fast = [each for each in contenders if each.backend.name != "reference"] or contenders
    measurements = []
    for done, (section, level, batch) in enumerate(cells, 1):
        images = workload.images(level, batch)
        trials = {
            each: partial(each.backend.time_forward, level, images)
            for each in (contenders if section == "table" else fast)
        }
        for analyser, timing in time_interleaved(trials, effort.seconds_each, per=batch).items():
            measurements.append(_measurement(section, analyser, timing, level=level, batch=batch))
        report("networks", done, len(cells))
    return measurements


def _time_parts(
    runners: Sequence[Runner], parts: Sequence[int], seconds: float
) -> List[Measurement]:
    """One forward pass of each part, per sample, and whatever the task times as a whole."""
    model = runners[0].model
    task = task_of(model)
    example = task.simulated_examples(model, [0])[0]
    inputs, cells = _inputs_of(model, example), []
    for part in parts:
        for batch in _TABLE_BATCHES:
            images = np.resize(inputs[part], (batch, *inputs[part].shape[1:]))
            trials = {each: partial(each.time_forward, part, images) for each in runners}
            cells.append((model.part_name(part), batch, trials))
    for title, whole in task.timed_examples(model, example).items():
        runs = {x: clocked(partial(task.predictions, model, whole, x.forward)) for x in runners}
        cells.append((title, 1, runs))  # type: ignore[arg-type]
    return [
        Measurement("parts", each.name, each.precision, *timing, batch=batch, stage=stage)
        for stage, batch, trials in cells
        for each, timing in time_interleaved(trials, seconds, per=batch).items()
    ]


def _inputs_of(model: AnyModel, example: np.ndarray) -> Dict[int, np.ndarray]:
    inputs, reference = {}, open_named(model.reference, model, 1)

    def run(part: int, images: np.ndarray) -> np.ndarray:
        inputs[part] = images
        return reference.forward(part, images)

    task_of(model).predictions(model, example, run)
    return inputs


def _time_decisions(
    contenders: Sequence[Analyser], workload: Workload, effort: Effort, report: Report
) -> List[Measurement]:
    trials = {each: clocked(live.decider(each, workload)) for each in contenders}
    wholes = time_interleaved(trials, 4 * effort.seconds_each)
    measurements = []
    for done, analyser in enumerate(contenders, 1):
        stages = live.time_stages(analyser, workload, 4 * effort.seconds_each)
        stages["decision"] = wholes[analyser]
        stages["from port"] = live.time_from_port(analyser, workload, effort.port_decisions)
        if analyser in _rivals(contenders):
            decide = live.decider(analyser, workload)
            rested = [seconds_from_idle(decide) for _ in range(effort.idle_decisions)]
            stages["from idle"] = timing_of(rested)
        for stage, timing in stages.items():
            measurements.append(_measurement("live", analyser, timing, stage=stage))
        report("live decisions", done, len(contenders))
    return measurements


def _rivals(contenders: Sequence[Analyser]) -> List[Analyser]:
    """The GPU's contenders and the CPU's first. Only they are worth a second for each decision."""
    on_gpu = [each for each in contenders if each.backend.name in GPU_BACKENDS]
    return on_gpu + [each for each in contenders if each not in on_gpu][:1]


def _measure_energy(
    contenders: Sequence[Analyser], workload: Workload, effort: Effort
) -> List[Dict[str, Any]]:
    meter, seconds = open_meter(), max(0.6, 12 * effort.seconds_each)
    energy = []
    for each in contenders:
        decide = live.decider(each, workload)
        figures = measure_energy(meter, decide, seconds)
        if effort.metered_decisions and each in _rivals(contenders):
            figures.update(measure_monitoring(meter, decide, effort.metered_decisions))
        energy.append(
            {"backend": each.backend.name, "precision": each.backend.precision, **figures}
        )
    return energy
