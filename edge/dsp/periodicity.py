"""How often a signal repeats itself, by its autocorrelation."""

from typing import Optional

import numpy as np

_LEAST_LIKENESS = 0.6  # the correlation of the signal with itself, one period later
_SHARE_OF_BEST = 0.7  # multiples of a period match about as well, so the first good lag is taken


def steady_rate(signal: np.ndarray, rate: int) -> Optional[float]:
    """Periods a minute, if these few seconds have a steady period of up to a second."""
    likeness = _autocorrelation(signal - signal.mean(), rate)
    unlike = np.flatnonzero(likeness < 0)
    if not unlike.size:
        return None
    later = likeness[unlike[0] :]
    lag = unlike[0] + np.argmax(later >= _SHARE_OF_BEST * later.max())
    while lag + 1 < len(likeness) and likeness[lag + 1] > likeness[lag]:
        lag += 1
    return float(60 * rate / lag) if likeness[lag] > _LEAST_LIKENESS else None


def _autocorrelation(signal: np.ndarray, lags: int) -> np.ndarray:
    """From lag 0 on, each scaled by the energy of the two parts that overlap."""
    signal = signal.astype(float)
    products = np.correlate(np.concatenate([signal, np.zeros(lags - 1)]), signal)
    early, late = (np.cumsum(x**2)[::-1][:lags] for x in (signal, signal[::-1]))
    likeness: np.ndarray = products / np.sqrt(early * late + 1e-12)
    return likeness
