"""Choose the largest magnitude that a tensor's 127 INT8 steps should reach."""

import numpy as np

from edge.models.scales import STEPS

METHODS = ("percentile", "entropy", "min-max")
_BINS = 2048
_PERCENTILE = 99.999


class Histogram:
    """The magnitudes of one tensor, none above `largest`.

    Zeros are left out: any scale keeps them exact, and after a ReLU they would drown the rest.
    """

    def __init__(self, largest: float) -> None:
        self._largest = largest
        self._counts = np.zeros(_BINS)

    def add(self, values: np.ndarray) -> None:
        """Count a batch."""
        magnitudes = np.abs(values[values != 0])
        if len(magnitudes):
            bins = np.minimum((magnitudes * (_BINS / self._largest)).astype(np.intp), _BINS - 1)
            self._counts += np.bincount(bins, minlength=_BINS)

    def limit(self, method: str) -> float:
        """The magnitude at which `method` clips."""
        counts = self._counts
        if not counts.any():
            return 1.0  # a dead tensor, which any scale serves
        if method == "min-max":
            kept = _BINS
        elif method == "percentile":
            kept = int(np.searchsorted(counts.cumsum(), counts.sum() * _PERCENTILE / 100)) + 1
        else:
            kept = min(range(_BINS, STEPS, -8), key=lambda kept: _divergence(counts, kept))
        return self._largest * kept / _BINS


def _divergence(counts: np.ndarray, kept: int) -> float:
    """The Kullback-Leibler divergence that comes of clipping to `kept` bins and then rounding."""
    inside = counts[:kept]
    clipped = inside.copy()
    clipped[-1] += counts[kept:].sum()
    used = clipped > 0
    step = np.arange(kept) * (STEPS + 1) // kept
    # Each step's count is spread evenly over those of its bins that hold anything.
    rounded = (np.bincount(step, inside) / np.maximum(np.bincount(step, used), 1))[step][used]
    # Where only one bin is left, both would be the same spike, however much was clipped.
    if not rounded.all() or len(rounded) < 2:
        return np.inf
    p, q = clipped[used] / clipped.sum(), rounded / rounded.sum()
    return float(np.sum(p * np.log(p / q)))
