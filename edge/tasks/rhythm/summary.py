"""The rhythm of a whole stream, in constant memory.

It is the mean of the paper's fusion over every full window (32 s) of the stream. Stretches that are
too short to fill a window are joined. What is left of them at the end is repeated to fill one, as
the paper does with a short record. Where the quality gate overruled most of the
signal, the gate's reason stands instead.
"""

from collections import Counter
from typing import Callable, Dict, List, NamedTuple, Optional, Tuple

import numpy as np

from edge.backends.base import Backend
from edge.events import NOISY_REASONS, Decision, Probabilities, Summary
from edge.models.rhythm import RhythmModel
from edge.tasks.rhythm.segments import level_inputs

_MOST_GATED = 2 / 3
_MOST_WITH_ARTEFACT = 0.9  # a model that sees artefact itself has weighed it already


class KeptSecond(NamedTuple):
    """A conditioned second, kept to be scored later. It may be the first after a break."""

    signal: np.ndarray
    follows_break: bool


def window_votes(backend: Backend, spare_stream: int, seconds: List[KeptSecond]) -> np.ndarray:
    """The (levels, outputs) votes on `seconds`, repeated to fill the model's window."""
    model = backend.model
    window = model.window_seconds
    backend.reset(spare_stream)
    if model.trunk is None:
        for second in (seconds * window)[:window]:
            scores = backend.step([spare_stream], second.signal[None])
        return scores.by_output[0, 1:]
    # A trunk takes a seam in the signal for a premature beat, so its features join and repeat.
    features = []
    for second in seconds:
        if second.follows_break:
            backend.reset(spare_stream)
        features.append(backend.step([spare_stream], second.signal[None]).features[0])
    image = np.transpose((features * window)[:window])[:, None]
    votes = [
        backend.forward(level, segments).mean(axis=0)
        for level, segments in enumerate(level_inputs(model, image), 1)
    ]
    return np.array(votes)


def probabilities_by_class(model: RhythmModel, values: List[float]) -> Probabilities:
    """Name a row of probabilities."""
    return dict(zip(model.classes, values))


def likeliest(probabilities: Probabilities) -> str:
    """The class with the highest probability."""
    return max(probabilities, key=probabilities.__getitem__)


def overruled(model: RhythmModel, fault: str) -> Tuple[Optional[str], Optional[Probabilities]]:
    """The label and probabilities that the quality gate puts in place of the model's."""
    if fault in NOISY_REASONS and "noisy" in model.classes:
        return "noisy", {label: float(label == "noisy") for label in model.classes}
    return None, None


class Tally:
    """Adds up one stream. `score_window` gives the levels' votes on up to a window of seconds."""

    def __init__(
        self, model: RhythmModel, score_window: Callable[[List[KeptSecond]], np.ndarray]
    ) -> None:
        self._model = model
        self._score_window = score_window
        self._labels: Dict[Optional[str], int] = Counter()
        self._reasons: Dict[Optional[str], int] = Counter()
        self._gated: Dict[str, int] = Counter()
        self._passed = 0
        self._vote_sum = np.zeros((model.levels, len(model.outputs)))
        self._seconds_summed = 0
        self._stretch_seconds = 0
        self._unscored: List[KeptSecond] = []

    def add(self, decision: Decision, signal: np.ndarray, votes: np.ndarray) -> None:
        """Count a second whose votes go into the summary."""
        self._labels[decision.label] += 1
        if decision.reason is None:
            self._passed += 1
        else:
            self._gated[decision.reason] += 1
        self._stretch_seconds += 1
        window = self._model.window_seconds
        if self._stretch_seconds < window:
            self._unscored.append(KeptSecond(signal, self._stretch_seconds == 1))
        elif self._stretch_seconds == window:
            # The first full window speaks for all of its seconds, and each later one for one more.
            del self._unscored[len(self._unscored) - (window - 1) :]
            self._add_votes(votes, window)
        else:
            self._add_votes(votes, 1)

    def add_unusable(self, decision: Decision, gated: bool = False) -> None:
        """Count one whose votes do not: it has none, or lies deep in a `gated` stretch."""
        self._labels[decision.label] += 1
        if gated and decision.reason:
            self._gated[decision.reason] += 1
        self._reasons[decision.reason] += 1
        self._stretch_seconds = 0
        window = self._model.window_seconds
        if len(self._unscored) >= window:
            self._add_votes(self._score_window(self._unscored[:window]), window)
            del self._unscored[:window]

    def summary(self, seconds: float) -> Tuple[Summary, Probabilities]:
        """The label so far, and the probabilities by output if it is the model's own."""
        model, window = self._model, self._model.window_seconds
        decisions = sum(self._labels.values())
        shares = {label: count / decisions for label, count in self._labels.items()}
        gated = sum(self._gated.values())
        read = gated + self._passed
        artefacts = NOISY_REASONS if "artefact" in model.outputs else ()
        by_rule = gated - sum(self._gated.get(reason, 0) for reason in artefacts)
        if by_rule > _MOST_GATED * read or gated > _MOST_WITH_ARTEFACT * read:
            fault = max(self._gated, key=self._gated.__getitem__)
            return Summary(*overruled(model, fault), seconds, shares, fault), {}
        vote_sum, total = self._vote_sum.copy(), self._seconds_summed + len(self._unscored)
        for start in range(0, len(self._unscored), window):
            part = self._unscored[start : start + window]
            vote_sum += len(part) * self._score_window(part)
        if not total:
            reason = max(self._reasons, key=self._reasons.__getitem__, default="too-short")
            return Summary(None, None, seconds, shares, reason), {}
        by_output = (model.fusion_table()[-1] @ vote_sum / total).tolist()
        votes = (vote_sum / total) @ model.class_table()
        fused = probabilities_by_class(model, (model.fusion_table()[-1] @ votes).tolist())
        named_votes = tuple(probabilities_by_class(model, vote) for vote in votes.tolist())
        summary = Summary(likeliest(fused), fused, seconds, shares, votes=named_votes)
        return summary, dict(zip(model.outputs, by_output))

    def _add_votes(self, votes: np.ndarray, seconds: int) -> None:
        self._vote_sum += votes if seconds == 1 else seconds * votes
        self._seconds_summed += seconds
