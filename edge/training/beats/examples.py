"""Labelled beat windows, cut by the live path's own code, and varied batches of them."""

from typing import NamedTuple, Sequence

import numpy as np

from edge.sources.files.annotations import BEAT_CLASSES
from edge.tasks.beats.windows import BeatWindow, cuts_of
from edge.training.fitting import Batch

_N, _S, _V, _F, _Q = range(len(BEAT_CLASSES))
_BALANCE = 0.5  # 0 draws beats evenly, 1 draws classes evenly
_MOST_SHIFT = 0.025  # seconds
_NOISE = 0.02  # of a beat's height


class Beats(NamedTuple):
    """Each array has a row per beat."""

    waves: np.ndarray  # (beats, channels, 1, samples), in half precision
    features: np.ndarray
    labels: np.ndarray
    patients: np.ndarray

    def subset(self, rows: np.ndarray) -> "Beats":
        """Some of the beats."""
        return Beats(*(each[rows] for each in self))


def joined(parts: Sequence[Beats]) -> Beats:
    """All their beats."""
    return Beats(*map(np.concatenate, zip(*parts)))


def cut_beats(
    samples: np.ndarray,
    rate: float,
    times: np.ndarray,
    labels: Sequence[str],
    window: BeatWindow,
    patient: int,
) -> Beats:
    """The beats at `times` of one lead."""
    cuts = cuts_of(samples, rate, times, window)
    images = np.array([cut.image for cut in cuts]).reshape(-1, *window.shape)
    numbers = np.array([BEAT_CLASSES.index(label) for label in labels[: len(images)]], int)
    waves, features = images[:, :2].astype(np.float16), images[:, 2:, 0, 0].astype(np.float32)
    return Beats(waves, features, numbers, np.full(len(images), patient))


class PaperBatches:
    """Rare classes are drawn more often, and multiplied by shifts, white noise and mixing."""

    def __init__(self, beats: Beats, window: BeatWindow) -> None:
        self._beats = beats
        self._most_shift = round(_MOST_SHIFT * window.rate)
        self._members = [np.flatnonzero(beats.labels == x) for x in range(len(BEAT_CLASSES))]
        odds = np.bincount(beats.labels)[beats.labels] ** -_BALANCE
        self._bounds = np.cumsum(odds / odds.sum())

    def draw(self, size: int, random: np.random.Generator) -> Batch:
        """Waves, features and labels."""
        beats = self._beats.subset(np.searchsorted(self._bounds[:-1], random.random(size)))
        waves = beats.waves.astype(np.float32)
        for wave, label in zip(waves, beats.labels):
            way = random.integers(4) if label != _N else None
            if way == 0:
                wave[:] = np.roll(wave, random.integers(-self._most_shift, self._most_shift + 1))
            elif way == 1:
                wave += random.normal(0, _NOISE, wave.shape)
            elif way == 2:
                wave += random.uniform(0, 0.5) * (
                    self._beats.waves[random.choice(self._members[label])] - wave
                )
        return waves, beats.features, beats.labels


class ContextBatches:
    """Evens out each patient's share of a class, and grafts beats onto other patients'."""

    def __init__(self, beats: Beats, window: BeatWindow) -> None:
        self._beats = beats
        self._centre = window.before
        groups = beats.patients * len(BEAT_CLASSES) + beats.labels
        odds = np.bincount(groups)[groups] ** -0.6
        for label, share in ((_N, 0.68), (_S, 0.11), (_V, 0.19), (_F, 0.012), (_Q, 0.008)):
            odds[beats.labels == label] *= share / (odds[beats.labels == label].sum() or 1)
        self._bounds = np.cumsum(odds / odds.sum())
        is_normal = beats.labels == _N
        self._normal_bounds = np.cumsum(odds * is_normal / (odds @ is_normal or 1))

    def draw(self, size: int, random: np.random.Generator) -> Batch:
        """Waves, features and labels."""
        beats, donors = (
            self._beats.subset(np.searchsorted(bounds[:-1], random.random(size)))
            for bounds in (self._bounds, self._normal_bounds)
        )
        waves, donor_waves = beats.waves.astype(np.float32), donors.waves.astype(np.float32)
        # Another patient's usual beat, with this beat's departure from its own.
        moves = (beats.labels <= _S) & (random.random(size) < 0.5)
        waves[moves, 0] = (donor_waves[:, 0] - donor_waves[:, 1] + waves[:, 1])[moves]
        # A ventricular beat, set against another patient's usual one.
        moves = (beats.labels == _V) & (random.random(size) < 0.3)
        waves[moves, 1] = (waves[:, 0] - donor_waves[:, 0] + donor_waves[:, 1])[moves]

        width = waves.shape[-1]
        offsets = (np.arange(width) - self._centre) * random.uniform(0.85, 1.18, (size, 1))
        instants = (offsets + self._centre + random.uniform(-2, 2, (size, 1))).clip(0, width - 1.01)
        before = instants.astype(int)[:, None, None]
        share = (instants % 1)[:, None, None]
        earlier, later = (np.take_along_axis(waves, before + x, axis=3) for x in (0, 1))
        gains = random.lognormal(0, 0.15, size) * np.where(random.random(size) < 0.15, -1, 1)
        waves = (earlier + share * (later - earlier)) * gains[:, None, None, None]
        features = beats.features + random.normal(0, 0.06, beats.features.shape)
        return waves.astype(np.float32), features.astype(np.float32), beats.labels
