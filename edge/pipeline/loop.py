"""The one loop. Ports, files and arrays all go through it, in blocks of whole seconds."""

import os
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from queue import LifoQueue
from typing import Callable, Deque, List, NamedTuple, Optional, Tuple

import numpy as np

from edge.analysis.stream import Stream
from edge.backends.base import Backend, Batch
from edge.backends.native.backend import NativeBackend
from edge.models.rhythm import RhythmModel
from edge.pipeline.block import Block

_LIVE_SECONDS = 48  # in a block: few enough to stay in the cache

# In all the blocks of recordings, at the model's rate. On two cores, one of `rhythm` is 20 minutes.
_SAMPLES_UNDER_WAY = 4 * 1200 * 256
_LEAD_INS_PER_BLOCK = 8  # at least
_MOST_THREADS = 6  # one thread reads, decides and prints for them all, and feeds no more
_FEWEST_FOR_THREADS = 300  # seconds: fewer are scored before another back end could be opened
# A block ends early rather than keep more than this waiting.
_MOST_SAMPLES = 1 << 19
_MOST_CALLS = 250  # of which a short recording makes five


class Loop:
    """`take` each stream that was fed or closed, then `drain`. It works on the caller's thread."""

    def __init__(self, backend: Backend, seconds: int = _LIVE_SECONDS) -> None:
        self._backend = backend
        self._block = Block(backend, max(seconds, backend.streams * backend.on_gpu))

    def take(self, stream: Stream) -> None:
        """Condition all that the stream holds."""
        while not self._block.add(stream):
            self._submit()

    def later(self, call: Callable[[], None], samples: int = 0) -> None:
        """Have `call` follow the decisions on all that was taken. It keeps so many `samples`."""
        self._block.later(call)

    def drain(self) -> None:
        """Decide all that was taken."""
        block = self._block
        try:
            self._backend.score(block.batch, block.rows)
        except BaseException:
            block.clear()
            raise
        block.decide()

    def close(self) -> None:
        """Drop what is not decided."""
        self._block.clear()

    def _submit(self) -> None:
        self.drain()


def core_count() -> int:
    """How many cores this process may use."""
    has_affinity = hasattr(os, "sched_getaffinity")
    return len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1


def lead_in_seconds(model: RhythmModel) -> int:
    """How far back a second's scores look: the window, the trunk's reach and the STFT's."""
    columns = 0 if model.trunk is None else model.trunk.input_shape[-1]
    return model.window_seconds + -(-columns // model.columns_per_second) + 1


class ParallelLoop(Loop):
    """For recordings: blocks of many minutes, scored side by side on the cores.

    A second's scores rest on the signal of a bounded time before it. So any core can take any
    block: it first reads that much of the block before, and then gives the scores of the live path.
    All else stays on the caller's thread.
    """

    def __init__(self, backend: NativeBackend, leads: int, threads: Optional[int] = None) -> None:
        self._threads = threads or min(core_count(), _MOST_THREADS)
        self._leads, self._keep = leads, leads * lead_in_seconds(backend.model)
        share = _SAMPLES_UNDER_WAY // backend.model.rate // (self._threads + 2)
        self._seconds = max(share, _LEAD_INS_PER_BLOCK * self._keep)
        super().__init__(backend, self._seconds)
        self._pool = ThreadPoolExecutor(self._threads)
        self._idle: "LifoQueue[_Scorer]" = LifoQueue()
        self._number = self._calls = self._samples = 0
        none = np.empty(0, np.int64)
        self._lead_in = _Rows(none, none, np.empty((0, backend.model.rate), np.float32))
        self._waiting: Deque[Tuple["Future[None]", Block]] = deque()
        self._spare: List[Block] = []

    def later(self, call: Callable[[], None], samples: int = 0) -> None:
        super().later(call)
        self._calls, self._samples = self._calls + 1, self._samples + samples
        if self._calls >= _MOST_CALLS or self._samples > _MOST_SAMPLES:
            self._submit()

    def drain(self) -> None:
        if self._number or self._block.rows >= _FEWEST_FOR_THREADS:
            self._submit()
        else:
            super().drain()
        while self._waiting:
            self._decide_oldest()

    def close(self) -> None:
        for scored, _ in self._waiting:
            scored.cancel()
        self._pool.shutdown()

    def _submit(self) -> None:
        """Start on the block that has been filled. Wait if too many are under way."""
        block, lead_in, waiting = self._block, self._lead_in, self._waiting
        if self._number < self._threads:
            model, precision = self._backend.model, self._backend.precision
            self._idle.put(_Scorer(NativeBackend(model, self._leads, precision, in_a_row=True)))
        self._lead_in = _Rows(
            self._newest(lead_in.streams, block.batch.streams[: block.rows]),
            self._newest(lead_in.ages, block.batch.ages[: block.rows]),
            self._newest(lead_in.seconds, block.batch.seconds[: block.rows]),
        )
        waiting.append((self._pool.submit(self._score, self._number, block, lead_in), block))
        self._number, self._calls, self._samples = self._number + 1, 0, 0
        while waiting and (len(waiting) > self._threads + 1 or waiting[0][0].done()):
            self._decide_oldest()
        self._block = self._spare.pop() if self._spare else Block(self._backend, self._seconds)

    def _newest(self, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        return np.concatenate((earlier, later[-self._keep :]))[-self._keep :]

    def _score(self, number: int, block: Block, lead_in: "_Rows") -> None:
        scorer = self._idle.get()
        try:
            scorer.score(number, block, lead_in)
        finally:
            self._idle.put(scorer)

    def _decide_oldest(self) -> None:
        scored, block = self._waiting.popleft()
        scored.result()
        block.decide()
        self._spare.append(block)


class _Rows(NamedTuple):
    streams: np.ndarray
    ages: np.ndarray
    seconds: np.ndarray


class _Scorer:
    """A back end with a stream for each lead, for one block after another."""

    def __init__(self, backend: NativeBackend) -> None:
        self._backend = backend
        self._lead_in = Batch(backend, backend.streams * lead_in_seconds(backend.model))
        self._next_number, self._ages = 0, np.zeros(backend.streams, np.int64)

    def score(self, number: int, block: Block, lead_in: _Rows) -> None:
        if number != self._next_number:
            batch, count, self._ages[:] = self._lead_in, len(lead_in.ages), 0
            batch.streams[:count], batch.ages[:count], batch.seconds[:count] = lead_in
            self._run(batch, count)
        self._run(block.batch, block.rows)
        self._next_number = number + 1

    def _run(self, batch: Batch, count: int) -> None:
        """The back end's ages count from its lead-in, unless the signal has restarted since."""
        for lead, age in enumerate(self._ages):
            rows = np.flatnonzero(batch.streams[:count] == lead)
            if len(rows):
                batch.ages[rows] = np.minimum(batch.ages[rows], age + 1 + np.arange(len(rows)))
                self._ages[lead] = batch.ages[rows[-1]]
        self._backend.score(batch, count)
