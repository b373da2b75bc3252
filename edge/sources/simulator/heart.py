"""A simulated ECG: a model of conduction, the waves that it leaves, and an amplifier's noise."""

from typing import List, Sequence, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.sources.simulator import conduction
from edge.sources.simulator.conduction import Activation, Chance
from edge.sources.simulator.waves import Shapes, fibrillation

RHYTHMS = tuple(conduction.RHYTHMS)

_SHORTEST_CYCLE = 0.25  # seconds: a beat that would come sooner finds the ventricles refractory


def simulate(
    script: Sequence[Tuple[str, float]], rate: float, seed: int = 0, varied: bool = False
) -> np.ndarray:
    """Play each (rhythm, seconds) of `script` in turn, in millivolts.

    The person is a typical one with good electrodes, unless `varied`. Then `seed` also draws the
    heart rate, the intervals, the shapes, the gain and the noise, and the record begins anywhere.
    """
    return simulate_with_activations(script, rate, seed, varied)[0]


def simulate_with_activations(
    script: Sequence[Tuple[str, float]], rate: float, seed: int, varied: bool
) -> Tuple[np.ndarray, List[Activation]]:
    """As `simulate`, with the depolarisations that made the signal."""
    for rhythm, _ in script:
        if rhythm not in RHYTHMS:
            raise EdgeError(f"There is no rhythm {rhythm!r}. Choose from: {', '.join(RHYTHMS)}.")
    # The noise has a stream of its own, so that the sampling rate changes no beat.
    heart, amplifier = (Chance(seed, stream, spread=float(varied)) for stream in (0, 1))
    shapes = Shapes(heart)
    t = np.arange(round(sum(seconds for _, seconds in script) * rate)) / rate
    signal = np.zeros(len(t))
    start, end = (-heart.trait(2, 12) if varied else 0.2), 0.0
    last_beat, cycle, fired = -np.inf, 0.8, []
    for rhythm, seconds in script:
        end += seconds
        for onset, path in conduction.activations(rhythm, start, end, heart):
            if shapes.is_beat(path):
                if onset - last_beat < _SHORTEST_CYCLE:
                    continue
                cycle += 0.25 * (min(onset - last_beat, 2 * cycle) - cycle)
                last_beat = onset
            fired.append(Activation(onset, path))
            near = slice(*np.searchsorted(t, (onset - 0.1, onset + 0.7)))
            for centre, width, height in shapes.bumps(path, cycle):
                signal[near] += height * np.exp(-0.5 * ((t[near] - onset - centre) / width) ** 2)
        during = slice(*np.searchsorted(t, (end - seconds, end)))
        signal[during] += _continuous_waves(conduction.RHYTHMS[rhythm], t[during], heart)
        start = max(end, last_beat + 0.4)
    return amplifier.trait(0.5, 1.5) * (signal + _noise(t, amplifier, varied)), fired


def _continuous_waves(rhythm: conduction.Rhythm, t: np.ndarray, chance: Chance) -> np.ndarray:
    waves = np.zeros(len(t))
    if len(t) and max(rhythm.atrial_fibrillation):
        height = chance.trait(*rhythm.atrial_fibrillation)
        waves += fibrillation(t, chance.trait(5.5, 8.5), height, chance)
    if len(t) and max(rhythm.ventricular_fibrillation):
        height, hz = chance.trait(*rhythm.ventricular_fibrillation), chance.trait(4, 6.5)
        # Several wavefronts at once, whose sum has no shape that repeats.
        for pace, share in ((1, 0.8), (0.7, 0.4), (1.4, 0.4)):
            waves += fibrillation(t, pace * hz, share * height, chance)
    return waves


def _noise(t: np.ndarray, chance: Chance, varied: bool) -> np.ndarray:
    breathing = chance.trait(0, 0.1) * np.sin(2 * np.pi * t / chance.cycle(10, 18))
    if not varied:
        return breathing + chance.random.normal(0, 0.006, len(t))
    hum = chance.trait(0, 0.05) * np.sin(2 * np.pi * chance.random.choice((50, 60)) * t)
    return breathing + hum + chance.random.normal(0, chance.trait(0.005, 0.03), len(t))
