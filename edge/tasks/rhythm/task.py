"""The rhythm models' entry in the registry. An example is a window of conditioned seconds."""

from functools import partial
from typing import Dict, Iterable, Iterator, List, Optional, Sequence, Tuple

import numpy as np

from edge.analysis.front_end import FrontEnd
from edge.events import Samples
from edge.models.base import Head, RunPart
from edge.models.entries import Arrays, Entry
from edge.models.rhythm import TRUNK, RhythmModel, rhythm_model_from
from edge.models.segments import level_image, level_inputs
from edge.tasks.base import Task, simulated_person

_EXTRA_SECONDS = 4  # beyond one window, so that every ring buffer of a back end wraps


class RhythmTask(Task[RhythmModel]):
    """See `Task`."""

    def model_from(self, head: Head, manifest: Entry, arrays: Arrays) -> RhythmModel:
        """See `Task`."""
        return rhythm_model_from(head, manifest, arrays)

    def simulated_examples(self, model: RhythmModel, seeds: Iterable[int]) -> List[np.ndarray]:
        """See `Task`."""
        return simulated_signals(model, model.window_seconds, seeds)

    def parity_examples(self, model: RhythmModel, seeds: Iterable[int]) -> List[np.ndarray]:
        """See `Task`."""
        return simulated_signals(model, model.window_seconds + _EXTRA_SECONDS, seeds)

    def recorded_examples(
        self, model: RhythmModel, name: str, rate: Optional[float], lead: Optional[Sequence[str]]
    ) -> Iterator[np.ndarray]:
        """A recording's usable seconds, joined and cut into (seconds, samples) windows.

        One that cannot fill a window is repeated to fill one, as for its summary.
        """
        from edge.sources.files.opening import open_recording  # a monitor starts without readers

        length, filled = model.window_seconds, False
        seconds: List[np.ndarray] = []
        with open_recording(name, rate, lead, most=1) as source:
            front_end = FrontEnd(model.conditioning, source.rate, model.rate)
            for event in source.events():
                if not isinstance(event, Samples):
                    continue
                for second in front_end.push(event.values[:, 0], event.missing):
                    if second.reason is None:
                        seconds.append(second.signal)
                    if len(seconds) == length:
                        yield np.array(seconds)
                        seconds, filled = [], True
        if seconds and not filled:
            yield np.array((seconds * length)[:length])

    def predictions(self, model: RhythmModel, example: np.ndarray, run: RunPart) -> np.ndarray:
        """Each level's vote on the window, and their fusion."""
        segments = level_inputs(model, level_image(model, example.ravel(), partial(run, TRUNK)))
        means = [run(level, each).mean(axis=0) for level, each in enumerate(segments, 1)]
        votes = means @ model.class_table()
        return np.vstack((votes, model.fusion_table()[-1] @ votes))[None]

    def prediction_parts(self, model: RhythmModel) -> Dict[str, Tuple[int, ...]]:
        """See `Task`."""
        shared = () if model.trunk is None else (TRUNK,)
        levels = {f"level {level}": (*shared, level) for level in range(1, model.levels + 1)}
        return {**levels, "fused": tuple(model.parts)}


def simulated_signals(model: RhythmModel, seconds: int, seeds: Iterable[int]) -> List[np.ndarray]:
    """One (seconds, samples) signal per seed: a new person each, and every rhythm in turn."""
    signals = []
    for seed in seeds:
        samples = simulated_person(seed, model.rate, seconds)
        front_end = FrontEnd(model.conditioning, model.rate, model.rate)
        usable = [each.signal for each in front_end.push(samples) if each.reason is None]
        if usable:
            signals.append(np.array((usable * seconds)[:seconds]))
    return signals
