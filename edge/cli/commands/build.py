"""`build`."""

import sys
from typing import Optional, Sequence

import click

from edge.backends.tensorrt.backend import checked_platform
from edge.cli.common import PRECISIONS, file_rate_option, model_option, tell
from edge.cli.progress import StageProgress
from edge.deploy.build import build_engines, reason_to_build
from edge.deploy.parity import parity_lines, parity_signals
from edge.outputs.plain import write_line
from edge.tasks.registry import load_any_model


@click.command()
@click.argument("files", metavar="[FILE]...", nargs=-1)
@model_option
@click.option(
    "--precision", type=click.Choice(PRECISIONS), help="By default fp16, if the GPU is fast in it."
)
@click.option("--force", is_flag=True, help="Build even if the installed engines are up to date.")
@file_rate_option
@click.option("--lead", metavar="NAME", help="As for 'classify'.")
def build(
    files: Sequence[str],
    model: str,
    precision: Optional[str],
    force: bool,
    rate: Optional[float],
    lead: Optional[str],
) -> None:
    """Compile a model into TensorRT engines for this GPU.

    They are installed only if they agree with the reference back end, on simulated signals and on
    any recordings that you give.
    """
    platform, precision = checked_platform(precision)
    loaded = load_any_model(model, precision)
    if not (force or files):
        reason = reason_to_build(loaded, precision)
        if reason is None:
            write_line(f"The {precision} engines of {loaded.name} are up to date.", sys.stdout)
            return
        tell(reason)
    signals = parity_signals(loaded, files, rate, lead)
    tell(f"Building with TensorRT {platform.tensorrt} for {platform.gpu}. This can take minutes.")
    with StageProgress() as progress:
        built = build_engines(loaded, precision, signals, progress.report)
    installed = f"Installed the {precision} engines of {loaded.name}: {built.path}"
    for line in (*parity_lines(built.agreements), installed):
        write_line(line, sys.stdout)
