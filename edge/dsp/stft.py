"""The spectrogram of Zhang et al.

Where the paper is silent: we keep the lowest bins, take log(1 + magnitude), and end each column at
its newest sample, so that a column never changes once it is made.
"""

from dataclasses import dataclass
from typing import Optional, Tuple

import numpy as np


@dataclass(frozen=True)
class Stft:
    """A model's STFT settings, as its manifest stores them. Lengths are in samples."""

    window: int = 256
    hop: int = 128
    bins: int = 32
    phase: bool = False  # whether the real and imaginary parts follow the magnitudes

    @property
    def overlap(self) -> int:
        """How many earlier samples the first column of a stretch looks back at."""
        return self.window - self.hop

    @property
    def column_shape(self) -> Tuple[int, int]:
        """The (channels, frequency) of an image. With phase, each value is a channel of its own."""
        return (3 * self.bins, 1) if self.phase else (1, self.bins)

    def taper(self) -> np.ndarray:
        """The periodic Hamming window."""
        return 0.54 - 0.46 * np.cos(2 * np.pi * np.arange(self.window) / self.window)

    def columns(self, samples: np.ndarray, before: Optional[np.ndarray] = None) -> np.ndarray:
        """The (values, len(samples) // hop) spectrogram of `samples`.

        `before` holds the `overlap` samples that came just earlier. They are zero if not given.
        """
        signal = np.concatenate((np.zeros(self.overlap) if before is None else before, samples))
        starts = np.arange(len(samples) // self.hop) * self.hop
        frames = signal[starts[:, None] + np.arange(self.window)]
        spectrum = np.fft.rfft(frames * self.taper())[:, : self.bins]
        magnitudes = np.abs(spectrum)
        values = np.log1p(magnitudes)
        if self.phase:
            shrunk = spectrum * (values / np.maximum(magnitudes, 1e-30))
            values = np.hstack((values, shrunk.real, shrunk.imag))
        return np.ascontiguousarray(values.T, np.float32)

    def image(self, samples: np.ndarray, before: Optional[np.ndarray] = None) -> np.ndarray:
        """The `columns`, as the (channels, frequency, time) image that a network reads."""
        return self.columns(samples, before).reshape(*self.column_shape, -1)
