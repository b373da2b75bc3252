"""The `export` command."""

from pathlib import Path

import click

from edge.backends.onnx.export import export_calibration_caches, export_graphs
from edge.cli.common import PRECISIONS, model_option
from edge.outputs.wording import write_lines
from edge.tasks.registry import load_any_model


@click.command()
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", required=True, help="Where to write."
)
@model_option
@click.option("--precision", type=click.Choice(PRECISIONS), default="fp32", show_default=True)
def export(out: Path, model: str, precision: str) -> None:
    """Write a model as one ONNX graph for each of its networks.

    With int8, each graph's scales are also written as a TensorRT calibration cache.
    """
    loaded = load_any_model(model, precision)
    paths = export_graphs(loaded, precision, out)
    if precision == "int8":
        paths += export_calibration_caches(loaded, out)
    write_lines(map(str, paths))
