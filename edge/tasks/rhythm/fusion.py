"""Start the window of the fusion anew when the rhythm has changed.

The longest level would otherwise hold on to a rhythm for most of its 32 s after it has ended.
"""

from collections import deque
from typing import Deque, List, NamedTuple, Optional

import numpy as np

from edge.models.rhythm import RhythmModel, level_seconds

SHORT_LEVEL = 3  # 4 s: long enough to be sure, and short enough to follow a change
_FIRM = 0.85  # the short level's probability of a rhythm...
_DOUBTED = 0.5  # ...to which the whole window gives less than this
# A change between these is no change of rhythm. Artefact is left to the quality gate.
_ALIKE = {"other": "normal", "flutter": "af", "noisy": None, "artefact": None}


class StreamScores(NamedTuple):
    """One stream's row of each of the back end's `Scores`."""

    fused: np.ndarray
    votes: np.ndarray
    level: int
    newest: np.ndarray
    features: np.ndarray
    by_output: np.ndarray


def rhythm_groups(model: RhythmModel) -> List[int]:
    """For each output, a number that it shares with those of the same rhythm, or -1."""
    groups = [_ALIKE.get(name, name) for name in model.outputs]
    rhythms = sorted(set(filter(None, groups)))
    return [rhythms.index(group) if group else -1 for group in groups]


class Window:
    """Follows one stream. The back end's fusion stands, but for a while after a restart."""

    def __init__(self, model: RhythmModel) -> None:
        self._model = model
        self._fusion_table, self._class_table = model.fusion_table(), model.class_table()
        groups = np.array(rhythm_groups(model))
        self._grouping = (groups[:, None] == np.arange(groups.max() + 1)).astype(np.float32)
        self._history: Deque[np.ndarray] = deque(maxlen=model.window_seconds)
        self._age: Optional[int] = None  # seconds since a restart

    def forget(self) -> None:
        """The back end has started anew itself."""
        self._history.clear()
        self._age = None

    def restart(self, seconds: int) -> None:
        """Keep only so many of the seconds so far."""
        self._age = min(seconds, len(self._history))

    def follow(self, scores: StreamScores) -> StreamScores:
        """A second's scores, over the window since the last restart."""
        self._history.append(scores.newest)
        if self._age is not None:
            self._age = self._age + 1 if self._age + 1 < self._model.window_seconds else None
        followed = self._fused(scores)
        if self._model.marks and followed.level > SHORT_LEVEL:
            short = scores.newest[SHORT_LEVEL - 1] @ self._grouping
            rhythm = short.argmax()
            is_firm = short[rhythm] > _FIRM
            if is_firm and followed.by_output[0] @ self._grouping[:, rhythm] < _DOUBTED:
                self.restart(level_seconds(SHORT_LEVEL))
                return self._fused(scores)
        return followed

    def _fused(self, scores: StreamScores) -> StreamScores:
        if self._age is None:
            return scores
        top, by_output = self._model.top_level(self._age), np.zeros_like(scores.by_output)
        newest_first = np.array(self._history)[::-1][: level_seconds(top)]
        for level in range(1, top + 1):
            by_output[level] = newest_first[:: level_seconds(level), level - 1].mean(axis=0)
        by_output[top:] = by_output[top]  # a summary has no better vote for the longer levels
        by_output[0] = self._fusion_table[top - 1] @ by_output[1:]
        by_class = by_output @ self._class_table
        return scores._replace(
            fused=by_class[0], votes=by_class[1:], level=top, by_output=by_output
        )
