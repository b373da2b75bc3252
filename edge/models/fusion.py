# cython: boundscheck=False, wraparound=False
"""The paper's fusion of the levels, for one stream."""

import numpy as np

from edge.models.rhythm import RhythmModel


class Fusion:
    """Keeps each level's scores of the last window, so that no segment is scored twice.

    With 2^(L-1) seconds in hand, level s votes with its mean over the segments that tile them,
    and the result is the weighted sum of the votes of levels 1 to L. After `fuse`, `level` is L,
    and `by_output` holds the result and then each level's vote. Longer levels repeat level L's.
    """

    def __init__(self, model: RhythmModel) -> None:
        self._levels, self._outputs = model.levels, len(model.outputs)
        self._window, self._weights = model.window_seconds, model.fusion_table()
        self._ring = np.zeros((self._window, self._levels * self._outputs), np.float32)
        self._newest = 0
        self.seconds = self.level = 0
        self.by_output = np.zeros((1 + self._levels, self._outputs), np.float32)

    def restart(self, seconds: int) -> None:
        """Keep only so many of the seconds so far."""
        self.seconds = min(seconds, self.seconds)
        self.level = 0
        while self.level < self._levels and self.seconds >> self.level:
            self.level += 1

    def add(self, scores: np.ndarray) -> None:
        """Take a second's scores, which begin with each level's for its newest segment."""
        if len(scores) < self._levels * self._outputs:
            raise ValueError("the scores are too few")
        self._newest = (self._newest + 1) % self._window
        self._ring[self._newest, :] = scores[: self._levels * self._outputs]
        self.seconds += 1
        self.restart(self.seconds)

    def fuse(self) -> None:
        """Bring `by_output` up to date."""
        ring, by_output, outputs, top = self._ring, self.by_output, self._outputs, self.level
        by_output[:, :] = 0
        for level in range(top):
            segments = 1 << (top - 1 - level)
            for segment in range(segments):
                slot = (self._newest - (segment << level)) & (self._window - 1)
                for output in range(outputs):
                    by_output[1 + level, output] += ring[slot, level * outputs + output]
            for output in range(outputs):
                by_output[1 + level, output] /= segments
                by_output[0, output] += self._weights[top - 1, level] * by_output[1 + level, output]
        for level in range(top, self._levels):
            by_output[1 + level, :] = by_output[top, :]
