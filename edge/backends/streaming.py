"""The streaming STFT in NumPy, for back ends that bring only a forward pass."""

import time
from typing import Dict, List, Sequence

import numpy as np

from edge.backends.base import Backend
from edge.models.rhythm import TRUNK, RhythmModel


class _Stream:
    """One stream's newest window: what its networks read."""

    def __init__(self, model: RhythmModel) -> None:
        self._model = model
        self._tail = np.zeros(model.stft.overlap, np.float32)
        self.spectrogram = np.zeros((model.trunk or model.networks[-1]).input_shape, np.float32)
        self.features = np.zeros((model.features, 1, model.window_seconds), np.float32)

    def advance(self, second: np.ndarray) -> None:
        stft = self._model.stft
        self.spectrogram = _moved_on(self.spectrogram, stft.image(second, before=self._tail))
        self._tail = second[len(second) - stft.overlap :].copy()

    def segment(self, level: int) -> np.ndarray:
        """What a level reads now."""
        image = self.spectrogram if self._model.trunk is None else self.features
        return image[..., -self._model.networks[level - 1].input_shape[-1] :]


class StreamingBackend(Backend):
    """Scores each level's newest segment."""

    on_gpu = False

    def __init__(self, model: RhythmModel, streams: int = 1, precision: str = "fp32") -> None:
        super().__init__(model, streams, precision)
        self._streams = [_Stream(model) for _ in range(streams)]
        self._stage_ends = (0.0, 0.0)

    def time_stages(self, streams: Sequence[int], seconds: np.ndarray) -> Dict[str, float]:
        began = time.perf_counter()
        self.step(streams, seconds)
        stft, networks = np.diff((began, *self._stage_ends))
        return {"stft": stft, "networks": networks, "fusion": self._fusion_seconds}

    def _step(self, streams: Sequence[int], ages: Sequence[int], seconds: np.ndarray) -> np.ndarray:
        model = self.model
        for stream, age, second in zip(streams, ages, seconds):
            if age == 1:
                self._streams[stream] = _Stream(model)
            self._streams[stream].advance(second)
        states = [self._streams[stream] for stream in streams]
        tops = [model.top_level(age) for age in ages]
        stft_ended = time.perf_counter()
        newest = self._run_networks(states, tops).reshape(len(states), -1)
        self._stage_ends = (stft_ended, time.perf_counter())
        return np.hstack((newest, [state.features[:, 0, -1] for state in states]))

    def _run_networks(self, states: List[_Stream], tops: List[int]) -> np.ndarray:
        model = self.model
        if model.trunk is not None:
            features = self._forward(TRUNK, np.stack([state.spectrogram for state in states]))
            for state, column in zip(states, features):
                state.features = _moved_on(state.features, column[:, None, None])
        newest = np.zeros((len(states), model.levels, len(model.outputs)), np.float32)
        for level in range(1, max(tops) + 1):
            ready = [row for row, top in enumerate(tops) if top >= level]
            segments = np.stack([states[row].segment(level) for row in ready])
            newest[ready, level - 1] = self._forward(level, segments)
        return newest


def _moved_on(image: np.ndarray, new: np.ndarray) -> np.ndarray:
    return np.concatenate((image[..., new.shape[-1] :], new), axis=-1)
