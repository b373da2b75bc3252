"""The shapes of a made-up person's beats: conducted, blocked, ventricular and paced."""

from typing import Tuple

import numpy as np

from edge.training.trunk.devices import SPIKE_AT, pacing_spike, train_of
from edge.training.trunk.labels import Rhythm
from edge.training.trunk.noise import reshaped
from edge.training.trunk.strips import RATE
from edge.training.trunk.templates import Complex, Library, Template, levelled, pick
from edge.training.trunk.timings import Timing

_SURELY_WIDE = 0.135  # seconds of a QRS complex. A block begins at 0.12.
_LEAST_DIFFERENCE = 0.55  # of a ventricular complex from the usual one, over the latter's size
_PLAINLY_CONDUCTED = (Rhythm.SINUS, Rhythm.AF, Rhythm.BLOCK_2, Rhythm.PAUSE)


def usual_complex(person: Template, timing: Timing, library: Library) -> Tuple[Complex, float]:
    """The conducted beat, and whether a bundle is blocked, as it is in few of the real people."""
    random, shape = timing.random, person.conducted
    chance = random.random()
    if chance > 0.85 and person.bundle_block != 1:
        return _narrowed(shape, random), person.bundle_block
    if chance > 0.2 or person.bundle_block == 1:
        return shape, person.bundle_block
    if chance > 0.13:
        return with_late_wave(shape, random), 1.0
    # A ventricular beat is as wide, so only its timing and its neighbours tell it from these.
    is_plain = all(rhythm in _PLAINLY_CONDUCTED for _, rhythm in timing.rhythms)
    is_slow = np.median(np.diff([-np.inf, *(t for t, _, _ in timing.beats), np.inf])) > 0.55
    if chance > 0.05 and is_plain and is_slow:
        return pick(library.ventricular, random), 1.0
    shape = stretched(shape, random.uniform(1.35, 1.8))
    return shape, 1.0 if shape.width > _SURELY_WIDE * RATE else np.nan


def ectopic_complex(
    conducted: Complex, library: Library, random: np.random.Generator, in_runs: bool = False
) -> Complex:
    """In any one lead, a ventricular beat may be no more than a little unlike the usual ones.

    A long run has none of those beside it, so its beats must show what they are by themselves.
    """
    chance = random.uniform(0.17 * in_runs, 1)
    if chance < 0.2:
        return _deformed(conducted._replace(t_wave=None), random)
    if chance < 0.4:
        other = pick(library.unmarked, random).conducted._replace(t_wave=None)
        shape = _resized(stretched(other, random.uniform(1, 1.6), 0.8), random)
        return shape._replace(samples=-shape.samples) if _is_alike(shape, conducted) else shape
    shape = _resized(pick(library.ventricular, random), random)
    if chance > 0.57:
        return shape
    share = random.uniform(0.3, 0.6)
    blend = share * shape.samples + (1 - share) * _aligned(conducted, shape)
    # The two may cancel, and leave no beat to be seen.
    return shape._replace(samples=blend) if np.abs(blend[: shape.width]).max() > 0.5 else shape


def paced_complex(library: Library, random: np.random.Generator) -> Complex:
    """A real one, or a ventricular beat after one or two pacing spikes."""
    if library.paced and random.random() < 0.45:
        return _resized(pick(library.paced, random), random)
    shape = _resized(pick(library.ventricular, random), random)
    at = (shape.peak - random.integers(10, 24)) / RATE
    spike = train_of(pacing_spike(random), [at], len(shape.samples), SPIKE_AT)
    spike *= np.abs(shape.samples).max() * 10 ** random.triangular(-0.4, 0, 1.5)
    if random.random() < 0.65:
        return shape._replace(samples=shape.samples + spike)
    delay = int(random.integers(30, 56))  # after a spike that paces the atria
    samples = (
        np.pad(shape.samples + spike, (delay, 0)) + np.pad(spike, (0, delay)) * random.normal()
    )
    return Complex(samples, shape.peak + delay, shape.width + delay)


