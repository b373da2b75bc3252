"""The levels' votes on one window of signal, as a summary needs them."""

from typing import List

import numpy as np

from edge.backends.base import Backend
from edge.models.segments import level_inputs


def window_votes(backend: Backend, spare_stream: int, seconds: List[np.ndarray]) -> np.ndarray:
    """The (levels, classes) votes on conditioned `seconds`, repeated to fill the model's window."""
    model = backend.model
    window = model.window_seconds
    backend.reset(spare_stream)
    if model.trunk is None:
        for second in (seconds * window)[:window]:
            scores = backend.step([spare_stream], second[None])
        return scores.votes[0]
    # A trunk would take the seam in a repeated signal for a premature beat, so its features repeat.
    features = [backend.step([spare_stream], second[None]).features[0] for second in seconds]
    image = np.transpose((features * window)[:window])[:, None]
    votes = [
        backend.forward(level, segments).mean(axis=0)
        for level, segments in enumerate(level_inputs(model, image), 1)
    ]
    return np.array(votes) @ model.class_table()
