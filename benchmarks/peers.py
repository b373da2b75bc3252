"""The leanest live path that an engineer would write on a general runtime.

A peer does less than the product: one high-pass, the four new STFT columns, and one call per level
on its newest segment. It has no resampling, mains filter, gain control, signal check or heart rate.
"""

from typing import Callable, List

import numpy as np
from scipy.signal import butter, lfilter

from edge.backends.onnx import open_session
from edge.engines.onnx_export import INPUT, OUTPUT, onnx_from_level
from edge.models.model import Model

Forward = Callable[[np.ndarray], np.ndarray]
Runtime = Callable[[Model, int], Forward]


def onnx_runtime(model: Model, level: int) -> Forward:
    """A level in ONNX Runtime, on one thread, with every graph optimisation."""
    session = open_session(onnx_from_level(model, level))
    return lambda image: session.run([OUTPUT], {INPUT: image})[0]


class Peer:
    """One stream at the model's rate. Its answers count from the first full window on."""

    def __init__(self, model: Model, runtime: Runtime) -> None:
        self._stft = stft = model.stft
        self._forwards: List[Forward] = [runtime(model, s) for s in range(1, model.levels + 1)]
        self._high_pass = butter(2, 0.5, "highpass", fs=model.rate)
        self._filter_state = np.zeros(2)
        self._taper = stft.taper()
        self._frames = np.arange(0, model.rate, stft.hop)[:, None] + np.arange(stft.window)
        self._signal = np.zeros(stft.overlap + model.rate)
        self._image = np.zeros((1, *model.networks[-1].input_shape), np.float32)
        self._scores = np.zeros((model.window_seconds, model.levels, len(model.classes)))
        self._weights = np.zeros((model.window_seconds, model.levels))
        for row, weight in enumerate(model.fusion_table()[-1]):
            self._weights[:: 1 << row, row] = weight * (1 << row) / model.window_seconds

    def push(self, second: np.ndarray) -> np.ndarray:
        """One live decision's probabilities."""
        filtered, self._filter_state = lfilter(*self._high_pass, second, zi=self._filter_state)
        return self.push_conditioned(filtered)

    def push_conditioned(self, second: np.ndarray) -> np.ndarray:
        """The same without the filter, to be checked against the product."""
        new = len(self._frames)
        self._signal = np.concatenate((self._signal[len(second) :], second))
        spectrum = np.fft.rfft(self._signal[self._frames] * self._taper)[:, : self._stft.bins]
        self._image[..., :-new] = self._image[..., new:]
        self._image[..., -new:] = np.log1p(np.abs(spectrum)).T
        self._scores[1:] = self._scores[:-1]
        for row, forward in enumerate(self._forwards):
            self._scores[0, row] = forward(np.ascontiguousarray(self._image[..., -(new << row) :]))
        return self._weights.ravel() @ self._scores.reshape(self._weights.size, -1)
