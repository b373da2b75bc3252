"""Play a record's own beats at other times, to teach that not every irregular rhythm is AF."""

from typing import List, Sequence

import numpy as np

from edge.training.trunk.corpus import Clip
from edge.training.trunk.ectopy import plateau
from edge.training.trunk.truth import Kind

_BEFORE, _AFTER = 0.26, 0.42  # seconds around a beat, from before its P wave to after its T wave
_SHORTEST = 0.36  # seconds between beats


def retimed(clip: Clip, shapes: Sequence[np.ndarray], random: np.random.Generator) -> Clip:
    """A normal record with frequent ectopic beats or pauses, or one of either kind as it was.

    Those that stay as they were keep the traces of this rebuilding from giving the answer away.
    """
    rate, own = clip.rate, np.diff(clip.beats)
    stays = clip.kinds[0] == Kind.AF or random.random() < 0.2
    if stays:
        intervals, types = np.resize(own, 99), np.full(99, clip.types[0])
    else:
        types, pace = np.array(_ectopic_types(random)), random.uniform(0.6, 1.2)
        intervals = _intervals(types, pace, random)
    beats = np.cumsum(intervals)
    inside = (beats > _BEFORE) & (beats < len(clip.kinds) - _AFTER - 0.05)
    beats, types = beats[inside], types[inside]

    length = round((_BEFORE + _AFTER) * rate)
    waves = [clip.samples[round((t - _BEFORE) * rate) :][:length] for t in clip.beats[2:-2]]
    waves = [(x - np.linspace(x[0], x[-1], length)) * plateau(length, rate) for x in waves]
    height = np.median(np.abs(waves).max(axis=1))
    samples = random.normal(0, height * random.uniform(0.003, 0.02), len(clip.samples))
    wide = [
        np.interp(np.linspace(-0.2, 0.95, length), np.linspace(0, 1, len(shape)), shape)
        * height
        * random.uniform(0.6, 1.8)
        * random.choice((-1, 1))
        for shape in (shapes[at] for at in random.choice(len(shapes), random.integers(1, 3)))
    ]
    for number, (t, kind) in enumerate(zip(beats, types)):
        wave = wide[int(random.integers(len(wide)))] if kind == "V" else waves[number % len(waves)]
        samples[round((t - _BEFORE) * rate) :][:length] += wave
    kinds = clip.kinds if stays else np.full(len(clip.kinds), Kind.OTHER)
    return Clip(samples, rate, kinds, beats, types)


def _ectopic_types(random: np.random.Generator) -> List[str]:
    """Ectopic beats that come singly, in pairs or in runs."""
    ventricular = random.choice((0.0, 0.0, 0.8, 1.0))
    starts, lasts = random.uniform(0.2, 0.9), random.uniform(0, 0.4 if ventricular else 0.85)
    types = ["N"]
    while len(types) < 99:
        if random.random() < (starts if types[-1] == "N" else lasts):
            types.append("V" if random.random() < ventricular else "S")
        else:
            types.append("N")
    return types


def _intervals(types: np.ndarray, pace: float, random: np.random.Generator) -> np.ndarray:
    """Each beat's interval. A sick sinus node wakes late, and at no fixed time."""
    early = types != "N"
    is_sick = "V" not in types and random.random() < 0.5
    coupling = pace * random.uniform(0.55, 0.8) * random.lognormal(0, random.uniform(0.02, 0.1), 99)
    intervals = np.where(early, coupling, pace * random.lognormal(0, 0.04, 99))
    pause = random.uniform(1.2, 2.4, 99) if is_sick else random.uniform(1.05, 1.4)
    return np.maximum(np.where(~early & np.roll(early, 1), intervals * pause, intervals), _SHORTEST)
