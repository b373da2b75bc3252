"""Confidence intervals. A record's seconds and beats hang together, so records are drawn."""

import warnings
from typing import Any, Callable, Dict, List, Tuple

import numpy as np

_DRAWS = 2000


def with_interval(rows: Any, figure: Callable[[np.ndarray], float]) -> List[float]:
    """A figure of the sum of the records' counts, then its 95% bootstrap interval."""
    rows = np.asarray(rows, float)
    if not len(rows):
        return [np.nan] * 3
    times = np.random.default_rng(0).multinomial(len(rows), [1 / len(rows)] * len(rows), _DRAWS)
    with np.errstate(invalid="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # there may be nothing to measure
        drawn = [figure(total) for total in np.tensordot(times, rows, 1)]
        return [float(figure(rows.sum(axis=0))), *np.nanpercentile(drawn, (2.5, 97.5)).tolist()]


def share(rows: Any) -> List[float]:
    """`with_interval` for rows of (part, whole)."""
    return with_interval(rows, lambda total: total[0] / total[1])


def mean_f1(rows: Any) -> List[float]:
    """`with_interval` for each record's (found, true, called) of each of several classes."""
    return with_interval(rows, lambda x: float(np.nanmean(2 * x[:, 0] / (x[:, 1] + x[:, 2]))))


def detection(rows: Any) -> Dict[str, Any]:
    """The figures of one class, from each record's (found, true, called)."""
    rows = np.asarray(rows, float)
    return {
        "patients": int((rows[:, 1] > 0).sum()),
        "sensitivity": share(rows[:, [0, 1]]),
        "precision": share(rows[:, [0, 2]]),
        "f1": mean_f1(rows[:, None]),
    }


def counts(true: Any, called: Any) -> Tuple[int, int, int]:
    """(found, true, called) of truth values, or of arrays of them."""
    return int(np.sum(true & called)), int(np.sum(true)), int(np.sum(called))
