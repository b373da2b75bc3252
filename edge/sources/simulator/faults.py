"""What a board delivers when it sees no heart, in millivolts. The seed draws each kind's traits."""

from typing import Callable, Dict

import numpy as np
from numpy.random import RandomState

_RAIL = 1.65
_COUNT = 2 * _RAIL / 1024


def _flat(t: np.ndarray, random: RandomState) -> np.ndarray:
    """An idle converter, still or toggling by a count."""
    return random.uniform(-1, 1) + _COUNT * random.randint(0, random.randint(1, 3), len(t))


def _rails(t: np.ndarray, random: RandomState) -> np.ndarray:
    """A floating input, which the amplifier throws from one limit to the other."""
    swing = _wander(t, random, random.uniform(0.3, 1.0)) * random.uniform(30, 300)
    return (swing + _hiss(t, random)).clip(-_RAIL, _RAIL)


def _hum(t: np.ndarray, random: RandomState) -> np.ndarray:
    """Mains with harmonics, as a board with a poor clock sees it. It may clip."""
    phase = 2 * np.pi * random.choice((50, 60)) * random.uniform(0.99, 1.01) * t
    phase += random.uniform(0, 2 * np.pi)
    wave = np.sin(phase) + sum(random.uniform(0, 0.15) * np.sin(n * phase) for n in (2, 3))
    size = 10 ** random.uniform(-1, 0.5) * (1 + 0.1 * _wander(t, random, 0.2))
    return (size * wave + _hiss(t, random)).clip(-_RAIL, _RAIL)


def _white_noise(t: np.ndarray, random: RandomState) -> np.ndarray:
    return random.normal(0, 10 ** random.uniform(-1, 0), len(t))


def _drift(t: np.ndarray, random: RandomState) -> np.ndarray:
    """Breathing, and electrodes that slowly change their potential."""
    breathing = random.uniform(0, 1) * np.sin(2 * np.pi * random.uniform(0.1, 0.5) * t)
    return breathing + _wander(t, random, 0.4) + random.uniform(0, 1) * _hiss(t, random)


def _motion(t: np.ndarray, random: RandomState) -> np.ndarray:
    """Tugs at an electrode, and bursts of muscle noise."""
    tugs = _wander(t, random, 4.0) * _wander(t, random, 0.5) ** 2
    muscle = random.normal(0, 0.05, len(t)) * _wander(t, random, 0.7) ** 2
    return 0.3 * tugs + _wander(t, random, 1.0) + muscle + _hiss(t, random)


def _hiss(t: np.ndarray, random: RandomState) -> np.ndarray:
    return random.normal(0, 0.006, len(t))


def _wander(t: np.ndarray, random: RandomState, hz: float) -> np.ndarray:
    """A smooth wave of unit power that never repeats, with nothing faster than `hz`."""
    tones = zip(random.uniform(0.05 * hz, hz, 8), random.uniform(0, 2 * np.pi, 8))
    return np.sum([np.sin(2 * np.pi * tone * t + phase) for tone, phase in tones], axis=0) / 2


FAULTS: Dict[str, Callable[[np.ndarray, RandomState], np.ndarray]] = {
    "flat": _flat,
    "rails": _rails,
    "hum": _hum,
    "white-noise": _white_noise,
    "drift": _drift,
    "motion": _motion,
}


def simulate_fault(kind: str, seconds: float, rate: float, seed: int = 0) -> np.ndarray:
    """One of `FAULTS`."""
    return FAULTS[kind](np.arange(round(seconds * rate)) / rate, RandomState(seed))
