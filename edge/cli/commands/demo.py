"""`demo`."""

from typing import Any

import click

from edge.cli.common import Number, analyser_options, json_option, open_analyser
from edge.cli.live import watch
from edge.jobs.demo import SECONDS, demo_source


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
@analyser_options
@json_option
def demo(speed: float, seconds: float, as_json: bool, **analysis: Any) -> None:
    """Monitor a simulated board: sinus rhythm, then AF."""
    with open_analyser(**analysis) as analyser, demo_source(speed, seconds) as source:
        watch([source], analyser, seconds, as_json)
