"""Delineate each independent lead of a record with the single-lead trunk."""

from dataclasses import dataclass
from typing import Callable, NamedTuple, Optional

import numpy as np

from edge.backends.base import Backend, Batch
from edge.backends.reference import softmax
from edge.dsp.conditioning import Conditioner, Conditioning
from edge.dsp.stft import Stft
from edge.models.delineation import (
    BEAT_CHANNELS,
    BEAT_CLASSES,
    BEAT_LOGITS,
    BEAT_RATE,
    CELL_RATE,
    DELINEATION_SIZE,
    INSTANTS_PER_CELL,
    LAG_CELLS,
    WAVE_RATE,
    WAVES,
)
from edge.models.graph import Dense, Network
from edge.models.joins import CHANNELS, Slice
from edge.models.rhythm import RhythmModel
from edge.tasks.twelve_lead.preparation import INDEPENDENT, RATE

# The outputs of the rhythm model's first level, which the trunk carries with it.
RHYTHMS = (
    *("normal", "af", "other", "noisy", "vf", "artefact"),
    *("flutter", "svt", "vt", "block-2", "block-3", "paced"),
)
_SECOND_SIZE = len(RHYTHMS) + DELINEATION_SIZE
_BEAT_LAG, _RHYTHM_LAG = LAG_CELLS / CELL_RATE, 1.0  # seconds

RunNetwork = Callable[[np.ndarray], np.ndarray]  # a network's results for a batch of its inputs
# The trunk's (leads, passes, values) logits for (leads, passes, samples) of conditioned signal.
RunPasses = Callable[[np.ndarray], np.ndarray]


class Track(NamedTuple):
    """Probabilities as (leads, channels, instants). The first instant's span begins at `start`."""

    values: np.ndarray
    start: float  # seconds
    rate: int  # instants a second

    def times(self) -> np.ndarray:
        """The middle of each instant's span."""
        return self.start + (np.arange(self.values.shape[-1]) + 0.5) / self.rate

    def at(self, times: np.ndarray) -> np.ndarray:
        """The (leads, channels, times) values of the instants that hold these times."""
        instants = ((times - self.start) * self.rate).astype(int)
        return self.values.take(instants, axis=-1, mode="clip")


class Delineation(NamedTuple):
    """What the trunk saw in each lead."""

    nearness: Track  # of a beat
    classes: Track  # of the beat that is near: BEAT_CLASSES, and then bundle branch block
    waves: Track  # WAVES
    rhythms: Track  # RHYTHMS


