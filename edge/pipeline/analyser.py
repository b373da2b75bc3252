"""Joins the front end, a back end, the quality gate and the alarms, for any number of streams."""

import threading
from typing import ContextManager, Dict, Iterator, List, Mapping, Optional, Tuple

import numpy as np

from edge.alarms.table import checked_limits
from edge.backends.base import Runner, Scores
from edge.backends.choice import open_backend
from edge.events import Decision, Summary
from edge.models.rhythm import RhythmModel
from edge.quality.front_end import ConditionedSecond
from edge.quality.signal_gate import Reading
from edge.tasks.rhythm.stream import Stream
from edge.tasks.rhythm.summary import KeptSecond, Tally, window_votes

Chunk = Tuple[np.ndarray, str]  # samples, and what their NaNs stand for
_Ready = Tuple[int, float, np.ndarray, Reading]  # a stream, and its next second


class Analyser:
    """Numbered streams on one back end. Seconds that are ready together run as one batch.

    `lock` is held while a push runs Python, and free while it is in the back end. Threads that
    share one alternate, where they would otherwise trade the GIL at every NumPy call.
    """

    def __init__(
        self,
        model: RhythmModel,
        streams: int = 1,
        backend: str = "auto",
        precision: Optional[str] = None,
        alarm_limits: Optional[Mapping[str, float]] = None,
        lock: Optional[ContextManager[bool]] = None,
        beats: Optional[Runner] = None,
    ) -> None:
        self.model = model
        self.beats = beats  # runs a beat model, for the run loop to label beats with
        self.alarm_limits = checked_limits(alarm_limits)
        # Summaries score their repeated windows on a spare stream, and so disturb no live one.
        self._spare = streams
        self.backend, self.notes = open_backend(backend, model, streams + 1, precision)
        self._streams: Dict[int, Stream] = {}
        self._lock = lock or threading.Lock()

    def begin(self, stream: int, rate: float, senses_contact: bool = False) -> None:
        """Start a stream at t = 0, whatever it held before."""
        tally = Tally(self.model, self._score_window)
        self._streams[stream] = Stream(self.model, rate, tally, self.alarm_limits, senses_contact)
        self.backend.reset(stream)

    def push(self, chunks: Mapping[int, Chunk]) -> Dict[int, List[Decision]]:
        """Give each stream its chunk, and return its decisions: one per completed second."""
        decisions: Dict[int, List[Decision]] = {stream: [] for stream in chunks}
        unfinished: Dict[int, Iterator[ConditionedSecond]] = {
            stream: self._streams[stream].front_end.push(*chunk) for stream, chunk in chunks.items()
        }
        while unfinished:
            with self._lock:
                batch = self._next_seconds(unfinished, decisions)
            if batch:
                streams, _, signals, _ = zip(*batch)
                scores = self.backend.step(streams, np.array(signals))
                with self._lock:
                    for stream, decision in zip(streams, self._decide(batch, scores)):
                        decisions[stream].append(decision)
        return decisions

    def summary(self, stream: int) -> Summary:
        """The rhythm of all that a stream has been given."""
        state = self._streams[stream]
        return state.tally.summary(state.front_end.seconds)

    def last_beats(self, stream: int) -> List[float]:
        """End a stream for good, and return the beats that no decision has told of."""
        return self._streams[stream].last_beats()

    def bridged(self, stream: int) -> int:
        """How many of a stream's missing samples were filled in."""
        return self._streams[stream].front_end.bridged

    def close(self) -> None:
        """Free the back end."""
        self.backend.close()

    def _next_seconds(
        self,
        unfinished: Dict[int, Iterator[ConditionedSecond]],
        decisions: Dict[int, List[Decision]],
    ) -> List[_Ready]:
        """Take a second from each stream. One that is unusable gets its decision at once."""
        batch = []
        for stream, seconds in list(unfinished.items()):
            second = next(seconds, None)
            if second is None:
                del unfinished[stream]
                continue
            state = self._streams[stream]
            reading = state.read(second)
            if second.signal is None or state.needs_fresh_model(reading):
                self.backend.reset(stream)
            if second.signal is None:
                decisions[stream].append(state.withhold(float(second.t), reading))
            else:
                batch.append((stream, float(second.t), second.signal, reading))
        return batch

    def _decide(self, batch: List[_Ready], scores: Scores) -> Iterator[Decision]:
        rows = zip(scores.fused.tolist(), scores.votes, scores.newest, scores.top_levels)
        for (stream, t, signal, reading), row in zip(batch, rows):
            yield self._streams[stream].decide(t, signal, reading, *row)

    def _score_window(self, seconds: List[KeptSecond]) -> np.ndarray:
        return window_votes(self.backend, self._spare, seconds)
