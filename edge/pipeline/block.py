"""Seconds on their way from their streams' front ends, through a back end, to their decisions."""

from typing import Any, Callable, List, Tuple

from edge.analysis.front_end import Second
from edge.analysis.stream import Stream
from edge.backends.base import Backend, Batch


class Block:
    """Room for `capacity` seconds of any leads. Those that the model reads are rows of `batch`.

    A stream's conditioning and its decisions share no state, so the first may run well ahead.
    """

    def __init__(self, backend: Backend, capacity: int) -> None:
        self.batch = batch = Batch(backend, capacity)
        self._slots, self._ages, self._signals = batch.streams, batch.ages, batch.seconds
        self._results, self._first_score = batch.results, backend.fusion_size
        self._rate = backend.model.rate
        self._capacity, self._count, self.rows = capacity, 0, 0
        self._seconds: List[Second] = []  # made once, and used over and over
        self._steps: List[Tuple[Any, Any]] = []  # streams with their seconds, and calls

    def add(self, stream: Stream) -> bool:
        """Condition the seconds that the stream was fed. Returns False if there is no more room."""
        leads = len(stream.front_ends)
        while self._count + leads <= self._capacity:
            while len(self._seconds) < self._count + leads:
                self._seconds.append(Second(self._rate))
            seconds, is_complete = self._seconds[self._count : self._count + leads], False
            for lead, front_end in enumerate(stream.front_ends):
                second = seconds[lead]
                is_complete = front_end.advance(second)  # for all leads alike
                if is_complete and second.is_read:
                    self._slots[self.rows], self._ages[self.rows] = stream.slot + lead, second.age
                    self._signals[self.rows, :] = second.scaled
                    second.scores = self._results[self.rows, self._first_score :]
                    self.rows += 1
            if not is_complete:
                return True
            self._count += leads
            self._steps.append((stream, seconds))
        return False

    def later(self, call: Callable[[], None]) -> None:
        """Have `call` follow the decisions on the seconds so far."""
        self._steps.append((None, call))

    def decide(self) -> None:
        """Once the rows are scored, decide each second and make each call, in order."""
        steps = self._steps
        self.clear()
        for stream, step in steps:
            if stream is None:
                step()
            else:
                stream.decide(step)

    def clear(self) -> None:
        self._steps, self._count, self.rows = [], 0, 0
