"""Classify a twelve-lead record as it comes, with a result at each feature step."""

from typing import Iterable, Iterator, NamedTuple, Optional

import numpy as np

from edge.backends.reference import softmax
from edge.heart.leads import LEADS
from edge.models.base import RunPart
from edge.tasks.twelve_lead.model import CONVOLUTIONS, RECURRENT, TwelveLeadModel


class Step(NamedTuple):
    """The result for the record up to sample `end`."""

    end: int
    probabilities: np.ndarray
    scores: Optional[
        np.ndarray
    ]  # each class's attention to this step, before the softmax over time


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
    mean, log_total = np.zeros(classes), np.full(classes, -np.inf)
    for number, features in enumerate(_features(model, chunks, run), 1):
        result = run(RECURRENT, _flat(features, state))[0]
        values, state = result[:classes], result[len(result) - len(state) :]
        scores = None
        if model.attention:
            # The softmax over time, as a running mean: this step's share of all the weight so far.
            scores = result[classes : 2 * classes]
            log_total = np.logaddexp(log_total, scores)
            values = mean = mean + np.exp(scores - log_total) * (values - mean)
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
