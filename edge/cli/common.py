"""Options and messages that several commands share."""

import math
import sys
from contextlib import closing, contextmanager
from typing import Any, Callable, Dict, Iterator, Mapping, Optional, Sequence

import click

from edge.analysis.analyser import Analyser
from edge.analysis.limits import LIMITS, checked_limits
from edge.backends.choice import BACKENDS
from edge.engines.cache import EnginesUnusable
from edge.engines.scales import load_for_precision
from edge.errors import EdgeError
from edge.models.model import FUSIONS
from edge.models.store import DEFAULT_MODEL
from edge.outputs.plain import write_line

PRECISIONS = ("fp32", "fp16", "int8")


class Number(click.FloatRange):
    """A range that refuses NaN and infinity too, which click's own lets through."""

    name = "number"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        """Parse and check."""
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


POSITIVE = Number(min=0, min_open=True)

model_option = click.option(
    "--model",
    default=DEFAULT_MODEL,
    show_default=True,
    metavar="NAME|PATH",
    help="A shipped model, or a model's folder.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")
file_rate_option = click.option(
    "--rate", type=float, metavar="HZ", help="The sampling rate of files that do not state it."
)


def _parse_limits(context: Any, option: Any, settings: Sequence[str]) -> Dict[str, float]:
    wishes: Dict[str, float] = {}
    for setting in settings:
        name, _, value = setting.partition("=")
        if name in wishes:
            raise click.BadParameter(f"The {name} limit is given twice.")
        try:
            wishes[name] = float(value)
        except ValueError:
            raise click.BadParameter(f"{setting!r} is not NAME=NUMBER, as brady=45 is.") from None
    try:
        return checked_limits(wishes)
    except EdgeError as error:
        raise click.BadParameter(str(error)) from error


def analyser_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that `open_analyser` takes."""
    defaults = ", ".join(f"{name}={limit.default}" for name, limit in LIMITS.items())
    for option in (
        click.option(
            "--alarm",
            multiple=True,
            callback=_parse_limits,
            metavar="NAME=LIMIT",
            help=f"An alarm's limit, in beats a minute or seconds. Repeatable. Else: {defaults}.",
        ),
        click.option(
            "--fusion",
            type=click.Choice(FUSIONS),
            default="stored",
            help="The model's own level weights (the default), or one of the paper's two.",
        ),
        click.option(
            "--precision", type=click.Choice(PRECISIONS), help="By default, the back end's own."
        ),
        click.option(
            "--backend",
            type=click.Choice(BACKENDS),
            default="auto",
            help="By default, the fastest that works here.",
        ),
        model_option,
    ):
        command = option(command)
    return command


@contextmanager
def open_analyser(
    model: str,
    backend: str,
    precision: Optional[str],
    fusion: str,
    streams: int = 1,
    alarm: Optional[Mapping[str, float]] = None,
) -> Iterator[Analyser]:
    """Load the model on its back end, and pass on any warning about the choice.

    TensorRT engines that were asked for, but are absent, stale or damaged, are built first.
    """
    loaded = load_for_precision(model, precision).with_fusion(fusion)
    try:
        analyser = Analyser(loaded, streams, backend, precision, alarm)
    except EnginesUnusable as unusable:
        from edge.cli.progress import StageProgress  # rich is slow to import
        from edge.jobs.build import build_engines

        tell(f"{unusable.reason} Building them now, which can take minutes.")
        with StageProgress() as progress:
            build_engines(loaded, precision, report=progress.report)
        analyser = Analyser(loaded, streams, backend, precision, alarm)
    with closing(analyser):
        for note in analyser.notes:
            tell(f"Warning: {note}")
        yield analyser


def tell(message: str) -> None:
    """Say something to the user that is no part of the result."""
    write_line(message, sys.stderr)


def report_error(error: EdgeError) -> None:
    """Say what failed, in one line."""
    tell(f"Error: {error}")
