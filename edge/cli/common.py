"""Options and messages that several commands share."""

import math
import sys
from contextlib import ExitStack, closing, contextmanager
from functools import partial, wraps
from typing import Any, Callable, Iterator, List, Mapping, Optional, Tuple, TypeVar

import click
from click.core import ParameterSource

from edge.analysis.alarms.table import LIMITS
from edge.backends.base import Runner
from edge.backends.cache import EnginesUnusable
from edge.backends.choice import BACKENDS, open_runner
from edge.cli.progress import StageProgress
from edge.errors import EdgeError
from edge.events import Status
from edge.models.base import AnyModel
from edge.models.rhythm import FUSIONS
from edge.models.store import BEAT_MODEL, DEFAULT_MODEL
from edge.monitor.options import parse_gain, parse_limits
from edge.outputs.wording import write_line
from edge.pipeline.analyser import Analyser
from edge.sources.files.recording import TrueRate
from edge.tasks.base import RecordClassifier
from edge.tasks.registry import load_any_model, task_of

PRECISIONS = ("fp32", "fp16", "int8")
_MODEL_OPTIONS = ("model", "backend", "precision")
_DECIMAL_MARKS = {"point": ".", "comma": ","}

Opened = TypeVar("Opened")


class Number(click.FloatRange):
    """A range that refuses NaN and infinity too, which click's own lets through."""

    name = "number"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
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
lead_option = click.option(
    "--lead",
    multiple=True,
    metavar="NAME",
    help="A channel's name or number. Repeatable. By default up to three ECG leads, II first.",
)
decimal_option = click.option(
    "--decimal",
    type=click.Choice(list(_DECIMAL_MARKS)),
    callback=lambda context, option, name: _DECIMAL_MARKS.get(name),
    help="The decimal mark, for text that leaves it in doubt.",
)
beats_option = click.option(
    "--beats",
    is_flag=True,
    help="Label each beat too: N, S, V, F or Q. The labels are the rhythm model's own if it marks "
    f"beats. Otherwise, or with --model {BEAT_MODEL}, they are the beat model's.",
)


def is_given(option: str) -> bool:
    """Whether the user has typed this option of the running command."""
    return click.get_current_context().get_parameter_source(option) == ParameterSource.COMMANDLINE


def parsed_by(parse: Callable[[Any], Any]) -> Callable[[Any, Any, Any], Any]:
    """An option's callback, for which what `parse` refuses is wrong usage."""

    def callback(context: Any, option: Any, value: Any) -> Any:
        try:
            return None if value is None else parse(value)
        except EdgeError as error:
            raise click.BadParameter(str(error)) from None

    return callback


gain_option = click.option(
    "--gain",
    metavar="GAIN[,ZERO]",
    callback=parsed_by(parse_gain),
    help="For an imported model that reads millivolts: the units per millivolt of a source that "
    "states no unit, and its sample at 0 mV.",
)


def file_rate_option(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--rate` and `--true-rate`. The command gets either as its `rate`."""

    @click.option(
        "--rate", type=float, metavar="HZ", help="The sampling rate of files that do not state it."
    )
    @click.option(
        "--true-rate", type=float, metavar="HZ", help="The sampling rate, whatever a file states."
    )
    @wraps(command)
    def with_one_rate(rate: Optional[float], true_rate: Optional[float], **options: Any) -> None:
        if true_rate is not None and rate not in (None, true_rate):
            inform(f"--true-rate {true_rate:g} is used, not --rate {rate:g}.")
        command(rate=rate if true_rate is None else TrueRate(true_rate), **options)

    return with_one_rate


def analyser_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that `open_analyser` takes."""
    defaults = ", ".join(f"{name}={limit.default} {limit.unit}" for name, limit in LIMITS.items())
    for option in (
        click.option(
            "--alarm",
            multiple=True,
            callback=parsed_by(parse_limits),
            metavar="NAME=LIMIT",
            help=f"An alarm's limit. Repeatable. Else: {defaults}.",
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
            help="By default, the fastest that works here, as 'build' timed it.",
        ),
        gain_option,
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
    beats: bool = False,
    gain: Optional[Tuple[float, float]] = None,
    may_build: bool = True,
) -> Iterator[Analyser]:
    """Load the model on its back end, and pass on any warning about the choice."""
    loaded = load_any_model(model, precision, gain)
    opening = _with_engines if may_build else None
    analyser = Analyser(loaded, streams, backend, precision, alarm, beats, fusion, opening)
    with closing(analyser):
        for note in analyser.notes:
            warn(note)
        if analyser.attached is not None:
            print_statuses(analyser.attached.statuses)
        yield analyser


def open_networks(model: AnyModel, backend: str, precision: Optional[str]) -> Runner:
    """As `open_analyser`, for a model's networks alone."""
    start = partial(open_runner, backend, model, precision)
    runner, notes = _with_engines(start, model, precision)
    for note in notes:
        warn(note)
    print_statuses(runner.statuses)
    return runner


def open_record_classifier(
    stack: ExitStack,
    options: Mapping[str, Any],
    rate: Optional[float] = None,
    decimal: Optional[str] = None,
) -> Optional[RecordClassifier[Any]]:
    """The model on its back end until `stack` closes, or None if it is one for the run loop.

    It would ignore most of `options`, so any such that the user gave is refused.
    """
    name, backend, precision = (options[key] for key in _MODEL_OPTIONS)
    if name == DEFAULT_MODEL:  # which would be read twice
        return None
    model = load_any_model(name, precision)
    classifier = task_of(model).record_classifier
    if classifier is None:
        return None
    for key in filter(is_given, options):
        if key not in _MODEL_OPTIONS:
            flag = key.replace("_", "-")
            raise click.UsageError(f"--{flag} has no use with a {model.kind} model. Leave it out.")
    runner = stack.enter_context(open_networks(model, backend, precision))
    return classifier(model, runner, rate, decimal)


def _with_engines(start: Callable[[], Opened], model: AnyModel, precision: Optional[str]) -> Opened:
    """TensorRT engines that were asked for, but are absent, stale or damaged, are built first."""
    try:
        return start()
    except EnginesUnusable as unusable:
        from edge.deploy.build import build_engines

        inform(f"{unusable.reason} Building them now, which can take minutes.")
        with StageProgress() as progress:
            build_engines(unusable.key.backend, model, precision, report=progress.report)
        return start()


def print_statuses(statuses: List[Status]) -> None:
    """Print what a back end has to say, where no stream of events will carry it."""
    while statuses:
        status = statuses.pop(0)
        (warn if status.warning else inform)(status.message)


def inform(message: str) -> None:
    """Print a message on standard error, since it is no part of the result."""
    write_line(message, sys.stderr)


def warn(message: str) -> None:
    """Print a warning on standard error."""
    inform(f"Warning: {message}")


def report_error(error: EdgeError) -> None:
    """Say what failed, in one line."""
    inform(f"Error: {error}")
