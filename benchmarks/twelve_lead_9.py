"""Score the shipped `twelve-lead-9`: python -m benchmarks.twelve_lead_9 SETS CPSC2018

SETS holds chapman, ptbxl-raw, ptbxl-100, ludb and cinc2011. It takes a minute.
"""

import re
from pathlib import Path
from typing import Any, Collection, Dict, List, Sequence, Tuple

import click
import numpy as np

from benchmarks.accuracy.intervals import counts, detection, mean_f1
from benchmarks.saving import RESULTS, save_result
from edge.backends.choice import open_runner
from edge.events import Intervals, Summary
from edge.models.store import fingerprint
from edge.outputs.base import Tee
from edge.sources.files.diagnoses import (
    DIAGNOSES,
    NORMAL,
    DiagnosedRecord,
    diagnosed_records,
    graded_records,
)
from edge.sources.files.twelve_leads import TwelveLeads
from edge.sources.files.wfdb_package import read_annotation_file
from edge.tasks.registry import load_any_model
from edge.tasks.twelve_lead.model import FindingsModel
from edge.tasks.twelve_lead.records import FindingsClassifier

_FEWEST_CASES = 8  # of a class that counts in the mean
_CODES = {"flutter": "164890007|AFLT|flutter", "paced": "10370003|PACE|pacing"}  # in a header

Result = Tuple[Collection[str], Any]  # a record's findings and its label


def held_out_scores(records: Sequence[DiagnosedRecord], results: List[Result]) -> Dict[str, Any]:
    """What the labels do not name counts as absent, but in `mean_f1_without_doubts`."""
    pairs = list(zip(records, results))
    rows = np.array([[counts(x in r.present, x in v[0]) for x in DIAGNOSES] for r, v in pairs])
    is_sure = np.array([[x not in record.doubtful for x in DIAGNOSES] for record in records])
    is_counted = rows[:, :, 1].sum(axis=0) >= _FEWEST_CASES
    with_st = [result for record, result in pairs if record.present & {"STD", "STE"}]
    return {
        "records": len(records),
        "no_verdict": sum(label is None for _, label in results),
        "no_finding": sum(not found for found, _ in results),
        "mean_f1_of_nine": mean_f1(rows),
        "mean_f1": mean_f1(rows[:, is_counted]),
        "mean_f1_without_doubts": mean_f1((rows * is_sure[..., None])[:, is_counted]),
        "classes": {name: detection(rows[:, at]) for at, name in enumerate(DIAGNOSES)},
        "st_changes": {
            "records": len(with_st),
            "found_normal": sum(NORMAL in found for found, _ in with_st),
            "labelled_normal": sum(label == NORMAL for _, label in with_st),
        },
    }


def _marked_intervals(record: Path) -> Dict[str, float]:
    """LUDB's median ms from the earliest start to the latest end that is marked in any lead."""
    waves: Dict[str, List[Tuple[float, float]]] = {"p": [], "N": [], "t": []}
    for lead in ("i", "ii", "v1", "v2", "v3", "v4", "v5", "v6"):
        notes = read_annotation_file(record.with_suffix(""), lead)
        for match in re.finditer(r"\(([pNt])\)", "".join(notes.symbol)):
            start, _, end = 1000 * notes.sample[match.start() : match.end()] / notes.fs
            waves[match.group(1)].append((start, end))
    spans: Dict[str, List[float]] = {"pr": [], "qrs": [], "qt": []}
    for at, _ in waves["N"]:
        starts, ends = zip(*(x for x in waves["N"] if abs(x[0] - at) < 150))
        p_starts = [start for start, _ in waves["p"] if 0 < at - start < 400]
        t_ends = [end for start, end in waves["t"] if 0 < start - at < 400]
        spans["qrs"].append(max(ends) - min(starts))
        spans["pr"] += [min(starts) - min(p_starts)] if p_starts else []
        spans["qt"] += [max(t_ends) - min(starts)] if t_ends else []
    return {name: float(np.median(each)) for name, each in spans.items() if each}


def interval_errors(measured: Dict[Path, Intervals]) -> Dict[str, Any]:
    """Of those records that have wave marks."""
    marked = {x: _marked_intervals(x) for x in measured if x.with_suffix(".ii").is_file()}
    scores = {}
    for name in ("pr", "qrs", "qt") if marked else ():
        pairs = [(measured[x][name], true[name]) for x, true in marked.items() if name in true]
        errors = np.array([ours - true for ours, true in pairs if ours is not None])
        scores[name] = {
            "records": len(pairs),
            "null": len(pairs) - len(errors),
            "median_error": np.median(np.abs(errors)),
            "bias": np.median(errors),
        }
    return scores


def rhythm_counts(summaries: Dict[Path, Summary]) -> Dict[str, Any]:
    """Of the records with a rhythm that is no class, how many are named so, and how many misled."""
    rows = {}
    for name, codes in _CODES.items():
        own = [x for path, x in summaries.items() if re.search(codes, path.read_text("utf-8"))]
        rows[name] = {
            "records": len(own),
            "named": sum(x.rhythm == name for x in own),
            "labelled_n_or_af": sum(x.label in (NORMAL, "AF") for x in own),
            "named_in_all": sum(x.rhythm == name for x in summaries.values()),
        }
    return rows


@click.command(help=__doc__)
@click.argument("sets", type=click.Path(exists=True, path_type=Path))
@click.argument("cpsc2018", type=click.Path(exists=True, path_type=Path))
def main(sets: Path, cpsc2018: Path) -> None:
    """Measure and save."""
    model = load_any_model("twelve-lead-9")
    assert isinstance(model, FindingsModel)
    result: Dict[str, Any] = {"fingerprint": fingerprint(model)}
    with open_runner("auto", model)[0] as runner:

        def summary_of(path: Path, rate: Any = None) -> Summary:
            with TwelveLeads(str(path), rate) as source:
                return FindingsClassifier(model, runner).classify(source, Tee())

        for name, folder, split in (("test", sets, "test"), ("cpsc2018", cpsc2018, "all")):
            records = diagnosed_records(folder, split)
            found = {record.path: summary_of(record.path, record.rate) for record in records}
            with_af = [found[record.path].label for record in records if "AF" in record.present]
            result[name] = {
                **held_out_scores(records, [(x.findings, x.label) for x in found.values()]),
                "af": {"records": len(with_af), "labelled_af": with_af.count("AF")},
                "intervals": interval_errors({x: y.intervals or {} for x, y in found.items()}),
                "rhythms": rhythm_counts(found) if name == "test" else None,
            }
        for quality in ("acceptable", "unacceptable"):
            labels = [summary_of(path).label for path in graded_records(sets, "test", quality)]
            result[quality] = {"records": len(labels), "no_label": labels.count(None)}
    save_result(RESULTS / "twelve_lead_9.json", result)


if __name__ == "__main__":
    main()
