"""Run a model along a record. Each class weighs the steps or the beats by its own attention."""

from typing import Iterable, Iterator, List, NamedTuple, Optional, Tuple

import numpy as np

from edge.backends.reference import softmax
from edge.leads import LEADS
from edge.models.base import RunPart
from edge.models.delineation import BEAT_CLASSES
from edge.sources.files.diagnoses import DIAGNOSES, NORMAL
from edge.tasks.twelve_lead.beats import Beats, find_beats, qrs_spans, rhythms_of, st_levels
from edge.tasks.twelve_lead.delineation import Delineation, sigmoid
from edge.tasks.twelve_lead.features import features_of
from edge.tasks.twelve_lead.model import (
    CONVOLUTIONS,
    HEAD,
    HEAD_INPUT,
    RECURRENT,
    TwelveLeadModel,
)
from edge.tasks.twelve_lead.preparation import RATE

PRESENT = 0.5  # the probability from which a class is a finding
FEWEST_BEATS = 3
_MOST_NOISE = 0.5
_REACH = (0.3, 0.45)  # seconds before and after its QRS that a beat stands for
_NORMAL = DIAGNOSES.index(NORMAL)
_OTHERS = np.delete(np.arange(len(DIAGNOSES)), _NORMAL)


class Step(NamedTuple):
    """An ATI-CNN's result for the record up to sample `end`."""

    end: int
    probabilities: np.ndarray
    scores: Optional[np.ndarray]  # each class's attention, before the softmax over time


class ScoredBeat(NamedTuple):
    """A readable beat, with the head's result. Times are seconds from the start of its segment."""

    t: float
    label: str
    width: float  # of its own QRS
    start: float
    end: float
    interval: float  # since the beat before, or NaN if that was not read
    intervals: List[float]  # PR, QRS and QT of its median beat. One not seen is NaN.
    st_levels: np.ndarray  # of the same
    logits: np.ndarray
    scores: np.ndarray


class AttentionMean:
    """The mean logits under the softmax over time, kept up as a record of any length goes by."""

    def __init__(self, classes: int) -> None:
        self.count = 0
        self.logits, self._log_total = np.zeros(classes), np.full(classes, -np.inf)

    def add(self, logits: np.ndarray, scores: np.ndarray) -> None:
        """Give the logits their share of all the weight so far."""
        self.count += 1
        self._log_total = np.logaddexp(self._log_total, scores)
        self.logits += np.exp(scores - self._log_total) * (logits - self.logits)

    def diagnoses(self) -> Optional[np.ndarray]:
        """The probabilities of DIAGNOSES, or None while there are too few beats."""
        return probabilities_from(self.logits) if self.count >= FEWEST_BEATS else None


def steps_of(model: TwelveLeadModel, blocks: Iterable[np.ndarray], run: RunPart) -> Iterator[Step]:
    """Yield each step's result. The last is the network's on the whole prepared record.

    The record is filled up with zeros to a whole step. A fixed-length network reads only its start.
    """
    chunks = _chunks(blocks, model.step_samples)
    if model.recurrent is None:
        for chunk in chunks:
            yield Step(model.step_samples, run(CONVOLUTIONS, chunk[None, :, None])[0], None)
            break
        return
    classes = len(model.classes)
    state = np.zeros(model.state_size, np.float32)
    mean = AttentionMean(classes)
    for number, features in enumerate(_features(model, chunks, run), 1):
        result = run(RECURRENT, _flat(features, state))[0]
        values, state = result[:classes], result[len(result) - len(state) :]
        scores = None
        if model.attention:
            scores = result[classes : 2 * classes]
            mean.add(values, scores)
            values = mean.logits
        yield Step(number * model.step_samples, softmax(values), scores)


def _features(
    model: TwelveLeadModel, chunks: Iterator[np.ndarray], run: RunPart
) -> Iterator[np.ndarray]:
    assert model.stepped is not None
    _, lag, state_size, mask_steps = model.stepped
    state, silence = np.zeros(state_size, np.float32), np.zeros((len(LEADS), model.step_samples))
    taken = given = 0
    while True:
        chunk = next(chunks, None)
        given += chunk is not None
        if chunk is None and (taken >= given + lag or not given):
            return
        is_inside = (mask_steps <= taken) & (taken - mask_steps < given)
        result = run(CONVOLUTIONS, _flat(silence if chunk is None else chunk, is_inside, state))[0]
        features, state = np.split(result, [len(result) - state_size])
        taken += 1
        if taken > lag:
            yield features


def _chunks(blocks: Iterable[np.ndarray], length: int) -> Iterator[np.ndarray]:
    held = np.empty((len(LEADS), 0), np.float32)
    for block in blocks:
        held = np.hstack((held, block))
        while held.shape[1] >= length:
            yield held[:, :length]
            held = held[:, length:]
    if held.size:
        yield np.pad(held, [(0, 0), (0, length - held.shape[1])], "constant")


def _flat(*parts: np.ndarray) -> np.ndarray:
    values = np.concatenate([part.ravel() for part in parts]).astype(np.float32)
    return values.reshape(1, -1, 1, 1)


def probabilities_from(logits: np.ndarray) -> np.ndarray:
    """Sigmoids along the last axis, but N is no likelier than the lack of any other."""
    probabilities = sigmoid(logits)
    likeliest = probabilities.take(_OTHERS, axis=-1).max(axis=-1)
    probabilities[..., _NORMAL] = np.minimum(probabilities[..., _NORMAL], 1 - likeliest)
    return probabilities


def is_readable(beats: Beats) -> np.ndarray:
    """For each beat, whether it stands clear of noise in most leads."""
    return beats.noise < _MOST_NOISE


def read_segment(
    leads: np.ndarray, delineation: Delineation, run: RunPart
) -> Tuple[List[ScoredBeat], np.ndarray]:
    """The readable beats of an unbroken segment of prepared leads, and its `rhythms_of`."""
    beats = _scored(find_beats(leads, delineation), leads.shape[1] / RATE, run)
    return beats, rhythms_of(leads, delineation)


def _scored(beats: Beats, seconds: float, run: RunPart) -> List[ScoredBeat]:
    readable = np.flatnonzero(is_readable(beats))
    if not len(readable):
        return []
    classes = np.einsum("blc,bl->bc", beats.classes[:, :, : len(BEAT_CLASSES)], beats.weights)
    labels = np.take(BEAT_CLASSES, classes.argmax(axis=1))
    results = run(HEAD, features_of(beats)[readable].reshape(-1, *HEAD_INPUT))
    widths = np.diff(qrs_spans(beats.waves))[:, 0] / RATE
    own = [
        x[readable].tolist() for x in (beats.times, labels, widths, *_spans(beats.times, seconds))
    ]
    intervals = np.where(np.diff(readable) == 1, np.diff(beats.times[readable]), np.nan)
    medians, of_beat = beats.medians, beats.medians.of_beat[readable]
    measured = medians.intervals()[of_beat].tolist(), st_levels(medians.leads, medians.qrs)[of_beat]
    columns = (*own, [np.nan, *intervals.tolist()], *measured, *np.hsplit(results, 2))
    return list(map(ScoredBeat, *columns))


def _spans(times: np.ndarray, seconds: float) -> Tuple[np.ndarray, np.ndarray]:
    """From each beat's P wave to its T wave, with no overlap."""
    borders = np.concatenate(([0], times[:-1] + 0.6 * np.diff(times), [seconds]))
    return np.maximum(times - _REACH[0], borders[:-1]), np.minimum(times + _REACH[1], borders[1:])
