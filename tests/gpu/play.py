"""Streams that start and restart at different times. As a program, it can run under a sanitizer:

python -m tests.gpu.play BACKEND PRECISION MODEL SIGNAL.npy RESULTS.npy
"""

import sys

import numpy as np

from edge.backends.choice import open_named
from edge.tasks.registry import load_model
from tests.backends.native.cases import MODELS

STREAMS = 3


def model_named(name):
    return MODELS[name] if name in MODELS else load_model(name)


def play(backend, signal):
    """Stream 2 runs throughout. The others come and go, and take each other's rows of a batch."""
    rows = []
    for tick in range(len(signal)):
        phase = tick % 600
        if phase in (3, 11):
            backend.reset(0)
        if phase == 7 and tick % 1200 < 600:
            backend.reset(1)
        streams = [0] * (3 <= phase < 48) + [2] + [1] * (phase < 40 and phase % 5 != 1)
        scores = backend.step(streams, signal[[tick * (3 - x) % len(signal) for x in streams]])
        parts = (scores.by_output, scores.newest, scores.features)
        rows.append(np.hstack([each.reshape(len(streams), -1) for each in parts]))
    return np.concatenate(rows)


if __name__ == "__main__":
    name, precision, model, signal, results = sys.argv[1:]
    with open_named(name, model_named(model), STREAMS, precision) as opened:
        np.save(results, play(opened, np.load(signal)))