def with_late_wave(shape: Complex, random: np.random.Generator) -> Complex:
    """As when the right bundle is blocked: the complex begins as usual, and ends slowly."""
    start = min(shape.peak + int(random.integers(0, 6)), shape.width - 2)
    width = max(round(random.uniform(0.13, 0.17) * RATE), start + 18, shape.width + 4)
    added = width - shape.width
    samples = np.insert(shape.samples, shape.width, np.full(added, shape.samples[shape.width]))
    phase = np.linspace(0, 1, width - start) ** random.uniform(0.6, 1.3)
    height = random.uniform(0.15, 0.9) * random.choice((-1, -1, 1)) * np.sign(samples[shape.peak])
    samples[start:width] += height * np.sin(np.pi * phase) ** random.uniform(0.8, 1.6)
    t_wave = shape.t_wave and (shape.t_wave[0] + added, shape.t_wave[1] + added)
    return Complex(samples, shape.peak, width, t_wave)


def with_t_wave_scaled(shape: Complex, random: np.random.Generator) -> Complex:
    """Now and then the T wave dwarfs the QRS, or is too flat to be marked."""
    scale, height = random.lognormal(0, 0.3), np.abs(shape.samples[shape.width + 12 :]).max()
    chance = random.random()
    if chance < 0.15 and height > 0.15:
        scale = random.uniform(0.8, 2.5) / height
    elif chance > 0.9:
        scale, shape = random.uniform(0, 0.25), shape._replace(t_wave=None)
    gains = np.interp(np.arange(len(shape.samples)), (shape.width, shape.width + 12), (1, scale))
    return shape._replace(samples=shape.samples * gains)


def stretched(shape: Complex, qrs_stretch: float, t_stretch: float = 1.0) -> Complex:
    """With its QRS, and what follows that, so many times as long."""
    count, width = len(shape.samples), round(shape.width * qrs_stretch)
    length = width + round((count - shape.width) * t_stretch)
    instants = np.interp(np.arange(length), (0, width, length), (0, shape.width, count))
    wave = np.interp(instants, np.arange(count), shape.samples)
    start, end = (width + round((x - shape.width) * t_stretch) for x in shape.t_wave or (0, 0))
    return Complex(wave, shape.peak * width // shape.width, width, shape.t_wave and (start, end))


def _narrowed(shape: Complex, random: np.random.Generator) -> Complex:
    """With a QRS like a spike, which may point the other way."""
    shape = stretched(shape, random.uniform(0.45, 0.85))
    ramp, sign = (shape.width - 2, shape.width + 6), random.choice((-1, 1))
    gains = np.interp(np.arange(len(shape.samples)), ramp, (sign, 1))
    return shape._replace(samples=shape.samples * gains)


def _deformed(conducted: Complex, random: np.random.Generator) -> Complex:
    """In the usual beat's direction, but of another size and form, and seldom narrower."""
    shape = stretched(conducted, random.triangular(0.8, 1.1, 1.7), 0.8)
    samples = reshaped(np.pad(shape.samples, RATE // 4), RATE, random)[RATE // 4 : -RATE // 4]
    height = random.uniform(1.3, 2.6) if random.random() < 0.85 else random.uniform(0.5, 1)
    ramp = (shape.width, shape.width + 12)
    gains = np.interp(np.arange(len(samples)), ramp, (height, random.uniform(0.5, 2)))
    shape = shape._replace(samples=levelled(samples) * gains)
    return shape._replace(samples=1.6 * shape.samples) if _is_alike(shape, conducted) else shape


def _is_alike(shape: Complex, conducted: Complex) -> bool:
    usual, own = _aligned(conducted, shape)[: shape.width], shape.samples[: shape.width]
    return bool(np.linalg.norm(own - usual) < _LEAST_DIFFERENCE * np.linalg.norm(usual))


def _resized(shape: Complex, random: np.random.Generator) -> Complex:
    return shape._replace(
        samples=shape.samples * random.lognormal(0.1, 0.45) * random.choice((-1, 1))
    )


def _aligned(shape: Complex, other: Complex) -> np.ndarray:
    """Its samples, with the peak and the length of the other's."""
    first = RATE + shape.peak - other.peak
    return np.pad(shape.samples, RATE)[first:][: len(other.samples)]
