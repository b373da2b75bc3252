"""Label the beats that are found in one stream."""

from collections import deque
from typing import Deque, List, Mapping, Sequence, cast

import numpy as np

from edge.backends.base import Runner
from edge.dsp.framing import Framer
from edge.events import Beat, Channel, Decision
from edge.tasks.base import Attachment
from edge.tasks.beats.model import BeatModel
from edge.tasks.beats.windows import BeatCutter, Cut


class BeatLabeller(Attachment):
    """A beat's label waits until the signal of its whole window has come."""

    def __init__(
        self,
        runner: Runner,
        source: str,
        rate: float,
        leads: Sequence[Channel],
        limits: Mapping[str, float],
    ) -> None:
        super().__init__(runner, source, rate, leads, limits)
        window = cast(BeatModel, runner.model).window
        self._framer, self._cutter = Framer(rate), BeatCutter(window, rate)
        self._seconds: Deque[np.ndarray] = deque()
        self._af = 0.0  # the probability of that rhythm

    def push(self, samples: np.ndarray) -> None:
        """Keep raw samples until their second is decided."""
        self._seconds.extend(self._framer.push(samples[:, 0]))

    def beats(self, decision: Decision) -> List[Beat]:
        """The beats whose windows are complete with this decision's second."""
        self._af = (decision.probabilities or {}).get("af", 0.0)
        return self._labelled(self._cutter.process(self._seconds.popleft(), decision.beats))

    def finish(self, last_beats: List[Beat]) -> List[Beat]:
        """The beats that still wait, and these. The end of the stream cuts their windows short."""
        self.push(self._framer.filling()[:, None])
        cuts = self._cutter.process(self._seconds.popleft(), [beat.t for beat in last_beats])
        return self._labelled(cuts + self._cutter.finish())

    def _labelled(self, cuts: List[Cut]) -> List[Beat]:
        if not cuts:
            return []
        classes = self._runner.model.classes
        scores = self._runner.forward(1, np.array([cut.image for cut in cuts]))
        # In AF no beat is due at any time, so none is premature.
        scores = scores * [1 - self._af if name == "S" else 1 for name in classes]
        return [Beat(cut.t, classes[best]) for cut, best in zip(cuts, scores.argmax(axis=1))]
