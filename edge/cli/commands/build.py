"""The `build` command."""

import json
from typing import Iterator, Optional, Sequence, Tuple

import click

from edge.backends.choice import GPU_BACKENDS, backend_class
from edge.cli.common import (
    PRECISIONS,
    file_rate_option,
    gain_option,
    inform,
    json_option,
    lead_option,
    model_option,
    print_statuses,
)
from edge.cli.progress import StageProgress
from edge.deploy.build import (
    Built,
    able_backends,
    build_engines,
    reason_to_build,
    speed_lines,
    time_engines,
)
from edge.deploy.parity import Signals, parity_lines, parity_signals
from edge.errors import EdgeError
from edge.models.base import AnyModel
from edge.outputs.wording import write_lines
from edge.tasks.registry import load_any_model

SCHEMA = 1


@click.command()
@click.argument("files", metavar="[FILE]...", nargs=-1)
@model_option
@click.option("--backend", type=click.Choice(GPU_BACKENDS), help="By default, all that work here.")
@click.option("--precision", type=click.Choice(PRECISIONS), help="By default, each back end's own.")
@click.option("--force", is_flag=True, help="Build even if what is installed is up to date.")
@click.option("--verbose", is_flag=True, help="Show the build's log, with TensorRT's warnings.")
@file_rate_option
@lead_option
@gain_option
@json_option
def build(
    files: Sequence[str],
    model: str,
    backend: Optional[str],
    precision: Optional[str],
    force: bool,
    verbose: bool,
    rate: Optional[float],
    lead: Sequence[str],
    gain: Optional[Tuple[float, float]],
    as_json: bool,
) -> None:
    """Compile a model for this GPU, and time it against the CPU, for --backend auto.

    A build is installed only if it agrees with the reference back end, on simulated signals and on
    any recordings that you give. One that is up to date is only timed again.
    """
    loaded = load_any_model(model, precision, gain)
    names, left_out = ([backend], []) if backend else able_backends(loaded, precision)
    for cause in left_out:
        inform(f"Left out: {cause}")
    signals, failures = parity_signals(loaded, files, rate, lead) if files else None, []
    for name in names:
        try:
            built = _build(name, loaded, precision, signals, force, verbose)
        except EdgeError as error:
            failures.append(str(error))
            continue
        print_statuses(built.statuses)
        write_lines([_json_line(model, built)] if as_json else _lines(built))
    if failures:
        raise EdgeError(" ".join(failures))


def _build(
    backend: str,
    model: AnyModel,
    precision: Optional[str],
    signals: Optional[Signals],
    force: bool,
    verbose: bool,
) -> Built:
    gpu = backend_class(backend).key(model, precision).gpu
    reason = None if force or signals else reason_to_build(backend, model, precision)
    if not (force or signals or reason):
        with StageProgress() as progress:
            return time_engines(backend, model, precision, progress.report)
    for line in filter(None, (reason, f"Building {backend} for {gpu}. This can take minutes.")):
        inform(line)
    with StageProgress() as progress:
        echo = inform if verbose else None
        return build_engines(backend, model, precision, signals, progress.report, echo)


def _lines(built: Built) -> Iterator[str]:
    title = f"{built.key.backend} build of {built.key.model} in {built.key.precision}"
    if built.log is None:
        yield from (f"The {title} is up to date.", "", *speed_lines(built))
        return
    yield from (*parity_lines(built.agreements), "", *speed_lines(built), "")
    yield f"Installed the {title}: {built.path}"
    yield f"Its log: {built.log.path}"


def _json_line(source: str, built: Built) -> str:
    key = built.key
    return json.dumps(
        {
            **{"type": "build", "source": source, "schema": SCHEMA},
            **{name: getattr(key, name) for name in ("backend", "model", "precision", "gpu")},
            "tensorrt": key.tensorrt or None,
            "built": built.log is not None,
            "checks": [each._asdict() for each in built.agreements],
            "speeds": built.speeds.entry(),
            "statuses": [{"code": each.code, "message": each.message} for each in built.statuses],
        }
    )
