"""Joins the front end, a back end and the QRS detector, for any number of streams."""

import threading
from typing import Dict, Iterator, List, Mapping, Optional, Tuple

import numpy as np

from edge.analysis.summary import Tally, likeliest, probabilities_by_class
from edge.analysis.window import window_votes
from edge.backends.base import Scores
from edge.backends.choice import open_backend
from edge.dsp.front_end import ConditionedSecond, FrontEnd
from edge.dsp.qrs import QrsDetector
from edge.events import Decision, Summary
from edge.models.model import Model

Chunk = Tuple[np.ndarray, str]  # samples, and what their NaNs stand for
_Ready = Tuple[int, int, np.ndarray]  # a stream, and the time and signal of its next second


class _Stream:
    def __init__(self, front_end: FrontEnd, tally: Tally) -> None:
        self.front_end = front_end
        self.tally = tally
        self.detector: Optional[QrsDetector] = None


class Analyser:
    """Numbered streams on one back end. Seconds that are ready together run as one batch."""

    def __init__(
        self, model: Model, streams: int = 1, backend: str = "auto", precision: Optional[str] = None
    ) -> None:
        self.model = model
        # Summaries score their repeated windows on a spare stream, and so disturb no live one.
        self._spare = streams
        self.backend, self.notes = open_backend(backend, model, streams + 1, precision)
        self._streams: Dict[int, _Stream] = {}
        # Held while a push runs Python, and free while it is in the back end. Threads that share
        # one take turns, where they would otherwise trade the GIL at every NumPy call.
        self.turn = threading.Lock()

    def begin(self, stream: int, rate: float) -> None:
        """Start a stream at t = 0, whatever it held before."""
        front_end = FrontEnd(self.model.conditioning, rate, self.model.rate)
        self._streams[stream] = _Stream(front_end, Tally(self.model, self._score_window))
        self.backend.reset(stream)

    def push(self, chunks: Mapping[int, Chunk]) -> Dict[int, List[Decision]]:
        """Give each stream its chunk, and return its decisions: one per completed second."""
        decisions: Dict[int, List[Decision]] = {stream: [] for stream in chunks}
        unfinished: Dict[int, Iterator[ConditionedSecond]] = {
            stream: self._streams[stream].front_end.push(*chunk) for stream, chunk in chunks.items()
        }
        while unfinished:
            with self.turn:
                batch = self._next_seconds(unfinished, decisions)
            if batch:
                streams, _, signals = zip(*batch)
                scores = self.backend.step(streams, np.array(signals))
                with self.turn:
                    for stream, decision in zip(streams, self._decide(batch, scores)):
                        decisions[stream].append(decision)
        return decisions

    def summary(self, stream: int) -> Summary:
        """The rhythm of all that a stream has been given."""
        state = self._streams[stream]
        return state.tally.summary(state.front_end.seconds)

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
            elif second.signal is None:
                decisions[stream].append(self._withhold(stream, second))
            else:
                batch.append((stream, second.t, second.signal))
        return batch

    def _withhold(self, stream: int, second: ConditionedSecond) -> Decision:
        state = self._streams[stream]
        state.detector = None
        self.backend.reset(stream)
        decision = Decision(float(second.t), None, None, level=0, reason=second.reason)
        state.tally.add_unusable(decision)
        return decision

    def _decide(self, batch: List[_Ready], scores: Scores) -> Iterator[Decision]:
        model = self.model
        for (stream, t, signal), fused, votes, level in zip(
            batch, scores.fused.tolist(), scores.votes, scores.top_levels
        ):
            state = self._streams[stream]
            if state.detector is None:
                state.detector = QrsDetector(model.rate, t - 1)
            state.detector.process(signal)
            probabilities = probabilities_by_class(model, fused)
            decision = Decision(
                float(t),
                likeliest(probabilities),
                probabilities,
                level,
                state.detector.heart_rate,
                votes=tuple(probabilities_by_class(model, vote) for vote in votes.tolist()[:level]),
            )
            state.tally.add(decision, signal, votes)
            yield decision

    def _score_window(self, seconds: List[np.ndarray]) -> np.ndarray:
        return window_votes(self.backend, self._spare, seconds)
