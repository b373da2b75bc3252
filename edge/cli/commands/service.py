"""The `service` command."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Dict

import click

from edge.backends.base import BackendUnavailable
from edge.backends.choice import CPU_BACKENDS
from edge.backends.tensorrt.cache import EnginesUnusable
from edge.cli.commands.monitor import PORT_OPTIONS, monitor
from edge.cli.common import inform, open_analyser, warn
from edge.cli.live import stop_on_signal
from edge.dsp.rates import checked_rate
from edge.errors import EdgeError
from edge.events import BACKEND, Status
from edge.monitor.outputs import open_outputs, take_output_options
from edge.outputs.console import open_console
from edge.outputs.watchdog import Watchdog
from edge.pipeline.analyser import Analyser
from edge.sources.port.opening import open_ports
from edge.system.service import Configuration, read_configuration, serve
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
    link = {name: options.pop(name) for name in PORT_OPTIONS}
    open_board = partial(open_ports, [configuration.port], **link)
    with ExitStack() as stack:
        stop = stack.enter_context(stop_on_signal())
        view = stack.enter_context(open_console(configuration.log))
        watchdog = stack.enter_context(Watchdog(view))
        try:
            output = stack.enter_context(open_outputs(watchdog, take_output_options(options)))
        except EdgeError as error:
            raise EdgeError(f"{path}: {error}") from error
        serve(open_board, _open_at_once(stack, options), output, watchdog, stop, inform)


def _open_at_once(stack: ExitStack, options: Dict[str, Any]) -> Analyser:
    """Nobody is watched during a build, or while a broken GPU is tried again. So take the CPU."""
    try:
        return stack.enter_context(open_analyser(**options, may_build=False))
    except (EnginesUnusable, BackendUnavailable) as refusal:
        if options["backend"] in CPU_BACKENDS:
            raise
        message = f"Monitoring on the CPU in fp32. {refusal} Then restart the service."
    on_cpu = partial(open_analyser, **options)
    try:
        analyser = stack.enter_context(on_cpu(backend="native", precision=None))
    except BackendUnavailable:
        reference = load_any_model(options["model"]).reference
        analyser = stack.enter_context(on_cpu(backend=reference, precision=None))
    warn(message)  # the status waits for a board
    analyser.backend.statuses.append(Status(0.0, BACKEND, message))
    return analyser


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
