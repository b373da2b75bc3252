"""Delineate each independent lead of a record with the single-lead trunk."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Callable, NamedTuple, Tuple

import numpy as np

from edge.backends.base import Batch
from edge.backends.native.backend import NativeBackend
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
from edge.models.graph import Dense, Network, Pool
from edge.models.joins import CHANNELS, TIME, Reshape, Slice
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

    def resized(self, seconds: int) -> "Trunk":
        """The same trunk, answering for so many seconds at once."""
        old, more, layers = self.network, seconds - self.seconds, []
        rates = [RATE // self.stft.hop]  # each tensor's columns a second
        for layer, sources in zip(old.layers, old.sources()):
            rate = rates[sources[0]]
            if isinstance(layer, Slice) and layer.axis == TIME:
                layer = replace(layer, stop=layer.stop + more * rate)
            elif isinstance(layer, Reshape):
                layer = Reshape((layer.shape[0] // self.seconds * seconds, 1, 1))
            layers.append(layer)
            stride = layer.size[1] if isinstance(layer, Pool) else getattr(layer, "stride", 1)
            rates.append(rate // stride)
        shape = (*old.input_shape[:-1], old.input_shape[-1] + more * rates[0])
        return replace(self, network=replace(old, input_shape=shape, layers=tuple(layers)))

    def delineate(self, leads: np.ndarray, run: RunNetwork) -> Delineation:
        """The beats, waves and rhythms in the INDEPENDENT leads of a prepared block."""
        signals, delay = self._conditioned(leads)
        images = np.array([self.stft.image(lead.ravel()) for lead in signals])
        passes = -(-signals.shape[1] // self.seconds)
        width, hop = self.network.input_shape[-1], self.seconds * RATE // self.stft.hop
        margins = [(0, 0)] * 3 + [(width - hop, passes * hop - images.shape[-1])]
        images = np.pad(images, margins, "constant")
        results = [run(images[..., at : at + width]) for at in range(0, passes * hop, hop)]
        return self._tracks(np.stack(results, axis=1), delay, signals.shape[1])

    def streamed(self, precision: str) -> Callable[[np.ndarray], Delineation]:
        """As `delineate` on the native kernels, but as streams, which compute no column twice."""
        trunk = self.resized(1)
        blank = Dense(np.zeros((2, 1), np.float32), np.zeros(2, np.float32), relu=False)
        level = Network((_SECOND_SIZE, 1, 1), (Slice(CHANNELS, 0, 1), blank))  # which none reads
        parts = (RATE, self.conditioning, self.stft, (level,), (1.0,), trunk.network)
        model = RhythmModel("trunk", "", ("0", "1"), *parts)
        return partial(trunk._stream, NativeBackend(model, 1, precision, in_a_row=True))

    def _stream(self, backend: NativeBackend, leads: np.ndarray) -> Delineation:
        signals, delay = self._conditioned(leads)
        count, seconds = signals.shape[:2]
        batch, results = Batch(backend, seconds), np.empty((count, seconds, _SECOND_SIZE), "f4")
        batch.ages[:] = np.arange(1, seconds + 1)
        for signal, result in zip(signals, results):
            batch.seconds[:] = signal
            backend.score(batch, seconds)
            result[:] = batch.results[:, -_SECOND_SIZE:]
        return self._tracks(results, delay, seconds)

    def _conditioned(self, leads: np.ndarray) -> Tuple[np.ndarray, float]:
        """(leads, seconds, samples) through the live path's conditioner, and their lag."""
        seconds = -(-leads.shape[1] // RATE) + 1  # a second more flushes the trunk's lag
        margins = [(0, 0), (0, seconds * RATE - leads.shape[1])]
        held = np.pad(leads[INDEPENDENT].astype(float), margins, "edge").reshape(-1, seconds, RATE)
        conditioners = [Conditioner(self.conditioning, RATE, RATE) for _ in held]
        signals = [list(map(each.process, lead)) for each, lead in zip(conditioners, held)]
        return np.array(signals), conditioners[0].delay

    def _tracks(self, results: np.ndarray, delay: float, seconds: int) -> Delineation:
        """The first `seconds`, from logits as (leads, passes, values)."""

        def joined(values: np.ndarray, channels: int) -> np.ndarray:
            by_pass = values.reshape(*values.shape[:2], channels, -1)
            columns = by_pass.shape[-1] // self.seconds * seconds
            return by_pass.swapaxes(1, 2).reshape(len(values), channels, -1)[..., :columns]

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


def sigmoid(logits: np.ndarray) -> np.ndarray:
    """The logistic function, in a form that cannot overflow."""
    return 0.5 + 0.5 * np.tanh(0.5 * logits)


def _softmax(logits: np.ndarray) -> np.ndarray:
    return softmax(logits.swapaxes(1, 2)).swapaxes(1, 2)


def _interleaved(values: np.ndarray, channels: int) -> np.ndarray:
    """Rows that each hold one instant of a column become consecutive instants."""
    by_instant = values.reshape(len(values), channels, -1, values.shape[-1])
    return by_instant.swapaxes(2, 3).reshape(len(values), channels, -1)
