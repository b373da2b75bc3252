"""The levels' votes on one window of signal, as a summary needs them."""

from typing import List, NamedTuple

import numpy as np

from edge.backends.base import Backend
from edge.models.segments import level_inputs


class KeptSecond(NamedTuple):
    """A conditioned second, kept to be scored later. It may be the first after a break."""

    signal: np.ndarray
    follows_break: bool


def window_votes(backend: Backend, spare_stream: int, seconds: List[KeptSecond]) -> np.ndarray:
    """The (levels, classes) votes on `seconds`, repeated to fill the model's window."""
    model = backend.model
    window = model.window_seconds
    backend.reset(spare_stream)
    if model.trunk is None:
        for second in (seconds * window)[:window]:
            scores = backend.step([spare_stream], second.signal[None])
        return scores.votes[0]
    # A trunk takes a seam in the signal for a premature beat, so its features join and repeat.
    features = []
    for second in seconds:
        if second.follows_break:
            backend.reset(spare_stream)
        features.append(backend.step([spare_stream], second.signal[None]).features[0])
    image = np.transpose((features * window)[:window])[:, None]
    votes = [
        backend.forward(level, segments).mean(axis=0)
        for level, segments in enumerate(level_inputs(model, image), 1)
    ]
    return np.array(votes) @ model.class_table()
