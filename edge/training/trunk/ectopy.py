"""Put premature beats into a record, so that a network learns them apart from any one wearer."""

from typing import List, Sequence

import numpy as np

from edge.training.trunk.corpus import Clip

# All in seconds.
_BEFORE, _AFTER = 0.15, 0.45  # a ventricular beat, around its peak
_P_WAVE = 0.22  # begins no sooner than this before its beat
_T_WAVE = 0.32  # is mostly over by this long after
_FADE = 0.06


def ventricular_shapes(clip: Clip, most: int) -> List[np.ndarray]:
    """Up to `most` of a clip's ventricular beats that stand clear of their neighbours."""
    gaps = np.diff(clip.beats)
    clear = (clip.types[1:-1] == "V") & (gaps[:-1] > 0.45) & (gaps[1:] > 0.65)
    times = clip.beats[1:-1][clear]
    shapes = []
    for t in times[:: max(1, len(times) // most)][:most]:
        shape = clip.samples[round((t - _BEFORE) * clip.rate) : round((t + _AFTER) * clip.rate)]
        shape = shape - np.linspace(shape[0], shape[-1], len(shape))
        shapes.append(shape * plateau(len(shape), clip.rate) / np.abs(shape).max())
    return shapes


def with_ventricular_beats(
    clip: Clip, count: int, shapes: Sequence[np.ndarray], random: np.random.Generator
) -> Clip:
    """The clip with up to `count` beats replaced by earlier, wide ones of one shape."""
    samples, beats, types = clip.samples.copy(), clip.beats.copy(), clip.types.copy()
    rate, shape = clip.rate, shapes[int(random.integers(len(shapes)))]
    length = round((_BEFORE + _AFTER) * rate)
    shape = np.interp(np.linspace(0, 1, length), np.linspace(0, 1, len(shape)), shape)
    height = np.percentile(np.abs(samples - np.median(samples)), 99.5)
    shape *= height * random.uniform(0.6, 1.8) * random.choice((-1, 1))
    coupling = random.uniform(0.55, 0.8) * np.median(np.diff(beats))
    for beat in _apart(len(beats), count, random):
        end = min(beats[beat] + _T_WAVE + _FADE, beats[beat + 1] - _FADE)
        start = max(beats[beat] - _P_WAVE, beats[beat - 1] + _FADE)
        gone = samples[round(start * rate) : round(end * rate)]
        gone += plateau(len(gone), rate) * (np.linspace(gone[0], gone[-1], len(gone)) - gone)
        early = beats[beat - 1] + max(coupling, 0.36) + random.normal(0, 0.015)
        beats[beat], types[beat] = min(early, beats[beat]), "V"
        place = samples[max(round((beats[beat] - _BEFORE) * rate), 0) :][:length]
        place += shape[: len(place)]
    return clip._replace(samples=samples, beats=beats, types=types)


def with_atrial_beats(clip: Clip, count: int, random: np.random.Generator) -> Clip:
    """The clip with up to `count` beats brought forward, each with a pause after it."""
    samples, beats, types = clip.samples.copy(), clip.beats.copy(), clip.types.copy()
    rate = clip.rate
    for beat in _apart(len(beats), count, random):
        shift = round(random.uniform(0.22, 0.38) * (beats[beat] - beats[beat - 1]) * rate)
        start = round((beats[beat] - _P_WAVE) * rate)
        end = round(min(beats[beat] + _T_WAVE + _FADE, beats[beat + 1] - _P_WAVE) * rate)
        if start < shift or end - start < 4 * _FADE * rate:
            continue
        moved = samples[start:end]
        waves = plateau(len(moved), rate) * (moved - np.linspace(moved[0], moved[-1], len(moved)))
        samples[start:end] -= waves
        samples[start - shift : end - shift] += waves
        beats[beat], types[beat] = beats[beat] - shift / rate, "S"
    return clip._replace(samples=samples, beats=beats, types=types)


def _apart(beats: int, count: int, random: np.random.Generator) -> np.ndarray:
    """Beats to change: none at either end, and no two in a row."""
    return random.permutation(np.arange(3, beats - 3, random.integers(2, 4)))[:count]


def plateau(length: int, rate: int) -> np.ndarray:
    """One, with a ramp from zero at each end."""
    return np.minimum(np.minimum(np.arange(length), np.arange(length)[::-1]) / (_FADE * rate), 1)
