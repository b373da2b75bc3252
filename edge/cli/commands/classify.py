"""The `classify` command."""

import sys
from contextlib import ExitStack
from functools import partial
from typing import Any, Callable, Iterable, Iterator, List, Sequence

import click

from edge.cli.common import (
    analyser_options,
    beats_option,
    decimal_option,
    file_rate_option,
    inform,
    json_option,
    lead_option,
    open_analyser,
    open_record_classifier,
    report_error,
    warn,
)
from edge.cli.live import abort_on_signal
from edge.cli.outputs import output_options
from edge.cli.progress import ReadingProgress
from edge.errors import EdgeError
from edge.monitor.outputs import open_outputs, take_output_options
from edge.outputs.base import Output
from edge.outputs.json_lines import JsonLines
from edge.outputs.plain import PlainLines
from edge.pipeline.recordings import OnError, Opener, Recordings, open_for, throw
from edge.sources.files.folders import recordings_in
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
    NumPy, MATLAB, Excel, JSON, DICOM, HL7 aECG, GE MUSE or Philips XML, SCP-ECG, ISHNE, Kardia or
    BIOPAC.
    """
    view = JsonLines(timeline) if as_json else PlainLines(timeline)
    reading = {name: options.pop(name) for name in ("rate", "decimal")}
    failures: List[EdgeError] = []

    def fail(error: EdgeError) -> None:
        report_error(error)
        failures.append(error)

    with abort_on_signal() as ways_to_stop, ExitStack() as stack:
        records = open_record_classifier(stack, options, **reading)
        if records is not None:
            _whole_records(records, view, _openers(files, records.open), fail)
        else:
            reading["lead"] = options.pop("lead")
            outputs = open_outputs(view, take_output_options(options), replay=True)
            output = stack.enter_context(outputs)
            analyser = stack.enter_context(open_analyser(**options))
            open_one = partial(open_for, analyser, **reading)
            recordings = Recordings(analyser)
            ways_to_stop.append(recordings.stop)
            _streams(recordings, output, timeline, _openers(files, open_one), fail)
            ways_to_stop.pop()
    sys.exit(1 if failures else 0)


def _streams(
    recordings: Recordings, output: Output, timeline: bool, openers: Iterable[Opener], fail: OnError
) -> None:
    with ReadingProgress(output, recordings.share_done, timeline) as progress:

        def fail_without_bar(error: EdgeError) -> None:
            progress.close()
            fail(error)

        recordings.run(openers, progress, fail_without_bar)
    if recordings.is_stopped:
        fail(EdgeError("Stopped before all was classified."))


def _whole_records(
    records: RecordClassifier[Any],
    view: Output,
    openers: Iterable[Callable[[], Any]],
    fail: OnError,
) -> None:
    has_classified = False
    for opener in openers:
        try:
            with opener() as source:
                records.classify(source, view)
            has_classified = True
        except EdgeError as error:
            fail(error)
    if has_classified:
        warn(records.caveat)


def _openers(files: Sequence[str], open_one: Callable[[str], Any]) -> Iterator[Callable[[], Any]]:
    """One for each recording. That of a folder with none raises the error."""
    for name in files:
        try:
            skipped: List[str] = []
            found = recordings_in(name, skipped.append)
            if skipped:
                inform(f"Skipped, as they hold no recording: {', '.join(skipped)}")
            yield from (partial(open_one, each) for each in found)
        except EdgeError as error:
            yield partial(throw, error)
