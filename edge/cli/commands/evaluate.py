"""The `evaluate` command."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Dict, Iterator, List, Optional

import click

from edge.cli.common import (
    analyser_options,
    file_rate_option,
    json_option,
    lead_option,
    open_analyser,
    open_record_classifier,
)
from edge.cli.progress import StageProgress
from edge.evaluation.records import (
    beats_report,
    evaluation_report,
    findings_report,
    records_report,
    summarise_records,
)
from edge.outputs.tables import aligned, figure
from edge.outputs.wording import write_lines
from edge.sources.files.annotations import BEAT_CLASSES, annotated_records
from edge.sources.files.diagnoses import diagnosed_records
from edge.sources.files.labelled import SPLITS, labelled_records


@click.command()
@click.argument("data", metavar="FOLDER", type=click.Path(path_type=Path))
@click.option("--split", type=click.Choice(SPLITS), default="test", show_default=True)
@click.option(
    "--beats",
    is_flag=True,
    help="Score the labels that --beats gives elsewhere, on records with .atr annotations. "
    "A beat model is always scored so.",
)
@file_rate_option
@lead_option
@analyser_options
@json_option
def evaluate(data: Path, split: str, rate: Optional[float], as_json: bool, **analysis: Any) -> None:
    """Score a model on a folder of labelled records.

    FOLDER is laid out as for 'train'. Each record takes the same path as in 'classify'.
    """
    with ExitStack() as stack:
        report = _measure(stack, data, split, rate, analysis)
    if as_json:
        print(json.dumps({"type": "evaluation", "source": str(data), "split": split, **report}))
        return
    heading = (
        f"{report['model']} on {report['backend']} ({report['precision']}): "
        f"{report['records']:,} records of {data} (split: {split})"
    )
    tables = {"scores": _label_lines, "findings": _finding_lines, "pooled": _beat_lines}
    write_lines((heading, *next(lines(report) for key, lines in tables.items() if key in report)))


def _measure(
    stack: ExitStack, data: Path, split: str, rate: Optional[float], analysis: Dict[str, Any]
) -> Dict[str, Any]:
    classifier = open_record_classifier(stack, analysis, rate)
    if classifier is not None:
        track = stack.enter_context(StageProgress()).track
        if classifier.gives_diagnoses:
            return findings_report(classifier, track("classifying", diagnosed_records(data, split)))
        records = labelled_records(data, split, classifier.runner.model.classes)
        return records_report(classifier, track("classifying", records))
    leads = analysis.pop("lead")
    analyser = stack.enter_context(open_analyser(**analysis))
    track = stack.enter_context(StageProgress()).track
    if analyser.beats:
        return beats_report(analyser, track("labelling", annotated_records(data, split)), leads)
    records = labelled_records(
        data, split, analyser.attached.model.classes if analyser.attached else ()
    )
    summaries = summarise_records(track("classifying", records), analyser, rate, leads)
    return evaluation_report(analyser, records, summaries)


def _beat_lines(report: Dict[str, Any]) -> Iterator[str]:
    titles = [x for name in report["pooled"] for x in (f"{name} beats", "sensitivity", "precision")]
    rows = [["record", *titles]]
    for name, figures in (*report["by_record"].items(), ("pooled", report["pooled"])):
        rows.append([name])
        for each in figures.values():
            rows[-1] += [
                f"{each['beats']:,}",
                figure(each["sensitivity"]),
                figure(each["precision"]),
            ]
    matrix = [["true class, called:", *BEAT_CLASSES, "missed"]]
    for name, counts in zip((*BEAT_CLASSES, "no beat"), report["confusion"]):
        matrix.append([name, *map(str, counts)])
    yield from ("", *aligned(rows), "", *aligned(matrix))


def _finding_lines(report: Dict[str, Any]) -> Iterator[str]:
    rows = [["class", "cases", "F1", "sensitivity", "precision"]]
    for name, figures in report["findings"]["classes"].items():
        cases, *shares = figures.values()
        rows.append([name, f"{cases:,}", *map(figure, shares)])
    yield from ("", f"findings: mean F1 {figure(report['findings']['mean_f1'])}", *aligned(rows))


def _label_lines(report: Dict[str, Any]) -> Iterator[str]:
    for name, scores in report["scores"].items():
        f1, accuracy = figure(scores["mean_f1"]), figure(scores["accuracy"])
        yield from ("", f"{name}: mean F1 {f1}, accuracy {accuracy}", *aligned(_rows(scores)))


def _rows(scores: Dict[str, Any]) -> Iterator[List[str]]:
    yield ["true class", "F1", "sensitivity", "specificity", "called:", *scores["classes"], "none"]
    for (label, figures), counts in zip(scores["classes"].items(), scores["confusion"]):
        yield [label, *map(figure, figures.values()), "", *map(str, counts)]
