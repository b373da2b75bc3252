"""Our stand-in for the paper's unpublished synthetic set, and its three folds."""

from typing import Iterator, List, Tuple

import numpy as np

from edge.sources.simulator.heart import RHYTHMS, simulate
from edge.training.examples import RATE

RECORDS = 2426
FOLDS = 3


def labels() -> np.ndarray:
    """Each record's class number: 121 or 122 of each."""
    return np.arange(RECORDS) % len(RHYTHMS)


def records() -> Iterator[np.ndarray]:
    """Each record, 24 to 32 s in millivolts at the model's rate. Each is another person."""
    seconds = np.random.RandomState(0).randint(24, 33, RECORDS)
    for seed, label in enumerate(labels()):
        yield simulate([(RHYTHMS[label], seconds[seed])], RATE, seed, varied=True)


def split(fold: int) -> Tuple[List[int], List[int]]:
    """The training and test records of a fold. Each holds every class, and none shares a record."""
    held_out = np.arange(RECORDS) // len(RHYTHMS) % FOLDS == fold
    return np.flatnonzero(~held_out).tolist(), np.flatnonzero(held_out).tolist()
