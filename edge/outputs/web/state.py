"""All that the page knows: the recent past of each stream, in bounded memory."""

import math
import sys
from collections import Counter, deque
from dataclasses import dataclass
from itertools import takewhile
from statistics import median_low
from typing import Any, Deque, Dict, List, NamedTuple, Optional, Tuple, Union

import numpy as np

from edge.events import (
    FILLING,
    NO_VF_ALARM,
    Alarm,
    Beat,
    Decision,
    Event,
    Gap,
    Samples,
    Start,
    Status,
    Summary,
)
from edge.outputs.counts import BeatCounts
from edge.outputs.display import Thinner

STALE_SECONDS = 2.0
TRACE_SECONDS = 12
SPECTROGRAM_SECONDS = 32
TIMELINE_SECONDS = 3600
NOTICES = 20
_BEATS_MARKED = 5 * TRACE_SECONDS
_BEATS_REMEMBERED = 15


@dataclass(frozen=True, eq=False)
class Columns:
    """The spectrogram of the second that ends at `t`.

    `values` is (columns, bins) of log(1 + magnitude), and bin k lies at k * `bin_hz`.
    """

    t: float
    values: np.ndarray
    bin_hz: float


PageEvent = Union[Event, Columns]


class Machine(NamedTuple):
    """What a Jetson measures of itself."""

    watts: Optional[float] = None
    celsius: Tuple[Tuple[str, float], ...] = ()


class Recent:
    """The newest items, up to a total size. Each is stamped, so a reader can ask for the news."""

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._size = 0
        self._items: Deque[Tuple[int, int, Any]] = deque()

    def add(self, stamp: int, item: Any, size: int = 1) -> None:
        """Keep `item`, and forget what is no longer needed to fill the limit."""
        self._items.append((stamp, size, item))
        self._size += size
        while self._size - self._items[0][1] >= self._limit:
            self._size -= self._items.popleft()[1]

    def after(self, stamp: int) -> List[Any]:
        """The items with a later stamp, the oldest first."""
        newer = takewhile(lambda entry: entry[0] > stamp, reversed(self._items))
        return [item for _, _, item in newer][::-1]


class Trace:
    """The last seconds of raw signal, averaged down to a rate that a screen can show."""

    def __init__(self, rate: float) -> None:
        self._thinner = Thinner(rate)
        self.rate = self._thinner.rate
        self.count = 0  # of points so far
        self._kept = math.ceil(TRACE_SECONDS * self.rate)
        self.pieces = Recent(self._kept)
        self._newest = np.empty(0)
        self._heights: Deque[float] = deque(maxlen=_BEATS_REMEMBERED)

    def add(self, stamp: int, samples: np.ndarray) -> None:
        """Take the next samples."""
        points = self._thinner.push(samples)
        if len(points):
            self.count += len(points)
            piece = np.asarray(points[-self._kept :], "<f8")
            self.pieces.add(stamp, piece.tobytes(), len(piece))
            self._newest = np.concatenate((self._newest, piece))[-round(2 * self.rate) :]

    def note_beat(self) -> None:
        """Remember the height of the last 2 s, which hold a beat."""
        known = self._newest[np.isfinite(self._newest)]
        if len(known):
            self._heights.append(min(float(known.max()) - float(known.min()), sys.float_info.max))

    def beat_height(self) -> float:
        """How tall the last beats were. A browser that joins during a pause has seen none."""
        return median_low(self._heights) if self._heights else 0.0


class Stream:
    """One stream. `now` is always a monotonic clock's reading."""

    def __init__(self, source: str, start: Start, stamp: int, now: float) -> None:
        self.began = stamp
        self.source = source
        self.start = start
        self.leads = tuple(range(len(start.leads)))  # in use. The trace is the first one's
        self.trace = Trace(start.rate)
        self.columns = Recent(SPECTROGRAM_SECONDS)
        self.timeline = Recent(TIMELINE_SECONDS)
        self.notices = Recent(NOTICES)
        self.beats = Recent(_BEATS_MARKED)
        self.beat_counts = BeatCounts()
        self.waves = Recent(3 * _BEATS_MARKED)
        self.decision: Optional[Decision] = None
        self.classes: List[str] = []
        self.alarms: Dict[str, Alarm] = {}
        self.latency: Optional[float] = None
        self.caveat = ""  # stays in view, where a line of the log would scroll away
        self.ended = False
        self.heard = now  # when samples last came, be they missing ones
        self.labels: Counter[Optional[str]] = Counter()
        self.seconds_with: Counter[str] = Counter()  # by rhythm and by finding
        self.onsets: Counter[str] = Counter()
        self.gaps = 0

    def is_fresh(self, now: float) -> bool:
        """Whether the run loop is still delivering this stream."""
        return not self.ended and now - self.heard <= STALE_SECONDS

    @property
    def names_rhythms(self) -> bool:
        """Whether the model gives rhythms, findings and intervals, even if it has none now."""
        return self.decision is not None and self.decision.intervals is not None

    def take(self, stamp: int, event: PageEvent, now: float) -> None:
        """Take the stream's next event."""
        if isinstance(event, Samples):
            self.heard = now
            self.trace.add(stamp, event.values[:, self.leads[0]])
        elif isinstance(event, Columns):
            self.columns.add(stamp, event)
        elif isinstance(event, Decision):
            self._take_decision(stamp, event, now)
        elif isinstance(event, Beat):
            self.beats.add(stamp, (event.t, event.label))
            self.beat_counts.add(event)
        elif isinstance(event, Alarm):
            self.notices.add(stamp, event)
            if event.active:
                self.alarms[event.name] = event
                self.onsets[event.name] += 1
            else:
                self.alarms.pop(event.name, None)
        elif isinstance(event, Status) and event.code == NO_VF_ALARM:
            self.caveat = event.message
        elif isinstance(event, (Gap, Status)):
            self.notices.add(stamp, event)
            self.gaps += isinstance(event, Gap)
        elif isinstance(event, Summary):
            self.ended = True

    def _take_decision(self, stamp: int, decision: Decision, now: float) -> None:
        self.decision, self.leads = decision, decision.leads
        self.classes = self.classes or list(decision.probabilities or ())
        self.latency = now - self.heard
        self.labels[decision.label] += 1
        self.seconds_with.update(filter(None, (decision.rhythm, *decision.findings)))
        for wave in decision.waves:
            self.waves.add(stamp, wave)
        if decision.beats and decision.reason in (None, FILLING):
            self.trace.note_beat()
        second = (decision.t, decision.label, decision.heart_rate, decision.rhythm)
        self.timeline.add(stamp, (*second, FILLING) if decision.reason == FILLING else second)
