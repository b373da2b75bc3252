"""How well predicted labels match true ones."""

from typing import Any, Collection, Dict, Optional, Sequence

import numpy as np


def score_labels(
    truths: Sequence[str], predictions: Sequence[Optional[str]], classes: Sequence[str]
) -> Dict[str, Any]:
    """Accuracy, mean F1, each class's figures and the confusion matrix, ready for JSON.

    The matrix has a row per true class, a column per predicted class, and a last column for no
    label, which counts as a miss. As in CinC 2017, `noisy` is left out of the mean F1.
    """
    columns = {label: index for index, label in enumerate([*classes, None])}
    confusion = np.zeros((len(classes), len(columns)), int)
    for truth, prediction in zip(truths, predictions):
        confusion[columns[truth], columns[prediction]] += 1
    total = confusion.sum()
    by_class = {}
    for index, label in enumerate(classes):
        hits = confusion[index, index]
        actual, called = confusion[index].sum(), confusion[:, index].sum()
        by_class[label] = {
            "f1": ratio(2 * hits, actual + called),
            "sensitivity": ratio(hits, actual),
            "specificity": ratio(total - actual - called + hits, total - actual),
        }
    scores = [figures["f1"] for label, figures in by_class.items() if label != "noisy"]
    known = [score for score in scores if score is not None]
    return {
        "accuracy": ratio(np.trace(confusion), total),
        "mean_f1": ratio(sum(known), len(known)),
        "classes": by_class,
        "confusion": confusion.tolist(),
    }


def score_findings(
    truths: Sequence[Collection[str]], findings: Sequence[Collection[str]], classes: Sequence[str]
) -> Dict[str, Any]:
    """Each class's figures where a record may have several, and the mean F1 of those with cases."""
    by_class: Dict[str, Dict[str, Any]] = {}
    for name in classes:
        pairs = [(name in truth, name in found) for truth, found in zip(truths, findings)]
        cases, called = (sum(pair[side] for pair in pairs) for side in (0, 1))
        hits = sum(map(all, pairs))
        by_class[name] = {
            "cases": cases,
            "f1": ratio(2 * hits, cases + called),
            "sensitivity": ratio(hits, cases),
            "precision": ratio(hits, called),
        }
    scores = [figures["f1"] for figures in by_class.values() if figures["cases"]]
    return {"mean_f1": ratio(sum(scores), len(scores)), "classes": by_class}


def ratio(part: float, whole: float) -> Optional[float]:
    """The share, or None if there is nothing to measure it on."""
    return float(part / whole) if whole else None
