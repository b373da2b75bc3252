"""The `verify` command."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Dict, Optional, Sequence

import click

from edge.backends.base import Runner
from edge.backends.cuda.platform import probe_gpu
from edge.backends.speeds import speeds_from
from edge.cli.common import (
    analyser_options,
    file_rate_option,
    inform,
    is_given,
    json_option,
    lead_option,
    open_analyser,
    open_networks,
    print_statuses,
)
from edge.cli.progress import StageProgress
from edge.deploy.parity import (
    STREAMS,
    check_parity,
    circumstances,
    parity_advice,
    parity_fault,
    parity_lines,
    parity_signals,
)
from edge.deploy.verify_all import gpu_builds, report_path, verify_all
from edge.errors import EdgeError
from edge.models.store import model_folder, shipped_models
from edge.outputs.wording import write_line, write_lines
from edge.tasks.registry import load_any_model

SCHEMA = 1


@click.command()
@click.argument("files", metavar="[FILE]...", nargs=-1)
@file_rate_option
@lead_option
@analyser_options
@click.option(
    "--all",
    "everything",
    is_flag=True,
    help="Build, check and time every shipped model in every precision that the GPU offers, or "
    "those of --model and --precision.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Where --all leaves its one file, to attach to a bug report.",
)
@json_option
def verify(everything: bool, out: Optional[Path], as_json: bool, **options: Any) -> None:
    """Check a back end against the reference.

    It runs on simulated signals and on any recordings that you give. The report names no file and
    holds no signal, so it can be pasted into a bug.
    """
    if everything != (out is not None):
        raise click.UsageError("--all and --out DIR go together.")
    if out is None:
        _verify_one(as_json, **options)
    else:
        _verify_all(out, as_json, options["model"], options["precision"])


def _verify_all(out: Path, as_json: bool, model: str, precision: Optional[str]) -> None:
    context = click.get_current_context()
    given = {
        each.name: each.opts[0] if isinstance(each, click.Option) else "FILE"
        for each in context.command.params
        if is_given(str(each.name)) and context.params[str(each.name)] != ()
    }
    for name in given.keys() - {"everything", "out", "as_json", "model", "precision"}:
        raise click.UsageError(f"{given[name]} has no use with --all. Leave it out.")
    models = shipped_models()
    if "model" in given:
        models = [model if model in models else str(model_folder(model).resolve())]
    found, path = probe_gpu(), report_path(out)
    builds = gpu_builds(found.gpu, precision) if found.gpu else []
    if found.gpu:
        inform(f"{len(models) * len(builds)} builds for {found.gpu}. Each can take minutes.")
    show = inform if as_json else write_line
    report = verify_all(models, builds, path, found.problem, lambda run: show(_outcome(run)))
    if as_json:
        print(json.dumps(report))
    show(f"Wrote {path}")
    if not report["passed"]:
        failed = sum(bool(run["fault"]) for run in report["runs"])
        cause = found.problem or f"{failed} of {len(report['runs'])} failed."
        raise EdgeError(f"{cause} To report that, attach {path}")


def _outcome(run: Dict[str, Any]) -> str:
    title = f"{run['model']} {run['backend']} {run['precision']}"
    if run["fault"]:
        return f"FAILED  {title}: {run['fault']}"
    built = run["build"]["results"][-1]
    plain = ", but on plain launches" * bool(built["statuses"])
    return f"passed  {title}{plain} ({speeds_from(built['speeds']).deciding_row(1)})"


def _verify_one(
    as_json: bool, files: Sequence[str], rate: Optional[float], lead: Sequence[str], **analysis: Any
) -> None:
    model = load_any_model(analysis["model"], analysis["precision"], analysis["gain"])
    with ExitStack() as stack:
        if model.streamed:
            backend: Runner = stack.enter_context(
                open_analyser(streams=STREAMS, **analysis)
            ).backend
        else:
            runner = open_networks(model, analysis["backend"], analysis["precision"])
            backend = stack.enter_context(runner)
        print_statuses(backend.statuses)
        if (backend.name, backend.precision) == (model.reference, "fp32"):
            inform(
                f"Warning: {backend.name} in fp32 is this model's reference, and always agrees "
                "with itself. Choose another --precision or --backend to check."
            )
        progress = stack.enter_context(StageProgress())
        signals = parity_signals(backend.model, files, rate, lead)
        agreements = check_parity(backend, signals, progress.report)
    facts, fault = circumstances(backend), parity_fault(agreements)
    if as_json:
        result = {"passed": not fault, "checks": [each._asdict() for each in agreements]}
        head = {"type": "verification", "source": analysis["model"], "schema": SCHEMA}
        print(json.dumps({**head, **facts, **result}))
    else:
        listing = [f"{name:<10} {value or 'not found'}" for name, value in facts.items()]
        write_lines((*listing, "", *parity_lines(agreements), "", "FAILED" if fault else "Passed"))
    if fault:
        advice = parity_advice(backend.precision)
        raise EdgeError(f"{backend.name} ({backend.precision}) fails: {fault}. {advice}")
