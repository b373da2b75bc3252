"""Play signal through the run loop of `monitor` and `classify`, and keep what comes out."""

from typing import Iterator, List, Tuple

import numpy as np

from edge.events import Alarm, Beat, Channel, Decision, Event, Samples, SourceEvent
from edge.outputs.base import Output
from edge.pipeline.analyser import Analyser
from edge.pipeline.run import run_stream
from edge.sources.base import Source


class _Array(Source):
    name = "signal"

    def __init__(self, samples: np.ndarray, rate: float) -> None:
        self.rate, self._samples = rate, samples.reshape(len(samples), -1)
        self.channels = (Channel(),) * self._samples.shape[1]

    def events(self) -> Iterator[SourceEvent]:
        yield Samples(0.0, self._samples)


class Played(Output):
    """What one stream gave."""

    def __init__(self, analyser: Analyser, samples: np.ndarray, rate: float) -> None:
        self.decisions: List[Decision] = []
        self.beats: List[Beat] = []
        self._alarms: List[Alarm] = []
        self.summary = run_stream(_Array(samples, rate), analyser, self)

    def emit(self, source: str, event: Event) -> None:
        """Keep decisions, beats and alarms."""
        if isinstance(event, Decision):
            self.decisions.append(event)
        elif isinstance(event, Beat):
            self.beats.append(event)
        elif isinstance(event, Alarm):
            self._alarms.append(event)

    def labelled(self, *labels: str) -> np.ndarray:
        """For each second, whether it got one of `labels`."""
        return np.array([each.label in labels for each in self.decisions])

    def named(self, *names: str) -> np.ndarray:
        """For each second, whether its rhythm or one of its findings is among `names`."""
        return np.array([any(x in names for x in (y.rhythm, *y.findings)) for y in self.decisions])

    def rhythm_seconds(self) -> int:
        """How many seconds got a rhythm, and not `noisy` or no label."""
        return int(self.labelled("normal", "af", "other").sum())

    def ringing(self, name: str) -> List[Tuple[float, float]]:
        """When an alarm sounded."""
        changes = [alarm.t for alarm in self._alarms if alarm.name == name]
        return list(zip(changes[::2], [*changes[1::2], self.summary.seconds]))


def seconds_within(spans: List[Tuple[float, float]], count: int) -> np.ndarray:
    """For each of `count` seconds, whether its middle lies in one of the spans."""
    middles, within = np.arange(count) + 0.5, np.zeros(count, bool)
    for start, end in spans:
        within |= (start <= middles) & (middles < end)
    return within
