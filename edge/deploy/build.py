"""Compile a model for a GPU back end, check its parity, time it, and only then install it."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Callable, Iterator, List, NamedTuple, Optional, Sequence, Tuple

from edge.atomic import write_atomically
from edge.backends.base import ModelUnsupported
from edge.backends.cache import EngineKey, EnginesUnusable, install_engines, load_engines, log_path
from edge.backends.choice import GPU_BACKENDS, backend_class, open_named
from edge.backends.speeds import Speeds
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
from edge.deploy.timing import time_against_cpu
from edge.errors import EdgeError
from edge.events import Status
from edge.models.base import AnyModel
from edge.outputs.tables import aligned, figure


class BuildLog:
    """Written at each line, so that it outlives a crash. `echo` hears every line too."""

    def __init__(self, key: EngineKey, echo: Optional[Callable[[str], None]] = None) -> None:
        self.path, self._echo, self._began = log_path(key), echo, time.monotonic()
        self._lines: List[str] = []

    def write(self, line: str) -> None:
        """Add a line. A log that cannot be written stops no build."""
        self._lines.append(f"{time.monotonic() - self._began:7.1f} s  {line}\n")
        if self._echo:
            self._echo(line)
        with suppress(EdgeError):
            write_atomically(self.path, "".join(self._lines).encode("utf-8", "replace"))


class Built(NamedTuple):
    """A build that passed the parity check, now or before."""

    key: EngineKey
    path: Path
    speeds: Speeds
    statuses: List[Status]  # what the back end had to say when it opened them
    agreements: Sequence[Agreement] = ()
    log: Optional[BuildLog] = None


def _silent(stage: str, done: int, total: int) -> None:
    pass


def able_backends(model: AnyModel, precision: Optional[str]) -> Tuple[List[str], List[str]]:
    """The GPU back ends that could be built here, and why others cannot. Raises if none can."""
    able, causes = [], []
    for name in GPU_BACKENDS:
        if precision in (None, *backend_class(name).precisions):
            try:
                backend_class(name).checked_platform(model, precision)
                able.append(name)
            except ModelUnsupported:
                continue
            except EdgeError as error:
                causes.append(str(error))
    if not able:
        raise EdgeError(causes[0])
    return able, causes


def reason_to_build(backend: str, model: AnyModel, precision: Optional[str]) -> Optional[str]:
    """Why what is installed will not do, or None if it loads and runs."""
    try:
        load_engines(backend_class(backend).key(model, precision))
        open_named(backend, model, 1, precision).close()
    except EnginesUnusable as unusable:
        return unusable.reason
    return None


def build_engines(
    backend: str,
    model: AnyModel,
    precision: Optional[str] = None,
    signals: Optional[Signals] = None,
    report: Report = _silent,
    echo: Optional[Callable[[str], None]] = None,
) -> Built:
    """Build, and check on `signals` or else on simulated ones. A failure installs nothing.

    `echo` hears each line of the log.
    """
    kind = backend_class(backend)
    key, (platform, precision) = kind.key(model, precision), kind.checked_platform(model, precision)
    log, stage = BuildLog(key, echo), f"building {precision} engines"
    tensorrt = f"TensorRT {key.tensorrt} and " if key.tensorrt else ""
    log.write(f"{model.name}, with {tensorrt}CUDA {platform.cuda} on {key.gpu}")
    try:
        plans = kind.compile(model, key, lambda *count: report(stage, *count), log.write)
        with open_named(backend, model, STREAMS, precision, plans=plans) as gpu:
            agreements = check_parity(gpu, signals or parity_signals(model), report)
            fault = parity_fault(agreements)
            if fault:
                advice = parity_advice(gpu.precision)
                raise EdgeError(f"{backend} ({precision}) was not installed: {fault}. {advice}")
            speeds = time_against_cpu(gpu, report)
        path = install_engines(key, plans, speeds)
    except EdgeError as error:
        log.write(f"Failed: {error}")
        if log.path.is_file():
            error.args = (f"{error} The build's log is {log.path}",)
        raise
    for line in (*(status.message for status in gpu.statuses), f"Installed {path.name}."):
        log.write(line)
    return Built(key, path, speeds, gpu.statuses, agreements, log)


def time_engines(
    backend: str, model: AnyModel, precision: Optional[str], report: Report = _silent
) -> Built:
    """Time an installed build anew, since a power mode or an upgrade may change the winner."""
    key = backend_class(backend).key(model, precision)
    plans = load_engines(key)
    with open_named(backend, model, STREAMS, key.precision, plans=plans) as gpu:
        speeds = time_against_cpu(gpu, report)
    return Built(key, install_engines(key, plans, speeds), speeds, gpu.statuses)


def speed_lines(built: Built) -> Iterator[str]:
    """The timings as a table, and what follows from them."""
    speeds = built.speeds
    rows = [[row.load, figure(row.gpu_ms), figure(row.cpu_ms)] for row in speeds.rows]
    yield from aligned([["median ms", f"GPU ({built.key.backend})", f"CPU ({speeds.cpu})"], *rows])
    yield f"So {speeds.conclusion()}."
