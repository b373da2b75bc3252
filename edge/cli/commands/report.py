"""`report`."""

from collections import Counter
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any, Callable, Dict, Optional

import click

from edge.backends.base import Runner
from edge.cli.common import (
    Number,
    analyser_options,
    beats_option,
    decimal_option,
    file_rate_option,
    json_option,
    lead_option,
    open_analyser,
    tell,
)
from edge.cli.leads import open_leads_model
from edge.cli.progress import ReadingProgress
from edge.events import Event, Status
from edge.jobs.leads import run_leads
from edge.jobs.report import Targets, check_targets, write_leads_report, write_report
from edge.jobs.run import run_stream
from edge.models.leads_model import LeadsModel
from edge.outputs.base import Output
from edge.outputs.json_lines import JsonLines
from edge.outputs.plain import PlainLines
from edge.outputs.report.findings import Findings
from edge.outputs.report.leads import LeadFindings
from edge.sources.files.formats.recorded import Recorded
from edge.sources.files.opening import STANDARD_INPUT, open_recording
from edge.sources.files.recording import Recording
from edge.sources.files.twelve_leads import TwelveLeads


class _Both(Output):
    """Unlike a monitor's outputs, neither of these may fail without ending the run."""

    def __init__(self, findings: Output, view: Output) -> None:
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
    help="Write them and any beats as WFDB annotations, named as in 100.rhy.",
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
    view = JsonLines(timeline=False) if as_json else PlainLines(timeline=False)
    with ExitStack() as stack:
        runner = open_leads_model(stack, options)
        if runner is None:
            _report_one_lead(
                open_recording(file, lead=options["lead"], **reading), targets, view, options
            )
        else:
            _report_twelve_leads(partial(TwelveLeads, file, **reading), targets, view, runner)
    tell(f"Wrote {', '.join(map(str, targets.paths()))}.")


def _report_one_lead(
    source: Recording, targets: Targets, view: Output, options: Dict[str, Any]
) -> None:
    analysis = {key: options[key] for key in options.keys() - {"csv", "annotations", "lead"}}
    shortest = analysis.pop("shortest")
    with source, closing(Findings()) as findings:
        check_targets(targets, source.name)
        progress = ReadingProgress(_Both(findings, view), source.share_read, timeline=False)
        with open_analyser(**analysis) as analyser, progress:
            run_stream(source, analyser, progress)
        if isinstance(source, Recorded):
            _tell_of_lost_alarms(source, findings, _Both(findings, view))
        write_report(findings, targets, shortest)


def _tell_of_lost_alarms(source: Recorded, findings: Findings, output: Output) -> None:
    lost = Counter(source.live_alarms()) - Counter(alarm.name for alarm in findings.alarms)
    if lost:
        message = (
            f"The monitor raised alarms that this report lacks: {', '.join(sorted(lost))}. "
            "Give the whole recording, with the monitor's --alarm limits and model."
        )
        output.emit(source.name, Status(0.0, "live-alarms", message))


def _report_twelve_leads(
    open_record: Callable[[], TwelveLeads], targets: Targets, view: Output, runner: Runner
) -> None:
    assert isinstance(runner.model, LeadsModel)
    findings = LeadFindings()
    with open_record() as source:
        check_targets(targets, source.name)
        run_leads(source, runner, _Both(findings, view))
    with open_record() as source:
        write_leads_report(findings, source, runner.model, targets)