@dataclass(frozen=True, eq=False)
class Trunk:
    """A rhythm model's trunk, widened to answer for several seconds of one lead at once.

    Its result is the logits of RHYTHMS, then of the beats, then of the waves. Each is laid out as
    in `edge.models.delineation`, with more columns.
    """

    conditioning: Conditioning
    stft: Stft
    network: Network

    def __post_init__(self) -> None:
        if self.network.input_shape[:-1] != self.stft.column_shape:
            raise ValueError("its trunk does not read its spectrogram")
        columns = self.seconds * RATE // self.stft.hop
        if self.network.output_size() % _SECOND_SIZE or columns > self.network.input_shape[-1]:
            raise ValueError("its trunk does not delineate whole seconds")

    @property
    def seconds(self) -> int:
        """How much signal one pass answers for."""
        return self.network.output_size() // _SECOND_SIZE

    def delineate(
        self, leads: np.ndarray, run: RunNetwork, run_passes: Optional[RunPasses] = None
    ) -> Delineation:
        """The beats, waves and rhythms in the INDEPENDENT leads of a prepared block.

        `run_passes` takes the place of `run`, where there is such a quicker way.
        """
        length = -(-leads.shape[1] // RATE) + 1  # a second more flushes the trunk's lag
        margins = [(0, 0), (0, length * RATE - leads.shape[1])]
        held = np.pad(leads[INDEPENDENT].astype(float), margins, "edge")
        signals = np.zeros((len(held), length + -length % self.seconds, RATE), np.float32)
        for lead, signal in zip(held, signals):
            conditioner = Conditioner(self.conditioning, RATE, RATE)
            signal[:length] = list(map(conditioner.process, lead.reshape(-1, RATE)))
        passes = signals.reshape(len(held), -1, self.seconds * RATE)
        results = run_passes(passes) if run_passes else self._whole_passes(run, passes)
        return self._tracks(results, conditioner.delay)

    def _whole_passes(self, run: RunNetwork, signals: np.ndarray) -> np.ndarray:
        width, hop = self.network.input_shape[-1], signals.shape[-1] // self.stft.hop
        images = np.array([self.stft.image(lead.ravel()) for lead in signals])
        images = np.pad(images, [(0, 0)] * 3 + [(width - hop, 0)], "constant")
        starts = range(0, signals.shape[1] * hop, hop)
        return np.stack([run(images[..., at : at + width]) for at in starts], axis=1)

    def as_stream(self) -> RhythmModel:
        """A model for `streamed_passes`, to which a pass is a second. Its level answers nothing."""
        blank = Dense(np.zeros((2, 1), np.float32), np.zeros(2, np.float32), relu=False)
        level = Network((self.network.output_size(), 1, 1), (Slice(CHANNELS, 0, 1), blank))
        signal_path = (self.seconds * RATE, self.conditioning, self.stft)
        return RhythmModel("trunk", "", ("0", "1"), *signal_path, (level,), (1.0,), self.network)

    def _tracks(self, results: np.ndarray, delay: float) -> Delineation:
        """From logits as (leads, passes, values)."""

        def joined(values: np.ndarray, channels: int) -> np.ndarray:
            by_pass = values.reshape(*values.shape[:2], channels, -1)
            return by_pass.swapaxes(1, 2).reshape(len(values), channels, -1)

        ends = np.cumsum([len(RHYTHMS), BEAT_LOGITS]) * self.seconds
        rhythms, beats, waves = np.split(results, ends, axis=-1)
        nearness, classes, blocked = np.split(
            joined(beats, BEAT_CHANNELS), np.cumsum([INSTANTS_PER_CELL, len(BEAT_CLASSES)]), axis=1
        )
        waves = joined(waves, len(WAVES) * WAVE_RATE // BEAT_RATE)
        start = -_BEAT_LAG - delay
        return Delineation(
            Track(sigmoid(_interleaved(nearness, 1)), start, BEAT_RATE),
            Track(np.hstack((_softmax(classes), sigmoid(blocked))), start, CELL_RATE),
            Track(sigmoid(_interleaved(waves, len(WAVES))), start, WAVE_RATE),
            Track(_softmax(joined(rhythms, len(RHYTHMS))), -_RHYTHM_LAG - delay, 1),
        )


def streamed_passes(backend: Backend, signals: np.ndarray) -> np.ndarray:
    """RunPasses on a back end for `Trunk.as_stream`, which computes no column twice."""
    leads, passes = signals.shape[:2]
    batch = Batch(backend, leads * passes)
    batch.ages[:] = np.tile(np.arange(1, passes + 1), leads)
    batch.streams[:] = np.arange(leads).repeat(passes)
    batch.seconds[:] = signals.reshape(leads * passes, -1)
    backend.score(batch, leads * passes)
    return batch.results[:, -backend.model.features :].reshape(leads, passes, -1)


def sigmoid(logits: np.ndarray) -> np.ndarray:
    """The logistic function, in a form that cannot overflow."""
    return 0.5 + 0.5 * np.tanh(0.5 * logits)


def _softmax(logits: np.ndarray) -> np.ndarray:
    return softmax(logits.swapaxes(1, 2)).swapaxes(1, 2)


def _interleaved(values: np.ndarray, channels: int) -> np.ndarray:
    """Rows that each hold one instant of a column become consecutive instants."""
    by_instant = values.reshape(len(values), channels, -1, values.shape[-1])
    return by_instant.swapaxes(2, 3).reshape(len(values), channels, -1)
