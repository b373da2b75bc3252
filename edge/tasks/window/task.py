"""The imported models' entry in the registry. An example is a batch of prepared windows."""

from typing import Iterable, Iterator, List, Optional, Sequence, Tuple

import numpy as np

from edge.events import Samples
from edge.models.base import Head, RunPart
from edge.models.entries import Arrays, Entry
from edge.tasks.base import Task, simulated_person
from edge.tasks.window.model import WindowModel, window_model_from
from edge.tasks.window.preparation import Gain, WindowSettings, bridge, prepared
from edge.tasks.window.stream import NetworkLeads, WindowStream

_SIMULATED_RATE = 500
_PARITY_WINDOWS = 5  # of each person, a second apart
_MOST_MISSING = 0.01  # of a window to calibrate with


class WindowTask(Task[WindowModel]):
    """See `Task`."""

    attachment = WindowStream
    not_a_rhythm_model = "is an imported model, and this needs one of ecg-edge's own design."

    def model_from(self, head: Head, manifest: Entry, arrays: Arrays) -> WindowModel:
        """See `Task`."""
        return window_model_from(head, manifest, arrays)

    def with_gain(self, model: WindowModel, gain: Tuple[float, float]) -> WindowModel:
        """See `Task`."""
        return model.replaced(gain=Gain(*gain))

    def simulated_examples(self, model: WindowModel, seeds: Iterable[int]) -> List[np.ndarray]:
        """See `Task`."""
        return [simulated_windows(model.settings, seed) for seed in seeds]

    def parity_examples(self, model: WindowModel, seeds: Iterable[int]) -> List[np.ndarray]:
        """See `Task`."""
        return [simulated_windows(model.settings, seed, _PARITY_WINDOWS) for seed in seeds]

    def recorded_examples(
        self, model: WindowModel, name: str, rate: Optional[float], lead: Optional[Sequence[str]]
    ) -> Iterator[np.ndarray]:
        """Windows that overlap by half, but for those with gaps or a flat line."""
        from edge.sources.files import opening  # a monitor starts without readers

        settings = model.settings
        with (
            opening.open_named(name, settings.leads, rate, lead=lead or ())
            if settings.leads
            else opening.open_recording(name, rate, lead and lead[:1], most=1)
        ) as source:
            leads = NetworkLeads(model, source.name, source.channels)
            length, held = settings.source_samples(source.rate), np.empty((settings.shape[0], 0))
            for event in source.events():
                if isinstance(event, Samples):
                    held = np.hstack((held, leads.of(event.values)))
                while held.shape[1] >= length:
                    window, held = held[:, :length], held[:, length // 2 :]
                    whole = window.copy()
                    is_lively = bridge(whole).all() and np.ptp(whole, axis=1).all()
                    if is_lively and np.mean(whole != window, axis=1).max() < _MOST_MISSING:
                        yield prepared(whole, source.rate, settings)

    def named_leads(self, model: WindowModel) -> Tuple[str, ...]:
        return model.settings.leads

    def predictions(self, model: WindowModel, example: np.ndarray, run: RunPart) -> np.ndarray:
        """One for each window."""
        return model.probabilities(example, run)[:, None]


def simulated_windows(settings: WindowSettings, seed: int, count: int = 1) -> np.ndarray:
    """A batch of prepared windows, a second apart. The seed chooses the person and the rhythm."""
    rate = _SIMULATED_RATE
    samples = simulated_person(seed, rate, int(settings.seconds) + count + 1)
    # The simulator has one lead. The others are that in another size and sign.
    sizes = [1.0, *np.random.RandomState(seed).uniform(-1, 1.5, settings.shape[0] - 1)]
    starts, length = range(0, count * rate, rate), settings.source_samples(rate)
    windows = [np.outer(sizes, samples[start : start + length]) for start in starts]
    return prepared(np.array(windows), rate, settings)
