"""The inner loops of the signal path in NumPy and SciPy. They define what the C must compute."""

from typing import List, NamedTuple, Optional, Tuple

import numpy as np


class Survey(NamedTuple):
    """What tells a live signal from a flat one."""

    span: float
    smallest_step: float  # between unequal neighbours
    first: float
    first_repeats: float  # how many samples in a row equal the first
    last: float
    last_repeats: float


class PlainLoops:
    """Arrays are contiguous float64 unless said otherwise."""

    def survey(self, samples: np.ndarray, largest: float) -> Optional[Survey]:
        """The survey, or None if a sample is NaN or not below `largest` in size."""
        if not (np.abs(samples) < largest).all():
            return None
        steps = np.abs(np.diff(samples))
        changes = np.flatnonzero(steps)
        if not len(changes):
            return Survey(0.0, np.inf, samples[0], len(samples), samples[0], len(samples))
        head, tail = changes[0] + 1, len(steps) - changes[-1]
        return Survey(np.ptp(samples), steps[changes].min(), samples[0], head, samples[-1], tail)

    def resample(
        self, signal: np.ndarray, table: np.ndarray, step: float, lag: float, count: int
    ) -> np.ndarray:
        """`count` outputs, `step` inputs apart, each through the row of `table` for its phase.

        `signal` begins with a row's length of older inputs. The first new one comes `lag` inputs
        after the first output, with `lag` from 0 to 1.
        """
        phases, width = table.shape
        ticks = ((np.arange(count) * step - lag + 1) * phases).astype(np.intp)
        oldest, phase = np.divmod(ticks, phases)
        return np.einsum("ij,ij->i", signal[oldest[:, None] + np.arange(width)], table[phase])

    def filter(self, sections: np.ndarray, state: np.ndarray, samples: np.ndarray) -> float:
        """Filter `samples` in place, update `state`, and return the largest size of the result."""
        from scipy.signal import sosfilt

        samples[:], state[:] = sosfilt(sections, samples, zi=state)
        return float(np.abs(samples).max())

    def scale(self, samples: np.ndarray, gain: float, limit: float) -> np.ndarray:
        """The samples times `gain`, clipped to the limit either way, as float32."""
        return (samples * gain).clip(-limit, limit).astype(np.float32)

    def envelope_peaks(
        self, sections: np.ndarray, state: np.ndarray, signal: np.ndarray, stride: int
    ) -> List[Tuple[float, float]]:
        """The (position, height) of each peak of a float32 signal's envelope.

        Two sections pick the band, and a third smooths its size. Every `stride`th point is kept.
        The fourth row of `state` holds the last two, so a position may be just before 0.
        """
        band = signal.astype(float)
        self.filter(sections[:2], state[:2], band)
        smooth = np.abs(band)
        self.filter(sections[2:], state[2:3], smooth)
        envelope = np.concatenate((state[3], smooth[::stride]))
        state[3] = envelope[-2:]
        rising = np.diff(envelope) > 0
        tops = np.flatnonzero(rising[:-1] & ~rising[1:])
        return list(zip(((tops - 1) * stride).tolist(), envelope[tops + 1].tolist()))
