"""Confidence intervals. A record's seconds and beats hang together, so records are drawn."""

from typing import Any, Callable, List

import numpy as np

_DRAWS = 2000


def with_interval(rows: Any, figure: Callable[[np.ndarray], float]) -> List[float]:
    """A figure of the sum of the records' counts, then its 95% bootstrap interval."""
    rows = np.asarray(rows, float)
    times = np.random.default_rng(0).multinomial(len(rows), [1 / len(rows)] * len(rows), _DRAWS)
    with np.errstate(invalid="ignore"):  # a draw may have nothing to measure
        drawn = [figure(total) for total in np.tensordot(times, rows, 1)]
    return [float(figure(rows.sum(axis=0))), *np.nanpercentile(drawn, (2.5, 97.5)).tolist()]


def share(rows: Any) -> List[float]:
    """`with_interval` for rows of (part, whole)."""
    return with_interval(rows, lambda total: total[0] / total[1])
