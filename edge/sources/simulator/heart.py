"""Sinus rhythm and atrial fibrillation as one lead would show them, in millivolts."""

from typing import Sequence, Tuple

import numpy as np

RHYTHMS = ("sinus", "af")

# (seconds from the R peak, width in seconds, millivolts)
_P_WAVE = ((-0.165, 0.022, 0.11),)
_QRS = ((-0.028, 0.008, -0.08), (0.0, 0.011, 1.0), (0.028, 0.009, -0.2))


def simulate(script: Sequence[Tuple[str, float]], rate: float, seed: int = 0) -> np.ndarray:
    """Play each (rhythm, seconds) of `script` in turn. A rhythm is "sinus" or "af"."""
    random = np.random.RandomState(seed)
    t = np.arange(round(sum(seconds for _, seconds in script) * rate)) / rate
    signal = np.zeros(len(t))
    beat, start = 0.4, 0.0
    for rhythm, seconds in script:
        end = start + seconds
        while beat < end:
            if rhythm == "sinus":
                interval = 0.85 + 0.025 * np.sin(2 * np.pi * 0.25 * beat) + random.normal(0, 0.01)
            else:
                interval = 0.36 + random.gamma(2.5, 0.11)
            qt = 0.28 * np.sqrt(0.85 if rhythm == "sinus" else 0.65)
            waves = (*_QRS, (qt - 0.03, 0.05, 0.14), (qt + 0.01, 0.03, 0.15))
            near = slice(max(0, int((beat - 0.4) * rate)), int((beat + 0.6) * rate))
            for offset, width, height in waves + (_P_WAVE if rhythm == "sinus" else ()):
                signal[near] += height * np.exp(-0.5 * ((t[near] - beat - offset) / width) ** 2)
            beat += interval
        if rhythm == "af":
            during = (t >= start) & (t < end)
            signal[during] += _fibrillation_waves(t[during], random)
        start = end
    return signal + 0.04 * np.sin(2 * np.pi * 0.25 * t) + random.normal(0, 0.006, len(t))


def _fibrillation_waves(t: np.ndarray, random: np.random.RandomState) -> np.ndarray:
    knots = np.arange(t[0], t[-1] + 0.3, 0.3)
    phase = 2 * np.pi * np.interp(t, knots, np.cumsum(random.normal(6.5, 1.0, len(knots))) * 0.3)
    height = np.interp(t, knots, random.uniform(0.02, 0.06, len(knots)))
    return height * (np.sin(phase) + 0.3 * np.sin(2 * phase))
