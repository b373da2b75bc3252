"""`service`."""

from functools import partial
from pathlib import Path
from typing import Any, Dict

import click

from edge.cli.commands.monitor import monitor
from edge.cli.common import open_analyser, tell
from edge.cli.live import stop_on_signal
from edge.dsp.rates import checked_rate
from edge.errors import EdgeError
from edge.jobs.service import (
    ANALYSIS_OPTIONS,
    LOGS,
    PORT_OPTIONS,
    Configuration,
    read_configuration,
    serve,
)
from edge.outputs.watchdog import Watchdog
from edge.sources.port.opening import open_ports


@click.command()
@click.argument("path", metavar="FILE", type=click.Path(path_type=Path, readable=False))
def service(path: Path) -> None:
    """Monitor unattended, as FILE says. systemd runs this."""
    configuration = read_configuration(path)
    options = _monitor_options(path, configuration)
    link = {name: options[name] for name in PORT_OPTIONS}
    analysis = {name: options[name] for name in ANALYSIS_OPTIONS}
    open_board = partial(open_ports, [configuration.port], **link)
    watchdog = Watchdog(LOGS[configuration.log]())
    with watchdog, stop_on_signal() as stop, open_analyser(**analysis) as analyser:
        serve(open_board, analyser, watchdog, stop, tell)


def _monitor_options(path: Path, configuration: Configuration) -> Dict[str, Any]:
    """Parsed by `monitor` itself, so that the values and the defaults cannot drift from its own."""
    try:
        context = monitor.make_context("monitor", [], default_map=configuration.options)
        options = context.params
        if options["rate"] is not None:
            checked_rate(options["rate"])  # or it would pass for a board that is yet to come
    except click.BadParameter as error:
        name = error.param.opts[0].lstrip("-") if error.param else "value"
        raise EdgeError(f"{path} has a wrong {name}: {error.message} Correct it.") from error
    except EdgeError as error:
        raise EdgeError(f"{path}: {error}") from error
    return options
