"""`classify`."""

import sys
from typing import Any, Iterator, List, Optional, Sequence

import click

from edge.cli.common import (
    analyser_options,
    file_rate_option,
    json_option,
    open_analyser,
    report_error,
)
from edge.cli.outputs import open_outputs, output_options, take_output_options
from edge.cli.progress import ReadingProgress
from edge.errors import EdgeError
from edge.jobs.run import run_stream
from edge.outputs.json_lines import JsonLines
from edge.outputs.plain import PlainLines
from edge.sources.files.folders import recordings_in
from edge.sources.files.opening import open_recording

_DECIMAL_MARKS = {"point": ".", "comma": ","}


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@file_rate_option
@click.option(
    "--lead",
    metavar="NAME",
    help="A channel's name or number. By default II or MLII, else I, else the first ECG.",
)
@click.option(
    "--decimal",
    type=click.Choice(list(_DECIMAL_MARKS)),
    help="The decimal mark, for text that leaves it in doubt.",
)
@click.option("--timeline", is_flag=True, help="Print every decision too.")
@output_options
@analyser_options
@json_option
def classify(
    files: Sequence[str],
    rate: Optional[float],
    lead: Optional[str],
    decimal: Optional[str],
    timeline: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Give the rhythm of each recording.

    FILE is WFDB, EDF, BDF, NumPy or text, a folder of them, or - for standard input.
    """
    view = JsonLines(timeline) if as_json else PlainLines(timeline)
    outputs = open_outputs(view, take_output_options(options))
    mark = _DECIMAL_MARKS.get(decimal or "")
    failures: List[str] = []
    with outputs as output, open_analyser(**options) as analyser:
        for name in _recordings(files, failures):
            try:
                with open_recording(name, rate, lead, mark) as source:
                    progress = ReadingProgress(output, source.share_read, timeline)
                    with progress:
                        run_stream(source, analyser, progress)
            except EdgeError as error:
                report_error(error)
                failures.append(name)
    sys.exit(1 if failures else 0)


def _recordings(files: Sequence[str], failures: List[str]) -> Iterator[str]:
    for name in files:
        try:
            yield from recordings_in(name)
        except EdgeError as error:
            report_error(error)
            failures.append(name)
