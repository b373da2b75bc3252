"""A healthy heart under heavy motion: real beats at rates from 60 to 180, with recorded noise."""

import itertools
from pathlib import Path
from typing import Any, Dict, Sequence

import numpy as np

from benchmarks.accuracy.playing import Played
from benchmarks.accuracy.splits import NOISE_RATE, monitor_lead
from edge.pipeline.analyser import Analyser
from edge.sources.files.annotations import read_annotations

_RATES = (60, 90, 120, 150, 180)
_DECIBELS = (12, 6, 0, -6)
_PEOPLE, _SECONDS = 3, 120  # for each rate and noise level, so two hours in all
_CLEAN_START = 10  # seconds
_BEFORE, _QRS_END, _AFTER = (round(seconds * NOISE_RATE) for seconds in (0.22, 0.28, 0.66))


def _sinus_rhythm(record: Path, per_minute: int, random: np.random.Generator) -> np.ndarray:
    """A person's usual beat at another rate. The QRS keeps its width, and the QT shortens."""
    notes, (samples, _) = read_annotations(record), monitor_lead(record)
    starts = (notes.beats[notes.symbols == "N"][10:60] * NOISE_RATE).astype(int) - _BEFORE
    beat = np.median(samples[starts[:, None] + np.arange(_AFTER)], axis=0)
    beat -= np.linspace(beat[0], beat[-1], _AFTER)
    steps = np.arange(_QRS_END, _AFTER, (per_minute / 70) ** 0.6)
    beat = np.concatenate((beat[:_QRS_END], np.interp(steps, np.arange(_AFTER), beat)))
    signal = np.zeros((_SECONDS + 2) * NOISE_RATE)
    times = np.cumsum(random.normal(1, 0.012, 4 * _SECONDS)) * 60 / per_minute
    for first in (times[times < _SECONDS] * NOISE_RATE).astype(int):
        signal[first : first + len(beat)] += beat
    return signal[: _SECONDS * NOISE_RATE]


def score_motion(
    analyser: Analyser, records: Sequence[Path], noise: Sequence[np.ndarray]
) -> Dict[str, Any]:
    """By noise level. As in PhysioNet's `nst`, the signal's power is its span squared over 8."""
    random, levels = np.random.default_rng(0), {}
    healthy = [x for x in records if np.mean(read_annotations(x).symbols == "N") > 0.96]
    people = itertools.cycle(healthy)
    for decibels in _DECIBELS:
        total = np.zeros(4, int)
        for per_minute in _RATES * _PEOPLE:
            signal = _sinus_rhythm(next(people), per_minute, random)
            lead = noise[int(random.integers(len(noise)))]
            added = lead[random.integers(len(lead) - len(signal)) :][: len(signal)]
            power = added.reshape(-1, NOISE_RATE).var(axis=1).mean()
            gain = np.sqrt(np.ptp(signal) ** 2 / 8 / power / 10 ** (decibels / 10))
            onset = (np.arange(len(signal)) / NOISE_RATE - _CLEAN_START).clip(0, 1)
            played = Played(analyser, signal + gain * onset * (added - added.mean()), NOISE_RATE)
            alarms = sum(len(played.ringing(name)) for name in ("vf", "asystole", "vt", "af"))
            total += (_SECONDS, played.labelled("noisy").sum(), played.labelled("af").sum(), alarms)
        levels[str(decibels)] = dict(zip(("seconds", "noisy", "af", "alarms"), total.tolist()))
    return levels
