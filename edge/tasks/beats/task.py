"""The beat models' entry in the registry. An example is a batch of beats."""

from typing import Iterable, Iterator, List, Optional, Sequence

import numpy as np

from edge.analysis.qrs import detected_beats
from edge.dsp.framing import blocks
from edge.events import Samples
from edge.models.base import Head, RunPart
from edge.models.entries import Arrays, Entry
from edge.sources.files.opening import open_recording
from edge.tasks.base import Task, simulated_person
from edge.tasks.beats.labeller import BeatLabeller
from edge.tasks.beats.model import BeatModel, beat_model_from
from edge.tasks.beats.windows import cuts_of

_MOST_BEATS = 24  # in an example


class BeatTask(Task[BeatModel]):
    """See `Task`."""

    attachment, labels_beats = BeatLabeller, True
    not_a_rhythm_model = (
        "labels beats, and this needs a rhythm model. "
        "Give it to 'ecg-edge classify', 'monitor' or 'report'."
    )

    def model_from(self, head: Head, manifest: Entry, arrays: Arrays) -> BeatModel:
        """See `Task`."""
        return beat_model_from(head, manifest, arrays)

    def simulated_examples(self, model: BeatModel, seeds: Iterable[int]) -> List[np.ndarray]:
        """See `Task`."""
        people = (simulated_person(seed, model.rate) for seed in seeds)
        return [batch for samples in people for batch in _beats_in(model, samples, model.rate)]

    def recorded_examples(
        self, model: BeatModel, name: str, rate: Optional[float], lead: Optional[Sequence[str]]
    ) -> Iterator[np.ndarray]:
        """See `Task`."""
        with open_recording(name, rate, lead, most=1) as source:
            pieces = (each.values.T for each in source.events() if isinstance(each, Samples))
            for block in blocks(pieces, source.rate):
                yield from _beats_in(model, block[0], source.rate)

    def predictions(self, model: BeatModel, example: np.ndarray, run: RunPart) -> np.ndarray:
        """One for each beat."""
        return run(1, example)[:, None]


def _beats_in(model: BeatModel, samples: np.ndarray, rate: float) -> List[np.ndarray]:
    """One batch, of the last beats, which have the most context. None if there is no beat."""
    cuts = cuts_of(samples, rate, detected_beats(samples, rate), model.window)[-_MOST_BEATS:]
    return [np.array([cut.image for cut in cuts])] if cuts else []
