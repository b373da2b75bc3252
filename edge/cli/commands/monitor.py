"""The `monitor` command."""

from typing import Any, Optional, Sequence

import click

from edge.cli.common import (
    POSITIVE,
    analyser_options,
    beats_option,
    json_option,
)
from edge.cli.live import watch
from edge.cli.outputs import output_options
from edge.monitor.monitor import Monitor
from edge.sources.boards.registry import BOARDS, board_names


def _known_board(context: click.Context, option: click.Parameter, name: Optional[str]) -> Any:
    """As a `click.Choice`, but other packages are searched only for a name that is not ours."""
    if name is None or name in BOARDS:
        return name
    return click.Choice(board_names()).convert(name, option, context)


@click.command()
@click.argument("ports", metavar="[PORT]...", nargs=-1)
@click.option(
    "--board",
    metavar="NAME",
    callback=_known_board,
    help=f"Found out if not given: {', '.join(BOARDS)}, or an added one.",
)
@click.option("--baud", type=click.IntRange(min=1), metavar="N", help="Found out if not given.")
@click.option("--rate", type=float, metavar="HZ", help="By default the board's own, or measured.")
@click.option(
    "--channel",
    type=click.IntRange(min=1),
    multiple=True,
    metavar="N",
    help="The board's channel or column, from 1. Repeatable. By default up to three ECG leads.",
)
@click.option("--invert", is_flag=True, help="Turn the signal upside down.")
@click.option("--seconds", type=POSITIVE, help="Stop after this much signal.")
@beats_option
@output_options
@analyser_options
@json_option
def monitor(ports: Sequence[str], as_json: bool, **options: Any) -> None:
    """Classify the signal of serial ECG boards, once a second.

    A PORT may also be socket://HOST:PORT, rfc2217://HOST:PORT, a FIFO, or - for standard input.
    With no PORT, it takes the only likely one.
    """
    watch(Monitor(ports or None, **options), as_json)
