"""`classify`."""

import sys
from typing import Any, Optional, Sequence

import click

from edge.cli.common import (
    analyser_options,
    file_rate_option,
    json_option,
    open_analyser,
    report_error,
)
from edge.errors import EdgeError
from edge.jobs.run import run_stream
from edge.outputs.json_lines import JsonLines
from edge.outputs.plain import PlainLines
from edge.sources.files.opening import open_recording


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@file_rate_option
@click.option("--lead", metavar="NAME", help="By default II or MLII, else I, else the first ECG.")
@click.option("--timeline", is_flag=True, help="Print every decision too.")
@analyser_options
@json_option
def classify(
    files: Sequence[str],
    rate: Optional[float],
    lead: Optional[str],
    timeline: bool,
    as_json: bool,
    **analysis: Any,
) -> None:
    """Give the rhythm of each recording."""
    output = JsonLines(timeline) if as_json else PlainLines(timeline)
    failed = False
    with open_analyser(**analysis) as analyser:
        for name in files:
            try:
                with open_recording(name, rate, lead) as source:
                    run_stream(source, analyser, output)
            except EdgeError as error:
                report_error(error)
                failed = True
    sys.exit(1 if failed else 0)
