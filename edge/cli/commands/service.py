"""The `service` command."""

from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Dict, Iterator

import click

from edge.backends.base import BackendUnavailable
from edge.backends.cache import EnginesUnusable
from edge.backends.choice import CPU_BACKENDS
from edge.cli.commands.monitor import monitor
from edge.cli.common import inform, open_analyser, warn
from edge.cli.live import stop_on_signal
from edge.dsp.rates import checked_rate
from edge.errors import EdgeError
from edge.events import BACKEND, Status
from edge.monitor.monitor import PORT_OPTIONS, Monitor, Sources
from edge.outputs.console import open_console
from edge.outputs.watchdog import Watchdog
from edge.pipeline.analyser import Analyser
from edge.sources.port.opening import open_ports
from edge.system.service import Configuration, read_configuration, wait_for_board
from edge.tasks.registry import load_any_model

# The file's keys are the options of `monitor`, but for those of an attended run.
SETTINGS = {
    option.opts[0].lstrip("-"): option
    for option in monitor.params
    if option.name not in ("ports", "seconds", "as_json")
}


@click.command()
@click.argument("path", metavar="FILE", type=click.Path(path_type=Path, readable=False))
def service(path: Path) -> None:
    """Monitor unattended, as FILE says. systemd runs this."""
    configuration = read_configuration(path, SETTINGS)
    options = _monitor_options(path, configuration)
    open_board = partial(
        open_ports, [configuration.port], **{x: options.pop(x) for x in PORT_OPTIONS}
    )
    with ExitStack() as stack:
        watchdog = stack.enter_context(
            Watchdog(stack.enter_context(open_console(configuration.log)))
        )
        board = Sources([configuration.port], partial(wait_for_board, open_board, watchdog, inform))
        running = Monitor(board, **options)
        try:
            with stop_on_signal(running.stop):
                running.run(watchdog, _open_at_once)
        except EdgeError as error:
            if running.has_opened:
                raise
            raise EdgeError(f"{path}: {error}") from error


@contextmanager
def _open_at_once(**options: Any) -> Iterator[Analyser]:
    """Nobody is watched during a build, or while a broken GPU is tried again. So take the CPU."""
    with ExitStack() as stack:
        try:
            analyser = stack.enter_context(open_analyser(**options, may_build=False))
        except (EnginesUnusable, BackendUnavailable) as refusal:
            if options["backend"] in CPU_BACKENDS:
                raise
            analyser = _open_on_cpu(stack, options)
            message = f"Monitoring on the CPU in fp32. {refusal} Then restart the service."
            warn(message)  # the status waits for a board
            analyser.backend.statuses.append(Status(0.0, BACKEND, message))
        yield analyser


def _open_on_cpu(stack: ExitStack, options: Dict[str, Any]) -> Analyser:
    on_cpu = partial(open_analyser, **options)
    try:
        return stack.enter_context(on_cpu(backend="native", precision=None))
    except BackendUnavailable:
        reference = load_any_model(options["model"]).reference
        return stack.enter_context(on_cpu(backend=reference, precision=None))


def _monitor_options(path: Path, configuration: Configuration) -> Dict[str, Any]:
    """Parsed by `monitor` itself, so that values and defaults cannot differ from its own."""
    given: Dict[Any, Any] = {
        SETTINGS[key].name: text.replace(",", " ").split() if SETTINGS[key].multiple else text
        for key, text in configuration.options.items()
    }
    try:
        options = monitor.make_context("monitor", [], default_map=given).params
        if options["rate"] is not None:
            checked_rate(options["rate"])  # or it would pass for a board that is yet to come
    except click.BadParameter as error:
        name = error.param.opts[0].lstrip("-") if error.param else "value"
        raise EdgeError(f"{path} has a wrong {name}: {error.message} Correct it.") from error
    except EdgeError as error:
        raise EdgeError(f"{path}: {error}") from error
    return {name: options[name] for name in (str(each.name) for each in SETTINGS.values())}
