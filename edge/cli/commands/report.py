"""`report`."""

from contextlib import closing
from pathlib import Path
from typing import Any, Optional

import click

from edge.cli.common import (
    Number,
    analyser_options,
    file_rate_option,
    json_option,
    open_analyser,
    tell,
)
from edge.cli.progress import ReadingProgress
from edge.events import Event
from edge.jobs.report import Targets, check_targets, write_report
from edge.jobs.run import run_stream
from edge.outputs.base import Output
from edge.outputs.json_lines import JsonLines
from edge.outputs.plain import PlainLines
from edge.outputs.report.findings import Findings
from edge.sources.files.opening import STANDARD_INPUT, open_recording

_DECIMAL_MARKS = {"point": ".", "comma": ","}


class _Both(Output):
    """Unlike a monitor's outputs, neither of these may fail without ending the run."""

    def __init__(self, findings: Findings, view: Output) -> None:
        self._outputs = (findings, view)

    def emit(self, source: str, event: Event) -> None:
        for output in self._outputs:
            output.emit(source, event)


def _file_name(context: Any, option: Any, name: Optional[str]) -> Optional[Path]:
    if name in ("", "-"):
        raise click.BadParameter("Give the name of a file.")
    return None if name is None else Path(name)


@click.command()
@click.argument("file")
@click.option(
    "--out",
    metavar="FILE",
    callback=_file_name,
    help="The page. By default NAME-report.html, in this folder.",
)
@click.option("--csv", metavar="FILE", callback=_file_name, help="Write the episodes as CSV too.")
@click.option(
    "--annotations",
    metavar="FILE",
    callback=_file_name,
    help="Write them as WFDB annotations too, named as in 100.rhy.",
)
@click.option("--force", is_flag=True, help="Replace files that exist.")
@click.option(
    "--shortest",
    type=Number(min=1),
    default=10,
    show_default=True,
    metavar="SECONDS",
    help="How long a rhythm must last to be an episode.",
)
@file_rate_option
@click.option("--lead", metavar="NAME", help="A channel's name or number, as for classify.")
@click.option(
    "--decimal", type=click.Choice(list(_DECIMAL_MARKS)), help="The decimal mark, if in doubt."
)
@analyser_options
@json_option
def report(file: str, out: Optional[Path], shortest: float, as_json: bool, **options: Any) -> None:
    """Write a recording's report as one HTML page.

    FILE is any recording that classify reads, or - for standard input.
    """
    name = "ecg" if file == STANDARD_INPUT else Path(file).absolute().stem
    exports = {key: options.pop(key) for key in ("csv", "annotations", "force")}
    targets = Targets(out or Path(f"{name}-report.html"), **exports)
    reading = (options.pop("rate"), options.pop("lead"), _DECIMAL_MARKS.get(options.pop("decimal")))
    view = JsonLines(timeline=False) if as_json else PlainLines(timeline=False)
    with open_recording(file, *reading) as source, closing(Findings()) as findings:
        check_targets(targets, file)
        progress = ReadingProgress(_Both(findings, view), source.share_read, timeline=False)
        with open_analyser(**options) as analyser, progress:
            run_stream(source, analyser, progress)
        write_report(findings, targets, shortest)
    tell(f"Wrote {', '.join(map(str, targets.paths()))}.")
