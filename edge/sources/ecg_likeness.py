"""Pick the ECG among columns that have no names, by its shape alone.

An ECG is the one usual signal whose steepest parts are brief, go both up and down, stand far above
the rest, and come again and again in one shape. Breathing and a pulse wave are too slow for that,
a heart rate only steps one way, and noise does not repeat. This says nothing of signal quality.
"""

from typing import List, Optional, Sequence

import numpy as np

SHORTEST_SECONDS = 3.0  # less signal than this cannot be judged
_WINDOW_SECONDS = 8.0
_MOST_WINDOWS = 4
_WORKING_RATE = 100
_HALF_QRS = 8  # samples at the working rate
_HALF_BEAT = 12
_REFRACTORY = 18
_PART, _FEWEST_PARTS = 500, 10  # samples. Few parts may be in step by chance.
_LIKELY = 0.3  # the least likeness of an ECG
_CLEAR_BEATS = 0.5  # more than fibrillation ever scores
_FIBRILLATION_HZ = (2.8, 9.0)


def pick_ecg(columns: Sequence[np.ndarray], rate: float) -> Optional[int]:
    """The index of the column that is an ECG, or None if that is unclear.

    Of several ECGs it is the first, unless a later one is much clearer.

    Parameters
    ----------
    columns
        The first samples of each column, in any unit, with NaN for a missing one. They should
        span `SHORTEST_SECONDS` at least; five seconds or more also serve a slow heart.
    rate
        In Hz. A rough one will do.
    """
    scores = [ecg_likeness(column, rate) for column in columns]
    best = max(scores, default=0.0)
    if best < _LIKELY:
        return None
    return next(index for index, score in enumerate(scores) if score >= max(_LIKELY, best / 2))


def has_beats(samples: np.ndarray, rate: float) -> bool:
    """Whether a signal has clear QRS complexes."""
    return ecg_likeness(samples, rate) >= _CLEAR_BEATS


def beat_together(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two signals of one rate are steep at the same times, as leads of one heart are."""
    length = min(len(one), len(other))
    if length < 2 * _REFRACTORY:
        return False
    steps = np.nan_to_num(np.diff([one[:length], other[:length]])) ** 2
    slopes = np.array([np.convolve(each, np.ones(2 * _HALF_QRS), "valid") ** 0.5 for each in steps])
    # Part by part too, since a lead may go bad and then outweigh all the rest.
    parts = np.array_split(slopes, max(length // _PART, 1), axis=1)
    if len(parts) >= _FEWEST_PARTS and np.mean([_correlation(*each) for each in parts]) > 0.2:
        return True
    return _correlation(*slopes) > 0.4


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or 1))


def ecg_likeness(samples: np.ndarray, rate: float) -> float:
    """From 0 to 1: how much the best stretch of `samples` looks like an ECG."""
    known = np.asarray(samples, float)
    known = known[np.isfinite(known)]
    size = round(_WINDOW_SECONDS * rate)
    windows = np.array_split(known, max(len(known) // size, 1))
    # Flags, markers and beat pulses have a few values, however sharp and regular they are.
    windows = [each for each in windows if len(np.unique(each)) > 8]
    scores = [0.0]
    for window in windows[:: max(len(windows) // _MOST_WINDOWS, 1)]:
        if len(window) >= SHORTEST_SECONDS * rate:
            signal = _at_working_rate(window, rate)
            scores += [_qrs_likeness(signal), _fibrillation_likeness(signal)]
    return max(scores)


def _at_working_rate(samples: np.ndarray, rate: float) -> np.ndarray:
    """Means over one period of each mains frequency take out hum, and what would alias."""
    signal = (samples - np.median(samples)) / np.ptp(samples)
    for mains in (50, 60):
        width = rate / mains
        sums, starts = np.r_[0, np.cumsum(signal)], np.arange(len(signal) - width)
        signal = (
            np.interp(starts + width, np.arange(len(sums)), sums) - sums[: len(starts)]
        ) / width
    places = np.arange(0, len(signal) - 1, rate / _WORKING_RATE)
    return np.interp(places, np.arange(len(signal)), signal)


def _qrs_likeness(signal: np.ndarray) -> float:
    slope = np.diff(signal)
    slope -= np.median(slope)
    peaks = _steepest_places(np.abs(slope))
    if len(peaks) < max(2, len(signal) / _WORKING_RATE / 3):
        return 0.0
    beats = slope[np.add.outer(peaks, np.arange(-_HALF_BEAT, _HALF_BEAT + 1))]
    beats *= np.sign(beats[:, [_HALF_BEAT]])
    qrs = beats[:, _HALF_BEAT - _HALF_QRS : _HALF_BEAT + _HALF_QRS + 1]
    returning = np.median(-qrs.min(axis=1) / qrs.max(axis=1))
    prominence = np.median(qrs.max(axis=1)) / (np.percentile(np.abs(slope), 40) + 1e-12)
    shapes = beats / np.linalg.norm(beats, axis=1, keepdims=True)
    # Each beat's closest other one, since the steepest place may be either flank of a QRS.
    repetition = np.median((shapes @ shapes.T - np.eye(len(shapes))).max(axis=1))
    typical = np.median(shapes, axis=0)
    sharpness = float(np.linalg.norm(np.diff(typical)) / np.linalg.norm(typical))
    shape = _ramp(returning, 0.2, 0.45) * _ramp(sharpness, 0.27, 0.45)
    return shape * _ramp(prominence, 4, 8) * _ramp(repetition, 0.7, 0.9)


def _steepest_places(steepness: np.ndarray) -> List[int]:
    parts = np.array_split(steepness, max(len(steepness) // (2 * _WORKING_RATE), 1))
    least = 0.5 * np.median([part.max() for part in parts])
    return [
        place
        for place in np.flatnonzero(steepness > least).tolist()
        if _REFRACTORY <= place < len(steepness) - _REFRACTORY
        and steepness[place - _REFRACTORY : place + _REFRACTORY + 1].argmax() == _REFRACTORY
    ]


def _fibrillation_likeness(signal: np.ndarray) -> float:
    """Ventricular flutter and fibrillation have no QRS. They count, but less than a clear one."""
    power = np.abs(np.fft.rfft((signal - signal.mean()) * np.hanning(len(signal)))) ** 2
    hertz = np.fft.rfftfreq(len(signal), 1 / _WORKING_RATE)
    band = (hertz >= _FIBRILLATION_HZ[0]) & (hertz <= _FIBRILLATION_HZ[1])
    return 0.45 * _ramp(power[band].sum() / (power[hertz > 0.5].sum() + 1e-12), 0.6, 0.75)


def _ramp(value: float, low: float, high: float) -> float:
    return float(np.clip((value - low) / (high - low), 0, 1))
