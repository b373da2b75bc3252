"""`monitor`."""

import sys
from typing import Any, Optional, Sequence

import click

from edge.cli.common import POSITIVE, analyser_options, json_option, open_analyser, tell
from edge.cli.live import watch
from edge.sources.boards.text import BAUD
from edge.sources.port.opening import open_ports


@click.command()
@click.argument("ports", metavar="PORT...", nargs=-1, required=True)
@click.option("--board", type=click.Choice(["text"]), expose_value=False, help="The wire format.")
@click.option("--baud", type=click.IntRange(min=1), default=BAUD, show_default=True, metavar="N")
@click.option("--rate", type=float, metavar="HZ", help="The sampling rate. Measured if not given.")
@click.option("--seconds", type=POSITIVE, help="Stop after this much signal.")
@analyser_options
@json_option
def monitor(
    ports: Sequence[str],
    baud: int,
    rate: Optional[float],
    seconds: Optional[float],
    as_json: bool,
    **analysis: Any,
) -> None:
    """Classify the signal of serial ECG boards, once a second."""
    with open_analyser(streams=len(ports), **analysis) as analyser:
        if sys.stderr.isatty():
            tell(f"Listening on {', '.join(ports)}.")
        try:
            with open_ports(ports, baud=baud, rate=rate) as sources:
                watch(sources, analyser, seconds, as_json)
        except KeyboardInterrupt:
            tell("Stopped before any signal was classified.")
