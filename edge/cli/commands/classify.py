"""`classify`."""

import sys
from contextlib import ExitStack
from functools import partial
from typing import Any, Callable, Dict, Iterator, List, Sequence

import click

from edge.cli.common import (
    analyser_options,
    beats_option,
    decimal_option,
    file_rate_option,
    json_option,
    lead_option,
    open_analyser,
    open_record_classifier,
    report_error,
)
from edge.cli.outputs import open_outputs, output_options, take_output_options
from edge.cli.progress import ReadingProgress
from edge.errors import EdgeError
from edge.outputs.base import Output
from edge.outputs.json_lines import JsonLines
from edge.outputs.plain import PlainLines
from edge.pipeline.analyser import Analyser
from edge.pipeline.run import run_stream
from edge.sources.files.folders import recordings_in
from edge.sources.files.opening import open_recording
from edge.tasks.base import RecordClassifier


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@file_rate_option
@lead_option
@decimal_option
@click.option("--timeline", is_flag=True, help="Print every decision too.")
@beats_option
@output_options
@analyser_options
@json_option
def classify(files: Sequence[str], timeline: bool, as_json: bool, **options: Any) -> None:
    """Give the rhythm of each recording.

    FILE is a recording, a folder of them, or - for standard input. It may be text, WFDB, EDF, BDF,
    NumPy, MATLAB, Excel, DICOM, HL7 aECG, GE MUSE or Philips XML, SCP-ECG, ISHNE, Kardia or BIOPAC.
    """
    view = JsonLines(timeline) if as_json else PlainLines(timeline)
    reading = {name: options.pop(name) for name in ("rate", "decimal")}
    failures: List[str] = []
    with ExitStack() as stack:
        records = open_record_classifier(stack, options, **reading)
        if records is not None:
            run: Callable[[str], None] = partial(_whole_record, records, view)
        else:
            reading["lead"] = options.pop("lead")
            output = stack.enter_context(open_outputs(view, take_output_options(options)))
            analyser = stack.enter_context(open_analyser(**options))
            run = partial(_one_lead, analyser, output, reading, timeline)
        for name in _recordings(files, failures):
            try:
                run(name)
            except EdgeError as error:
                report_error(error)
                failures.append(name)
    sys.exit(1 if failures else 0)


def _one_lead(
    analyser: Analyser, output: Output, reading: Dict[str, Any], timeline: bool, name: str
) -> None:
    with open_recording(name, **reading) as source:
        progress = ReadingProgress(output, source.share_read, timeline)
        with progress:
            run_stream(source, analyser, progress)


def _whole_record(records: RecordClassifier[Any], view: Output, name: str) -> None:
    with records.open(name) as source:
        records.classify(source, view)


def _recordings(files: Sequence[str], failures: List[str]) -> Iterator[str]:
    for name in files:
        try:
            yield from recordings_in(name)
        except EdgeError as error:
            report_error(error)
            failures.append(name)
