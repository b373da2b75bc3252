"""The `build` command."""

import json
from typing import Iterator, Optional, Sequence, Tuple

import click

from edge.backends.tensorrt.backend import checked_platform
from edge.cli.common import (
    PRECISIONS,
    file_rate_option,
    gain_option,
    inform,
    json_option,
    model_option,
    print_statuses,
)
from edge.cli.progress import StageProgress
from edge.deploy.build import Built, build_engines, reason_to_build, speed_lines, time_engines
from edge.deploy.parity import parity_lines, parity_signals
from edge.outputs.wording import write_line
from edge.tasks.registry import load_any_model

SCHEMA = 1


@click.command()
@click.argument("files", metavar="[FILE]...", nargs=-1)
@model_option
@click.option(
    "--precision", type=click.Choice(PRECISIONS), help="By default fp16, if the GPU is fast in it."
)
@click.option("--force", is_flag=True, help="Build even if the installed engines are up to date.")
@click.option("--verbose", is_flag=True, help="Show the build's log, with TensorRT's warnings.")
@file_rate_option
@click.option("--lead", metavar="NAME", help="As for 'classify'.")
@gain_option
@json_option
def build(
    files: Sequence[str],
    model: str,
    precision: Optional[str],
    force: bool,
    verbose: bool,
    rate: Optional[float],
    lead: Optional[str],
    gain: Optional[Tuple[float, float]],
    as_json: bool,
) -> None:
    """Compile a model into TensorRT engines for this GPU, and time them against the CPU.

    They are installed only if they agree with the reference back end, on simulated signals and on
    any recordings that you give. Engines that are up to date are only timed again.
    """
    platform, precision = checked_platform(precision)
    loaded = load_any_model(model, precision, gain)
    reason = None if force or files else reason_to_build(loaded, precision)
    if force or files or reason:
        signals = parity_signals(loaded, files, rate, lead)
        start = f"Building with TensorRT {platform.tensorrt} for {platform.gpu}."
        for line in filter(None, (reason, f"{start} This can take minutes.")):
            inform(line)
        with StageProgress() as progress:
            echo = inform if verbose else None
            built = build_engines(loaded, precision, signals, progress.report, echo)
    else:
        with StageProgress() as progress:
            built = time_engines(loaded, precision, progress.report)
    lines = [_json_line(model, built)] if as_json else list(_lines(built))
    print_statuses(built.statuses)
    for line in lines:
        write_line(line)


def _lines(built: Built) -> Iterator[str]:
    engines = f"{built.key.precision} engines of {built.key.model}"
    if built.log is None:
        yield from (f"The {engines} are up to date.", "", *speed_lines(built))
        return
    yield from (*parity_lines(built.agreements), "", *speed_lines(built), "")
    yield f"Installed the {engines}: {built.path}"
    yield f"The log, with TensorRT's warnings ({built.log.warnings}): {built.log.path}"


def _json_line(source: str, built: Built) -> str:
    key = built.key
    return json.dumps(
        {
            **{"type": "build", "source": source, "schema": SCHEMA},
            **{name: getattr(key, name) for name in ("model", "precision", "tensorrt", "gpu")},
            "built": built.log is not None,
            "checks": [each._asdict() for each in built.agreements],
            "speeds": built.speeds.entry(),
            "statuses": [{"code": each.code, "message": each.message} for each in built.statuses],
        }
    )
