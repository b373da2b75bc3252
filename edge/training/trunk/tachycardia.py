"""Sort out what `vfdb` calls ventricular tachycardia, much of which is fibrillation.

These labels are made by a program. A tachycardia repeats itself, and fibrillation does not.
"""

import math

import numpy as np
from scipy.ndimage import binary_closing, binary_opening
from scipy.signal import butter, sosfiltfilt

from edge.training.trunk.labels import Rhythm
from edge.training.trunk.strips import RATE, Strip, at_times, cells_of

_BAND = butter(2, (1.5, 20), "bandpass", fs=RATE, output="sos")
_FLUTTER_HZ = 3.6  # a slower ventricular tachycardia is no flutter
_SUSTAINED = 60  # seconds. A shorter episode may be runs with other beats between them.
_SHORTEST_VF, _LONGEST_LULL = 5, 15  # seconds. Its waves may be regular for a while.
_AROUND = 2  # seconds on either side of the one that is judged
_CYCLES = range(round(0.14 * RATE), round(0.7 * RATE))  # samples
_MOST_REPETITION = 0.7  # the correlation of fibrillation with itself a cycle later


def with_tachycardia_sorted(strip: Strip, start: float, end: float) -> Strip:
    """With each second of one episode as VT, as VF, or as a fast rhythm that may be either."""
    rhythms, known, beats = strip.rhythms.copy(), strip.beats_known.copy(), strip.beats
    seconds = range(math.ceil(start), int(min(end, strip.seconds)))
    waves = [
        sosfiltfilt(_BAND, strip.leads[:, max(x - _AROUND, 0) * RATE : (x + 1 + _AROUND) * RATE])
        for x in seconds
    ]
    is_vf = np.zeros(len(seconds), bool)
    if len(seconds) >= _SUSTAINED:
        inner = slice(_AROUND, -_AROUND)
        is_vf[inner] = [_repetition(x) < _MOST_REPETITION for x in waves[inner]]
        is_vf = binary_opening(is_vf, np.ones(_SHORTEST_VF))
        is_vf |= binary_closing(is_vf, np.ones(_LONGEST_LULL))
    for second, around, fibrillates in zip(seconds, waves, is_vf):
        cells = cells_of(second, second + 1)
        if fibrillates:
            rhythms[cells], known[cells] = Rhythm.VF, True
        elif not known[cells].all() and _dominant_hz(around) >= _FLUTTER_HZ:
            rhythms[cells] = Rhythm.FAST_VT
    in_vf = at_times(rhythms, beats["t"]) == Rhythm.VF
    return strip._replace(rhythms=rhythms, beats=beats[~in_vf], beats_known=known)


def _repetition(waves: np.ndarray) -> float:
    """In the lead that repeats itself best, since the other may hold noise."""
    power = np.abs(np.fft.rfft(waves, 2 * waves.shape[1])) ** 2
    sums = np.fft.irfft(power)[:, : _CYCLES.stop]
    means = sums / (waves.shape[1] - np.arange(_CYCLES.stop))
    return float((means[:, _CYCLES] / (means[:, :1] + 1e-12)).max())


def _dominant_hz(waves: np.ndarray) -> float:
    power = (np.abs(np.fft.rfft(waves)) ** 2).sum(axis=0)
    return float(power.argmax() * RATE / waves.shape[1])
