"""What the page and the report both need in order to draw raw samples."""

import math

import numpy as np

_FASTEST = 500  # points a second: more than a screen or paper can show


class Thinner:
    """Averages a fast signal down to `rate`, however its samples are cut into pieces."""

    def __init__(self, rate: float) -> None:
        self._group = math.ceil(rate / _FASTEST)
        self.rate = rate / self._group
        self._rest = np.empty(0)

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The points that `samples` completes."""
        if self._group == 1:
            return samples
        samples = np.concatenate((self._rest, samples))
        whole = len(samples) - len(samples) % self._group
        self._rest = samples[whole:].copy()
        with np.errstate(over="ignore", invalid="ignore"):
            return samples[:whole].reshape(-1, self._group).mean(axis=1)
