"""Resting ECGs of ten seconds, read from one lead: rhythms, findings and intervals."""

from pathlib import Path
from typing import Any, Dict, Iterable, List, Optional, Set, Tuple

import numpy as np

from benchmarks.accuracy.intervals import counts, detection, mean_f1, share
from benchmarks.accuracy.playing import Played
from benchmarks.accuracy.splits import comments_of, monitor_lead
from edge.events import Summary
from edge.pipeline.analyser import Analyser
from edge.sources.files.wfdb_package import read_annotation_file

# Our names, as Chapman's SNOMED codes and PTB-XL's statements.
_RHYTHMS = {
    "af": {"164889003", "AFIB"},
    "flutter": {"164890007", "AFLT"},
    "svt": {"426761007", "713422000", "233896004", "233897008", "SVTAC", "PSVT"},
    "sinus-bradycardia": {"426177001", "SBRAD"},
    "sinus-tachycardia": {"427084000", "STACH"},
    "sinus-arrhythmia": {"427393009", "SARRH"},
    "sinus": {"426783006", "SR"},
}
_FINDINGS = {
    "pac": {"284470004", "PAC"},
    "pvc": {"17338001", "PVC"},
    "block-1": {"270492004", "1AVB"},
    "bundle-branch-block": {"59118001", "164909002", "CLBBB", "CRBBB"},
}
_GROUPS = (
    ("sinus-bradycardia",),
    ("sinus", "sinus-arrhythmia"),
    ("sinus-tachycardia", "svt"),
    ("af", "flutter"),
)
_CLOSE = 30  # ms


def score_diagnoses(analyser: Analyser, records: Iterable[Path]) -> Dict[str, Any]:
    """Of `chapman` and `ptbxl-raw`. PTB-XL names a rhythm's rate only now and then."""
    cases: List[Tuple[bool, Set[str], Summary]] = []
    for record in records:
        codes = set(" ".join(comments_of(record)).replace(",", " ").split())
        summary = Played(analyser, *monitor_lead(record)).summary
        cases.append((record.parent.name == "chapman", codes, summary))
    rhythms = [
        (next((name for name, given in _RHYTHMS.items() if given & codes), None), summary.rhythm)
        for is_chapman, codes, summary in cases
        if is_chapman
    ]
    findings = np.array(
        [
            [counts(bool(given & codes), name in x.findings) for name, given in _FINDINGS.items()]
            for _, codes, x in cases
        ]
    )
    by_rhythm = {x: [counts(true == x, called == x) for true, called in rhythms] for x in _RHYTHMS}
    return {
        "records": {"chapman": len(rhythms), "all": len(cases)},
        "groups": mean_f1([[counts(a in x, b in x) for x in _GROUPS] for a, b in rhythms]),
        "rhythms": {name: detection(rows) for name, rows in by_rhythm.items()},
        "findings_mean": mean_f1(findings),
        "findings": {name: detection(findings[:, at]) for at, name in enumerate(_FINDINGS)},
    }


def _marked_intervals(record: Path) -> Dict[str, Optional[float]]:
    """The medians in ms of the cardiologists' marks in lead II."""
    notes = read_annotation_file(record, "ii")
    ms, symbols = 1000 * notes.sample / notes.fs, "".join(notes.symbol)
    spans: Dict[str, List[float]] = {"pr": [], "qrs": [], "qt": []}
    for at in range(len(symbols)):
        if symbols[at:].startswith("(p)(N"):
            spans["pr"].append(ms[at + 3] - ms[at])
        if symbols[at:].startswith("(N)"):
            spans["qrs"].append(ms[at + 2] - ms[at])
        if symbols[at:].startswith("(N)(t)"):
            spans["qt"].append(ms[at + 5] - ms[at])
    return {name: float(np.median(each)) if each else None for name, each in spans.items()}


def score_intervals(analyser: Analyser, records: Iterable[Path]) -> Dict[str, Any]:
    """Of `ludb`. An interval that was marked and that we leave null counts as far off."""
    errors: Dict[str, List[Optional[float]]] = {"pr": [], "qrs": [], "qt": []}
    for record in records:
        ours = Played(analyser, *monitor_lead(record)).summary.intervals or {}
        for name, true in _marked_intervals(record).items():
            if true is not None:
                measured = ours.get(name)
                errors[name].append(None if measured is None else measured - true)
    scores = {}
    for name, each in errors.items():
        known = [error for error in each if error is not None]
        scores[name] = {
            "patients": len(each),
            "null": len(each) - len(known),
            "median_error": float(np.median(np.abs(known))),
            "bias": float(np.median(known)),
            "close": share([(error is not None and abs(error) <= _CLOSE, 1) for error in each]),
        }
    return scores
