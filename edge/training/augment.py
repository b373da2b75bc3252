"""A recording as another wearer's cheap board might have made it."""

from typing import Tuple

import numpy as np
from scipy.signal import sosfilt

from edge.dsp.filters import high_pass, low_pass
from edge.dsp.rates import HIGHEST_RATE, LOWEST_MODEL_RATE

_BOARD_RATES = (100, 125, 128, 192, 250)


def as_other_device(
    samples: np.ndarray, rate: float, random: np.random.Generator
) -> Tuple[np.ndarray, float]:
    """Return new raw samples and their rate, to go through the same conditioning as live ones."""
    # A later start moves the beats against the STFT's columns and the gain's seconds.
    samples = samples[random.integers(min(int(rate), len(samples) // 8) + 1) :]
    samples = (samples - np.median(samples)) * random.choice((-1.0, 1.0))
    # Slightly: a wider change of speed would turn a normal rate into an abnormal one.
    rate = int(np.clip(rate * random.uniform(0.95, 1.05), LOWEST_MODEL_RATE, HIGHEST_RATE))
    peak = np.percentile(np.abs(samples), 99) or 1.0

    if random.random() < 0.5:
        band = [
            high_pass(random.uniform(0.3, 0.8), rate),
            low_pass(min(random.uniform(30, 50), 0.45 * rate), rate),
        ]
        samples = sosfilt(band, samples)
    if random.random() < 0.5:
        samples = samples + peak * _interference(len(samples), rate, random)
    board_rate = int(random.choice(_BOARD_RATES))
    if random.random() < 0.3 and board_rate < rate:
        instants = np.arange(0, len(samples) - 1, rate / board_rate)
        samples, rate = np.interp(instants, np.arange(len(samples)), samples), board_rate
    if random.random() < 0.5:
        full_scale = peak * random.uniform(2, 6)
        codes = 2 ** (random.integers(8, 11) - 1)
        samples = np.round(samples / full_scale * codes).clip(-codes, codes - 1)
    return samples, rate


def _interference(count: int, rate: float, random: np.random.Generator) -> np.ndarray:
    """Hum, breathing and amplifier noise, relative to the QRS peak. Too weak to change a label."""
    angle = 2 * np.pi * np.arange(count) / rate
    hum = random.uniform(0, 0.2) * np.sin(angle * (random.choice((50, 60)) + random.normal(0, 0.3)))
    wander = random.uniform(0, 0.4) * np.sin(
        angle * random.uniform(0.1, 0.4) + random.uniform(0, 7)
    )
    return hum + wander + random.normal(0, random.uniform(0, 0.03), count)
