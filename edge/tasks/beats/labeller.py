"""Label the beats that are found in one stream."""

from collections import deque
from itertools import islice
from typing import Deque, Iterable, List, Mapping, Sequence, Union, cast

import numpy as np

from edge.backends.base import Runner
from edge.dsp.framing import Framer
from edge.events import Beat, Channel, Decision
from edge.tasks.base import Attachment
from edge.tasks.beats.model import BeatModel
from edge.tasks.beats.windows import BeatCutter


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

    def beats(self, decisions: Sequence[Decision]) -> Iterable[Iterable[Beat]]:
        """The beats whose windows are complete with each decision's second."""
        counts = [self._cutter.process(self._seconds.popleft(), each.beats) for each in decisions]
        af = [(decision.probabilities or {}).get("af", 0.0) for decision in decisions]
        self._af = af[-1] if af else self._af
        beats = iter(self._labelled(np.repeat(af, np.array(counts, int))))
        return [list(islice(beats, count)) for count in counts]

    def finish(self, last_beats: List[Beat]) -> List[Beat]:
        """The beats that still wait, and these. The end of the stream cuts their windows short."""
        self.push(self._framer.filling()[:, None])
        self._cutter.process(self._seconds.popleft(), [beat.t for beat in last_beats])
        self._cutter.finish()
        return self._labelled(self._af)

    def _labelled(self, af: Union[float, np.ndarray]) -> List[Beat]:
        (times, images), classes = self._cutter.take(), self._runner.model.classes
        if not times:
            return []
        scores = self._runner.forward(1, images)
        if "S" in classes:  # in AF no beat is due at any time, so none is premature
            scores[:, classes.index("S")] *= 1 - af
        return [Beat(t, classes[best]) for t, best in zip(times, scores.argmax(axis=1).tolist())]
