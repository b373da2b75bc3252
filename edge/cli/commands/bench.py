"""The `bench` command."""

from pathlib import Path
from typing import Iterable, List, Optional, Tuple

import click

from edge.atomic import write_atomically
from edge.backends.choice import BACKENDS
from edge.bench import published, report
from edge.bench.harness import FULL, QUICK, run_bench
from edge.bench.results import Result, json_from_result, load_result
from edge.cli.common import PRECISIONS, is_given, json_option, warn
from edge.cli.progress import StageProgress
from edge.errors import EdgeError
from edge.models.store import DEFAULT_MODEL
from edge.outputs.wording import printable, write_lines

_FILES = {"json": "bench.json", "csv": "bench.csv", "markdown": "bench.md"}
_PLOT = "bench-scaling.png"


@click.command()
@click.option("--quick", is_flag=True, help="End within 30 s, with fewer runs.")
@click.option(
    "--model",
    default=published.MODEL,
    metavar="NAME|PATH",
    help=f"By default {DEFAULT_MODEL}, and {published.MODEL} for the table.",
)
@click.option("--backend", type=click.Choice(BACKENDS), help="By default, all that work here.")
@click.option("--precision", type=click.Choice(PRECISIONS), help="By default, all that work here.")
@click.option("--denver", is_flag=True, help="On a TX2, run on a Denver core and not on an A57.")
@click.option("--format", "form", type=click.Choice(["table", *_FILES]), default="table")
@json_option
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Also save the JSON, CSV, Markdown and plot here.",
)
@click.option(
    "--compare",
    nargs=2,
    type=click.Path(path_type=Path),
    metavar="FIRST SECOND",
    help="Measure nothing, and set two JSON results side by side.",
)
def bench(
    quick: bool,
    model: Optional[str],
    backend: Optional[str],
    precision: Optional[str],
    denver: bool,
    form: str,
    as_json: bool,
    out: Optional[Path],
    compare: Optional[Tuple[Path, Path]],
) -> None:
    """Say what monitoring costs on this machine, then print the paper's timing table beside it."""
    form = "json" if as_json else form
    model = model if is_given("model") else None
    if compare:
        if form not in ("table", "markdown") or out:
            raise click.UsageError("--compare prints a table or Markdown, and saves nothing.")
        write_lines(_lines_of_tables(report.comparison(*map(load_result, compare)), form))
        return
    if out and any((out / name).exists() for name in (*_FILES.values(), _PLOT)):
        raise EdgeError(f"{out} holds an earlier result. Remove it, or choose another --out.")
    with StageProgress() as progress:
        effort = QUICK if quick else FULL
        result = run_bench(model, effort, progress.report, backend, precision, denver)
    try:
        write_lines(_lines(result, form))
    finally:  # a reader that has gone must not cost the minutes of measuring
        if out:
            _save(result, out)


def _lines_of_tables(tables: List[report.Table], form: str) -> Iterable[str]:
    return report.markdown_lines(tables) if form == "markdown" else report.text_lines(tables)


def _lines(result: Result, form: str) -> Iterable[str]:
    if form == "json":
        return [json_from_result(result)]
    if form == "csv":
        return report.csv_text(result).splitlines()
    return _lines_of_tables(report.tables_of(result), form)


def _save(result: Result, out: Path) -> None:
    for form, name in _FILES.items():
        text = "".join(f"{printable(line)}\n" for line in _lines(result, form))
        write_atomically(out / name, text.encode("utf-8"))
    if not result.section("scaling"):
        return
    try:
        write_atomically(out / _PLOT, report.scaling_png(result))
    except EdgeError as error:
        warn(f"the plot was not saved. {error}")
