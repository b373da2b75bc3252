"""The rhythm of a whole stream, in constant memory.

It is the mean of the paper's fusion over every full window (32 s) of the stream. Runs of seconds
that are too short to fill a window are joined. What is left of them at the end is repeated to fill
one, as the paper does with a short record. Where the quality gate overruled most of the signal, the
gate's reason stands instead.
"""

from collections import Counter, defaultdict
from typing import Dict, List, NamedTuple, Optional, Tuple

import numpy as np

from edge.analysis.front_end import Second
from edge.backends.base import Backend
from edge.events import NOISY_REASONS, Probabilities, Summary
from edge.models.segments import level_inputs

_MOST_GATED = 2 / 3
_MOST_WITH_ARTEFACT = 0.9  # a model that sees artefact itself has weighed it already


def overruled(
    classes: Tuple[str, ...], fault: str
) -> Tuple[Optional[str], Optional[Probabilities]]:
    """The label and probabilities that the quality gate puts in place of a model's."""
    if fault in NOISY_REASONS and "noisy" in classes:
        return "noisy", {label: float(label == "noisy") for label in classes}
    return None, None


class _KeptSecond(NamedTuple):
    """A conditioned second, kept to be scored later."""

    signal: np.ndarray
    follows_break: bool
    features: Optional[np.ndarray]  # if they are of a trunk that started with that break


class Tally:
    """Counts the seconds of one stream, and adds up the votes of its windows.

    Short runs are scored on the back end's last stream, so that they disturb no live one.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend, self._model = backend, backend.model
        self._window, self._features = self._model.window_seconds, self._model.features
        self._labels: Dict[Optional[str], int] = defaultdict(int)
        self._reasons: Dict[str, int] = Counter()  # of the seconds whose votes do not count
        self._gated: Dict[str, int] = Counter()  # of those that the model read
        self._passed = self._seconds_summed = 0
        self._vote_sum = np.zeros((self._model.levels, len(self._model.outputs)))
        self._run = 0  # the seconds in a row whose votes have counted
        self._kept: List[_KeptSecond] = []  # those that are in no full window

    def count(self, label: Optional[str], fault: Optional[str], is_read: bool) -> None:
        """Count each second, and then `add_votes` or `end_run`."""
        self._labels[label] += 1
        if fault is None:
            self._passed += 1
        elif is_read:
            self._gated[fault] += 1

    def add_votes(self, second: Second, by_output: np.ndarray) -> None:
        """`by_output` is the fusion's."""
        self._run += 1
        if self._run < self._window:
            features = None
            if self._features and second.age == self._run:
                features = np.array(second.scores[len(second.scores) - self._features :])
            self._kept.append(_KeptSecond(second.signal.copy(), self._run == 1, features))
            return
        seconds = 1
        if self._run == self._window:  # the first full window speaks for all of its seconds
            seconds = self._window
            del self._kept[len(self._kept) - (seconds - 1) :]
        for level in range(self._vote_sum.shape[0]):
            for output in range(self._vote_sum.shape[1]):
                self._vote_sum[level, output] += seconds * by_output[1 + level, output]
        self._seconds_summed += seconds

    def end_run(self, fault: str) -> None:
        """For a second that was not read, or is deep in a gated spell."""
        self._reasons[fault] += 1
        self._run = 0
        if len(self._kept) >= self._window:  # so that the memory stays bounded
            votes = self._window_votes(self._kept[: self._window])
            self._vote_sum = np.asarray(self._vote_sum) + self._window * votes
            self._seconds_summed += self._window
            del self._kept[: self._window]

    def summary(self, seconds: float) -> Tuple[Summary, Probabilities]:
        """The label so far, and the probabilities by output if it is the model's own."""
        model, decisions = self._model, sum(self._labels.values())
        shares = {label: count / decisions for label, count in self._labels.items()}
        gated = sum(self._gated.values())
        read = gated + self._passed
        artefacts = NOISY_REASONS if "artefact" in model.outputs else ()
        by_rule = gated - sum(self._gated[reason] for reason in artefacts)
        if by_rule > _MOST_GATED * read or gated > _MOST_WITH_ARTEFACT * read:
            fault = max(self._gated, key=self._gated.__getitem__)
            return Summary(*overruled(model.classes, fault), seconds, shares, fault), {}
        if not (self._seconds_summed or self._kept):
            reason = max(self._reasons, key=self._reasons.__getitem__, default="too-short")
            return Summary(None, None, seconds, shares, reason), {}
        means, weights = self._mean_votes(), model.fusion_table()[-1]
        votes = means @ model.class_table()
        fused = dict(zip(model.classes, (weights @ votes).tolist()))
        named = tuple(dict(zip(model.classes, vote)) for vote in votes.tolist())
        summary = Summary(max(fused, key=fused.__getitem__), fused, seconds, shares, votes=named)
        return summary, dict(zip(model.outputs, (weights @ means).tolist()))

    def _mean_votes(self) -> np.ndarray:
        total = np.array(self._vote_sum)
        for start in range(0, len(self._kept), self._window):
            part = self._kept[start : start + self._window]
            total += len(part) * self._window_votes(part)
        return total / (self._seconds_summed + len(self._kept))

    def _window_votes(self, seconds: List[_KeptSecond]) -> np.ndarray:
        """The (levels, outputs) votes on `seconds`, repeated to fill the model's window."""
        backend, model, window = self._backend, self._model, self._window
        spare = backend.streams - 1
        backend.reset(spare)
        if model.trunk is None:
            for second in (seconds * window)[:window]:
                scores = backend.step([spare], second.signal[None])
            return scores.by_output[0, 1:]
        # A trunk takes a seam in the signal for a premature beat, so its features join and repeat.
        features = [second.features for second in seconds if second.features is not None]
        if len(features) < len(seconds) or not seconds[0].follows_break:
            features = []
            for second in seconds:
                if second.follows_break:
                    backend.reset(spare)
                features.append(backend.step([spare], second.signal[None]).features[0])
        image = np.transpose((features * window)[:window])[:, None]
        votes = [
            backend.forward(level, segments).mean(axis=0)
            for level, segments in enumerate(level_inputs(model, image), 1)
        ]
        return np.array(votes)
