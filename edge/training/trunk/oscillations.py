"""What the atria or the ventricles give when they flutter or fibrillate."""

import numpy as np

from edge.training.trunk.complexes import stretched
from edge.training.trunk.strips import RATE
from edge.training.trunk.templates import Library, pick


def flutter_waves(t: np.ndarray, cycle: float, random: np.random.Generator) -> np.ndarray:
    """Of the atria, at these instants."""
    phase = 2 * np.pi * t / cycle + random.uniform(0, 7)
    tones = (np.sin(n * phase + random.uniform(0, 7)) * random.uniform(0.2, 1) / n for n in (2, 3))
    return random.uniform(0.04, 0.16) * (np.sin(phase) + sum(tones))


def fibrillation_waves(count: int, library: Library, random: np.random.Generator) -> np.ndarray:
    """Of the atria: real ones, or made ones."""
    if library.atrial_fibrillation and random.random() < 0.7:
        waves = pick(library.atrial_fibrillation, random)
        return np.resize(np.concatenate((waves, waves[::-1])), count) * random.uniform(0.5, 1.3)
    return random.uniform(0.005, 0.08) * _wavering(count, random.uniform(4.5, 8.5), 0.18, random)


def ventricular_waves(count: int, library: Library, random: np.random.Generator) -> np.ndarray:
    """Up to three wavefronts at once, from coarse and slow to fine and fast."""
    if library.ventricular_fibrillation and random.random() < 0.35:
        return 10 ** random.uniform(-1.1, 0.2) * _blended_waves(count, library, random)
    chance = random.random()
    if chance > 0.7:
        return 10 ** random.uniform(-0.5, 0.4) * _twisting_waves(count, library, random)
    if chance < 0.2:  # flutter
        waves = _wavering(count, random.uniform(3.9, 5.7), random.uniform(0, 0.04), random, 0.85)
        return 10 ** random.uniform(-0.5, 0.4) * waves
    hz, spread = random.uniform(2.7, 7.5), random.uniform(0.05, 0.22)
    shares = (1, random.uniform(0, 0.6), random.uniform(0, 0.5))
    fronts = [
        x * _wavering(count, pace * hz, spread, random) for x, pace in zip(shares, (1, 0.7, 1.4))
    ]
    return 10 ** random.uniform(-1.1, 0.4) * np.sum(fronts, axis=0)


def _blended_waves(count: int, library: Library, random: np.random.Generator) -> np.ndarray:
    """The real VF of two people, each at another speed, and waxing and waning."""
    total, samples = np.zeros(count), np.arange(count)
    knots = np.arange(0, count + 2 * RATE, 2 * RATE)
    for share in (1, random.uniform(0.2, 1)):
        waves = pick(library.ventricular_fibrillation, random)
        loop = np.concatenate((waves, waves[::-1])) * random.choice((-1, 1))
        instants = (random.integers(len(loop)) + samples * random.uniform(0.65, 1.35)) % len(loop)
        sizes = np.interp(samples, knots, random.lognormal(0, 0.35, len(knots)))
        total += share * sizes * np.interp(instants, np.arange(len(loop)), loop)
    return total


def _twisting_waves(count: int, library: Library, random: np.random.Generator) -> np.ndarray:
    """Real ventricular complexes with no rest between them, in an axis that turns."""
    cycle, jitter = RATE / random.uniform(3.9, 6.5), random.uniform(0.01, 0.16)
    shapes = [pick(library.ventricular, random) for _ in range(2)]
    waves = [stretched(x, random.uniform(0.9, 1.5), 0.3).samples for x in shapes]
    total, turn = np.zeros(count + 3 * RATE), random.uniform(0.05, 0.6)
    start, axis = 0.0, random.uniform(0, 7)
    while start < count + RATE:
        for wave, gain in zip(waves, (np.cos(axis), np.sin(axis))):
            total[round(start) :][: len(wave)] += gain * random.lognormal(0, jitter) * wave
        start += cycle * random.lognormal(0, jitter)
        axis += random.normal(turn / 2, turn)
    total = total[RATE:][:count]
    return total - total.mean() if count else total


def _wavering(
    count: int, hz: float, spread: float, random: np.random.Generator, least: float = 0.3
) -> np.ndarray:
    """A wave whose rate and size wander from one cycle to the next."""
    knots, samples = np.arange(0, count + RATE, RATE // 4), np.arange(count)
    rates = np.interp(samples, knots, random.normal(hz, spread * hz, len(knots)))
    size = np.interp(samples, knots, random.uniform(least, 1.7 - least, len(knots)))
    phase = 2 * np.pi * np.cumsum(rates) / RATE
    return size * (
        np.sin(phase) + random.uniform(0, 0.35) * np.sin(2 * phase + random.uniform(0, 7))
    )
