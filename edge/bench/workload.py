"""The simulated signal that every contender is timed on."""

from functools import partial

import numpy as np

from edge.analysis.front_end import FrontEnd
from edge.backends.reference import ReferenceRunner
from edge.models.rhythm import TRUNK, RhythmModel
from edge.models.segments import level_image
from edge.sources.simulator.heart import simulate

_RHYTHMS = ("sinus", "af", "bigeminy", "svt")


class Workload:
    """Two full windows at the model's rate, as `raw` and `conditioned` rows of a second."""

    def __init__(self, model: RhythmModel) -> None:
        self._model = model
        script = [(rhythm, max(model.window_seconds // 2, 4)) for rhythm in _RHYTHMS]
        self.raw = simulate(script, model.rate).reshape(-1, model.rate)
        front_end = FrontEnd(model.conditioning, model.rate, model.rate)
        self.conditioned = np.array([each.signal for each in front_end.push(self.raw.ravel())])
        run_trunk = partial(ReferenceRunner(model).forward, TRUNK)
        self._image = level_image(model, self.conditioned.ravel(), run_trunk)

    def images(self, level: int, batch: int) -> np.ndarray:
        """A batch of a level's inputs, spread over the signal."""
        width = self._model.parts[level].input_shape[-1]
        starts = np.linspace(0, self._image.shape[-1] - width, batch).astype(int)
        return np.stack([self._image[..., start : start + width] for start in starts])
