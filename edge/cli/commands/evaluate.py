"""`evaluate`."""

import json
import sys
from pathlib import Path
from typing import Any, Dict, Iterator, List, Optional

import click

from edge.cli.common import analyser_options, file_rate_option, json_option, open_analyser
from edge.cli.progress import StageProgress
from edge.jobs.evaluate import evaluation_report, summarise_records
from edge.outputs.plain import write_line
from edge.outputs.tables import aligned, figure
from edge.sources.files.labelled import SPLITS, labelled_records


@click.command()
@click.argument("data", metavar="FOLDER", type=click.Path(path_type=Path))
@click.option("--split", type=click.Choice(SPLITS), default="test", show_default=True)
@file_rate_option
@analyser_options
@json_option
def evaluate(data: Path, split: str, rate: Optional[float], as_json: bool, **analysis: Any) -> None:
    """Score a model on a folder of labelled records.

    FOLDER is laid out as for 'train'. Each record takes the same path as in 'classify'.
    """
    records = labelled_records(data, split)
    with open_analyser(**analysis) as analyser, StageProgress() as progress:
        summaries = summarise_records(progress.track("classifying", records), analyser, rate)
        report = evaluation_report(analyser, records, summaries)
    if as_json:
        print(json.dumps({"type": "evaluation", "source": str(data), "split": split, **report}))
        return
    write_line(
        f"{report['model']} on {report['backend']} ({report['precision']}): "
        f"{len(records):,} records of {data} (split: {split})",
        sys.stdout,
    )
    for name, scores in report["scores"].items():
        heading = (
            f"{name}: mean F1 {figure(scores['mean_f1'])}, accuracy {figure(scores['accuracy'])}"
        )
        for line in ("", heading, *aligned(_rows(scores))):
            write_line(line, sys.stdout)


def _rows(scores: Dict[str, Any]) -> Iterator[List[str]]:
    yield ["true class", "F1", "sensitivity", "specificity", "called:", *scores["classes"], "none"]
    for (label, figures), counts in zip(scores["classes"].items(), scores["confusion"]):
        yield [label, *map(figure, figures.values()), "", *map(str, counts)]
