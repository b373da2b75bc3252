"""The `report` command."""

from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Callable, Dict, List, Optional, Tuple

import click

from edge.cli.common import (
    Number,
    analyser_options,
    beats_option,
    decimal_option,
    file_rate_option,
    inform,
    json_option,
    lead_option,
    open_analyser,
    open_record_classifier,
    warn,
)
from edge.cli.live import abort_on_signal
from edge.cli.progress import ReadingProgress
from edge.errors import STANDARD_INPUT
from edge.events import Beat, Event, Status, Summary
from edge.outputs.base import Output, Tee
from edge.outputs.json_lines import JsonLines
from edge.outputs.plain import PlainLines
from edge.outputs.report.results import Results
from edge.pipeline.analyser import Analyser
from edge.pipeline.recordings import Recordings, open_for
from edge.pipeline.report import (
    MAKER,
    SHORTEST,
    Targets,
    check_targets,
    write_page,
    write_report,
)
from edge.sources.base import Source


class _WithoutBeats(Output):
    def __init__(self, output: Output) -> None:
        self._output = output

    def emit(self, source: str, event: Event) -> None:
        if not isinstance(event, Beat):
            self._output.emit(source, event)


class _SummaryLast(Output):
    """Prints the summary once the files are written, since a reader that leaves ends the run."""

    def __init__(self, output: Output) -> None:
        self._output, self.wants_decisions = output, output.wants_decisions
        self._summaries: List[Tuple[str, Summary]] = []

    def emit(self, source: str, event: Event) -> None:
        if isinstance(event, Summary):
            self._summaries.append((source, event))
        else:
            self._output.emit(source, event)

    def close(self) -> None:
        for each in self._summaries:
            self._output.emit(*each)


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
    help="Write the rhythms, alarms and any --beats as WFDB annotations, named as in 100.rhy.",
)
@click.option("--force", is_flag=True, help="Replace files that exist.")
@click.option(
    "--shortest",
    type=Number(min=1),
    default=SHORTEST,
    show_default=True,
    metavar="SECONDS",
    help="How long a rhythm must last to be listed or drawn.",
)
@file_rate_option
@lead_option
@decimal_option
@beats_option
@analyser_options
@json_option
def report(file: str, out: Optional[Path], force: bool, as_json: bool, **options: Any) -> None:
    """Write a recording's report as one HTML page.

    FILE is any recording that classify reads, or - for standard input.
    """
    name = "ecg" if file == STANDARD_INPUT else Path(file).absolute().stem
    page = out or Path(f"{name}-report.html")
    targets = Targets(page, options["csv"], options["annotations"], force)
    reading = {key: options.pop(key) for key in ("rate", "decimal")}
    view = _SummaryLast((JsonLines if as_json else PlainLines)(timeline=False))
    with abort_on_signal(), view, ExitStack() as stack:
        records = open_record_classifier(stack, options, **reading)
        if records is None:
            open_one = partial(open_for, name=file, lead=options["lead"], **reading)
            _report_stream(open_one, targets, view, options)
        else:
            with records.open(file) as source:
                check_targets(targets, source.name)
                write_page(records.report_page(source, view, MAKER), targets)
            warn(records.caveat)
    inform(f"Wrote {', '.join(map(str, targets.paths()))}.")


def _report_stream(
    open_one: Callable[[Analyser], Source], targets: Targets, view: Output, options: Dict[str, Any]
) -> None:
    analysis = {key: options[key] for key in options.keys() - {"csv", "annotations", "lead"}}
    shortest = analysis.pop("shortest")
    with ExitStack() as stack:
        with open_analyser(**analysis) as analyser, open_one(analyser) as source:
            check_targets(targets, source.name)
            results = stack.enter_context(Results(analyser.alarm_limits))
            analyser.keeps_episodes = True
            # The page takes a trunk's beats unasked, as they cost nothing more.
            beats_asked = bool(analyser.beats)
            analyser.beats = analyser.beats or analyser.model.delineates
            output = Tee(results, view if beats_asked else _WithoutBeats(view))
            recordings = Recordings(analyser)
            with ReadingProgress(output, recordings.share_done, timeline=False) as progress:
                recordings.run([lambda: source], progress)
        _report_lost_alarms(source, results, Tee(results, view))
        write_report(results, targets, shortest, beats_asked)


def _report_lost_alarms(source: Source, results: Results, output: Output) -> None:
    lost = Counter(source.live_alarms()) - Counter(alarm.name for alarm in results.alarms)
    if lost:
        message = (
            f"The monitor raised alarms that this report lacks: {', '.join(sorted(lost))}. "
            "Give the whole recording, with the monitor's --alarm limits and model."
        )
        output.emit(source.name, Status(0.0, "live-alarms", message))
