"""Streaming STFT and fusion in NumPy, for back ends that bring only a forward pass."""

import time
from typing import Dict, List, Sequence

import numpy as np

from edge.backends.base import Backend
from edge.models.rhythm import TRUNK, RhythmModel, level_seconds


class _Stream:
    """One stream's newest window: what its networks read, and the scores of the segments in it."""

    def __init__(self, model: RhythmModel) -> None:
        self._model = model
        self._tail = np.zeros(model.stft.overlap, np.float32)
        self.spectrogram = np.zeros((model.trunk or model.networks[-1]).input_shape, np.float32)
        self.features = np.zeros((model.features, 1, model.window_seconds), np.float32)
        # scores[s - 1, k] is level s's result for the segment that ended k seconds ago.
        self.scores = np.zeros((model.levels, model.window_seconds, len(model.outputs)), np.float32)

    def advance(self, second: np.ndarray) -> None:
        stft = self._model.stft
        self.spectrogram = _moved_on(self.spectrogram, stft.image(second, before=self._tail))
        self._tail = second[len(second) - stft.overlap :].copy()
        self.scores = np.roll(self.scores, 1, axis=1)

    def segment(self, level: int) -> np.ndarray:
        """What a level reads now."""
        image = self.spectrogram if self._model.trunk is None else self.features
        return image[..., -self._model.networks[level - 1].input_shape[-1] :]

    def vote(self, level: int, top_level: int) -> np.ndarray:
        """A level's mean over the segments that tile the top level's window."""
        return self.scores[level - 1, : level_seconds(top_level) : level_seconds(level)].mean(0)


class StreamingBackend(Backend):
    """Scores each level's newest segment, and takes the older ones from earlier seconds."""

    def __init__(self, model: RhythmModel, streams: int = 1, precision: str = "fp32") -> None:
        super().__init__(model, streams, precision)
        self._streams = [_Stream(model) for _ in range(streams)]
        self._fusion_table = model.fusion_table()
        self._stage_ends = (0.0, 0.0, 0.0)

    def time_stages(self, streams: Sequence[int], seconds: np.ndarray) -> Dict[str, float]:
        """See `Backend`."""
        began = time.perf_counter()
        self.step(streams, seconds)
        return dict(zip(("stft", "networks", "fusion"), np.diff((began, *self._stage_ends))))

    def _step(self, streams: Sequence[int], ages: Sequence[int], seconds: np.ndarray) -> np.ndarray:
        model = self.model
        for stream, age, second in zip(streams, ages, seconds):
            if age == 1:
                self._streams[stream] = _Stream(model)
            self._streams[stream].advance(second)
        states = [self._streams[stream] for stream in streams]
        tops = [model.top_level(age) for age in ages]
        stft_ended = time.perf_counter()
        self._run_networks(states, tops)
        networks_ended = time.perf_counter()
        results = np.array([self._result(state, top) for state, top in zip(states, tops)])
        self._stage_ends = (stft_ended, networks_ended, time.perf_counter())
        return results

    def _run_networks(self, states: List[_Stream], tops: List[int]) -> None:
        if self.model.trunk is not None:
            features = self._forward(TRUNK, np.stack([state.spectrogram for state in states]))
            for state, column in zip(states, features):
                state.features = _moved_on(state.features, column[:, None, None])
        for level in range(1, max(tops) + 1):
            ready = [state for state, top in zip(states, tops) if top >= level]
            newest = np.stack([state.segment(level) for state in ready])
            for state, probabilities in zip(ready, self._forward(level, newest)):
                state.scores[level - 1, 0] = probabilities

    def _result(self, state: _Stream, top: int) -> np.ndarray:
        newest = state.scores[:, 0]
        votes = np.zeros_like(newest)
        votes[:top] = [state.vote(level, top) for level in range(1, top + 1)]
        fused = self._fusion_table[top - 1] @ votes
        return np.concatenate((fused, votes.ravel(), newest.ravel(), state.features[:, 0, -1]))


def _moved_on(image: np.ndarray, new: np.ndarray) -> np.ndarray:
    return np.concatenate((image[..., new.shape[-1] :], new), axis=-1)
