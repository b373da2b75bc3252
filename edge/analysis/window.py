"""The levels' votes on one window of signal, as a summary needs them."""

from typing import List

import numpy as np

from edge.backends.base import Backend


def window_votes(backend: Backend, spare_stream: int, seconds: List[np.ndarray]) -> np.ndarray:
    """The (levels, classes) votes on conditioned `seconds`, repeated to fill the model's window."""
    window = backend.model.window_seconds
    backend.reset(spare_stream)
    for second in (seconds * window)[:window]:
        scores = backend.step([spare_stream], second[None])
    return scores.votes[0]
