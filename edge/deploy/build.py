"""Compile a model's engines, check their parity, time them, and only then install them."""

from pathlib import Path
from typing import Callable, Iterator, List, NamedTuple, Optional, Sequence

from edge.backends.choice import open_named
from edge.backends.speeds import Speeds
from edge.backends.tensorrt.backend import checked_platform
from edge.backends.tensorrt.build_log import BuildLog
from edge.backends.tensorrt.cache import (
    EngineKey,
    EnginesUnusable,
    install_engines,
    load_engines,
)
from edge.backends.tensorrt.compiler import cubin_for
from edge.backends.tensorrt.plans import engine_key, plans_from_model
from edge.deploy import timing
from edge.deploy.parity import (
    STREAMS,
    Agreement,
    Report,
    Signals,
    check_parity,
    parity_advice,
    parity_fault,
    parity_signals,
)
from edge.errors import EdgeError
from edge.events import Status
from edge.models.base import AnyModel
from edge.outputs.tables import aligned, figure


class Built(NamedTuple):
    """Engines that passed the parity check, now or before."""

    key: EngineKey
    path: Path
    speeds: Speeds
    statuses: List[Status]  # what the back end had to say when it opened them
    agreements: Sequence[Agreement] = ()
    log: Optional[BuildLog] = None


def _silent(stage: str, done: int, total: int) -> None:
    pass


def reason_to_build(model: AnyModel, precision: Optional[str]) -> Optional[str]:
    """Why the installed engines will not do, or None if they load and run."""
    try:
        open_named("tensorrt", model, 1, precision).close()
    except EnginesUnusable as unusable:
        return unusable.reason
    return None


def build_engines(
    model: AnyModel,
    precision: Optional[str] = None,
    signals: Optional[Signals] = None,
    report: Report = _silent,
    echo: Optional[Callable[[str], None]] = None,
) -> Built:
    """Build, and check on `signals` or else on simulated ones. A failure installs nothing.

    `echo` hears each line of the log.
    """
    platform, precision = checked_platform(precision)
    key = engine_key(model, precision, platform)
    log, stage = BuildLog(key, echo), f"building {precision} engines"
    log.write(f"{model.name}, with TensorRT {key.tensorrt} and CUDA {platform.cuda} on {key.gpu}")
    with log.recording():
        if model.streamed:
            cubin_for(platform)  # a missing compiler should not show only after minutes of building
        plans = plans_from_model(model, key, lambda *count: report(stage, *count), log.write)
        with open_named("tensorrt", model, STREAMS, precision, plans=plans) as backend:
            agreements = check_parity(backend, signals or parity_signals(model), report)
        fault = parity_fault(agreements)
        if fault:
            raise EdgeError(
                f"The {precision} engines were not installed: {fault}. {parity_advice(precision)}"
            )
        built = _time_and_install(model, key, plans, report)
    for line in (*(status.message for status in built.statuses), f"Installed {built.path.name}."):
        log.write(line)
    return built._replace(agreements=agreements, log=log)


def time_engines(model: AnyModel, precision: Optional[str], report: Report = _silent) -> Built:
    """Time the installed engines anew, since a power mode or an upgrade may change the winner."""
    key = _key(model, precision)
    return _time_and_install(model, key, load_engines(key), report)


def speed_lines(built: Built) -> Iterator[str]:
    """The timings as a table, and what follows from them."""
    speeds, is_default = built.speeds, built.key.precision == checked_platform(None)[1]
    rows = [[row.load, figure(row.gpu_ms), figure(row.cpu_ms)] for row in speeds.rows]
    yield from aligned([["median ms", "GPU", f"CPU ({speeds.cpu})"], *rows])
    yield f"So {speeds.conclusion(is_default)}."


def _key(model: AnyModel, precision: Optional[str]) -> EngineKey:
    platform, precision = checked_platform(precision)
    return engine_key(model, precision, platform)


def _time_and_install(
    model: AnyModel, key: EngineKey, plans: Sequence[bytes], report: Report
) -> Built:
    with open_named("tensorrt", model, timing.STREAMS, key.precision, plans=plans) as gpu:
        speeds = timing.time_against_cpu(gpu, report)
    return Built(key, install_engines(key, plans, speeds), speeds, gpu.statuses)
