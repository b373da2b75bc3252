"""The `demo` command."""

from functools import partial
from typing import Any

import click

from edge.cli.common import Number, analyser_options, beats_option, json_option
from edge.cli.live import watch
from edge.cli.outputs import output_options
from edge.monitor.monitor import Monitor, Sources
from edge.pipeline.demo import SECONDS, demo_source

_PAGE_TIP = "For a live page in your browser: ecg-edge demo --web 127.0.0.1:8080"


@click.command()
@click.option(
    "--speed", type=Number(0.1, 1000), default=4, show_default=True, help="Times real time."
)
@click.option(
    "--seconds",
    type=Number(1, 7200),
    default=SECONDS,
    show_default=True,
    help="Stop after this much signal.",
)
@beats_option
@output_options
@analyser_options
@json_option
def demo(speed: float, seconds: float, as_json: bool, **options: Any) -> None:
    """Monitor a simulated board: sinus rhythm, then AF."""
    board = Sources(["demo"], partial(demo_source, speed, seconds))
    watch(Monitor(board, seconds=seconds, **options), as_json, _PAGE_TIP)
