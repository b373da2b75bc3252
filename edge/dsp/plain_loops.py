"""The inner loops of the signal path in NumPy and SciPy. They define what the C must compute."""

from typing import Callable, List, NamedTuple, Optional, Tuple

import numpy as np

_PINNED_MARGIN = 0.005  # of the span
_HUM_BLOCKS = 10  # in a second: so short that a board's clock may be a few percent off


class Survey(NamedTuple):
    """What a raw second shows of flat lines, rails and hum."""

    span: float
    smallest_step: float  # between unequal neighbours
    first: float
    first_repeats: float  # how many samples in a row equal the first
    last: float
    last_repeats: float
    mean: float
    pinned: float  # the share of samples at the lowest or the highest value
    hum: float  # the amplitude at 50 or 60 Hz


class BandPowers(NamedTuple):
    """A filtered second's mean power, in all and by band, and the mean of its peak envelope."""

    power: float
    fast_power: float  # above the wave band's lower corner
    wave_power: float  # in the wave band
    edge_power: float  # in the edge band, which only steep slopes and noise reach
    envelope: float


RawPeak = Tuple[float, float, float, float]
Scanner = Callable[[np.ndarray], Tuple[BandPowers, List[RawPeak]]]


class PlainLoops:
    """Arrays are contiguous float64 unless said otherwise."""

    def survey(self, samples: np.ndarray, largest: float) -> Optional[Survey]:
        """The survey of a second, or None if a sample is NaN or not below `largest` in size."""
        if not (np.abs(samples) < largest).all():
            return None
        count, steps = len(samples), np.diff(samples)
        changes = np.flatnonzero(steps)
        head, tail = (changes[0] + 1, count - 1 - changes[-1]) if len(changes) else (count, count)
        smallest_step = np.abs(steps[changes]).min(initial=np.inf)
        low, high = samples.min(), samples.max()
        margin = _PINNED_MARGIN * (high - low)
        pinned = np.mean((samples <= low + margin) | (samples >= high - margin))
        blocks = steps[: len(steps) - len(steps) % _HUM_BLOCKS].reshape(_HUM_BLOCKS, -1)
        angles = 2 * np.pi * np.array([50, 60]) / count
        tones = blocks @ np.exp(1j * np.outer(np.arange(blocks.shape[1]), angles))
        hum = (np.abs(tones).sum(axis=0) / np.sin(angles / 2)).max() / blocks.size
        ends = (samples[0], head, samples[-1], tail)
        return Survey(high - low, smallest_step, *ends, samples.mean(), pinned, hum)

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

    def scanner(self, bank: np.ndarray, count: int, stride: int, reach: int) -> Scanner:
        """A function that takes one second of `count` samples after another.

        It returns the second's `BandPowers`, and (apex, height, edge, span) for each top of the
        peak band's envelope, taken at every `stride`th sample. `edge` is the edge band's envelope
        there. The `reach` samples before it give `span`, and `apex`, which may lie before sample 0.

        The rows of `bank` are: high-pass, low-pass and smoothing for the peak band; a further
        high-pass and smoothing for the edge band; high-pass and low-pass for the wave band.
        """
        state, recent = np.zeros((len(bank), 2)), np.zeros(reach + count)
        last_points = np.zeros((2, 2))

        def through(row: int, samples: np.ndarray) -> np.ndarray:
            out = samples.copy()
            PlainLoops.filter(self, bank[row : row + 1], state[row : row + 1], out)
            return out

        def scan(signal: np.ndarray) -> Tuple[BandPowers, List[RawPeak]]:
            recent[:] = np.concatenate((recent[count:], signal))
            low_cut, fast = through(0, signal), through(5, signal)
            edge, wave = through(3, low_cut), through(6, fast)
            envelopes = np.array([through(2, abs(through(1, low_cut))), through(4, abs(edge))])
            points = np.hstack((last_points, envelopes[:, ::stride]))
            last_points[:] = points[:, -2:]
            rising = np.diff(points[0]) > 0
            peaks: List[RawPeak] = []
            for top in np.flatnonzero(rising[:-1] & ~rising[1:]).tolist():
                near = recent[top * stride : top * stride + reach]
                apex = int(np.abs(near - np.linspace(near[0], near[-1], reach)).argmax())
                height, edge_height = points[:, top + 1].tolist()
                peaks.append((top * stride - reach + apex, height, edge_height, np.ptp(near)))
            powers = [float(np.mean(band**2)) for band in (signal, fast, wave, edge)]
            return BandPowers._make([*powers, float(envelopes[0].mean())]), peaks

        return scan
