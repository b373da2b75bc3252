"""Classify recordings, one after another, with the reading well ahead of the telling.

The events are those of `run_stream`, and all come on the caller's thread.
"""

from contextlib import closing
from functools import partial
from typing import Any, Callable, Generator, Iterable, List, Optional, Union

from edge.backends.native.backend import NativeBackend
from edge.errors import EdgeError
from edge.events import Beat, Samples, SourceEvent
from edge.outputs.base import Output
from edge.pipeline.analyser import Analyser
from edge.pipeline.blocks import Blocks
from edge.pipeline.own_labels import Relabelled
from edge.pipeline.run import run_stream
from edge.pipeline.teller import Teller
from edge.sources.base import Source
from edge.tasks.rhythm.compiled.batch import Batch
from edge.tasks.rhythm.compiled.streams import CompiledStreams
from edge.tasks.rhythm.summary import summarise

Opener = Callable[[], Source]
OnError = Callable[[EdgeError], None]

# A block ends early rather than hold more than this.
_MOST_SAMPLES = 1 << 19
_MOST_CALLS = 250  # of which a short recording makes five


def throw(error: Exception) -> Any:
    """Raise an error whose turn has come."""
    raise error


class _Job:
    """One recording's stream, and what is to be done with it once each block is scored."""

    def __init__(
        self, source: Source, analyser: Analyser, streams: CompiledStreams, output: Output
    ) -> None:
        self.teller = Teller(source, analyser, output)
        self.stream = streams.new_stream(0, source.rate, self.teller.channel.senses_contact)
        self.has_failed = False
        self._name, self._analyser, self._output = source.name, analyser, output
        self._last_beats: List[Beat] = []

    def decide(self, batch: Batch, first: int, end: int) -> None:
        for start in range(first, end, batch.at_once):
            count = min(batch.at_once, end - start)
            batch.decide(start, count)
            if self.teller.needs_decisions:
                self.teller.tell([batch.decision(place, self.stream) for place in range(count)])
                continue
            for alarm in batch.alarms(count, self.stream):
                self._output.emit(self._name, alarm)
            if self._analyser.beats:
                self._output.emit_beats(self._name, batch.beats(count))

    def settle(self, batch: Batch, first: int, end: int) -> None:
        batch.decide(first, end - first)
        self._last_beats += batch.beats(end - first)

    def end(self) -> None:
        summary = summarise(self._analyser.model, self.stream.totals())
        error = self.teller.too_short(summary)
        if error is not None:
            raise error
        self.teller.end(self._last_beats, summary, self.stream.bridged)


class Recordings:
    """Runs on `threads` cores, or all. Only the native back end takes blocks, and a pipe never."""

    def __init__(self, analyser: Analyser, threads: Optional[int] = None) -> None:
        self._analyser, self._threads = analyser, threads
        self._share: Callable[[], Optional[float]] = lambda: None
        self._held_samples = 0

    def share_told(self) -> Optional[float]:
        """How much of the present recording has been told, from 0 to 1. A pipe cannot tell."""
        return self._share()

    def run(self, openers: Iterable[Opener], output: Output, on_error: OnError = throw) -> None:
        """Open, run and close each recording. `on_error` hears of one that fails, in its turn."""
        analyser, self._output, self._on_error = self._analyser, output, on_error
        backend, streams = analyser.backend, analyser.streams
        if not (isinstance(backend, NativeBackend) and isinstance(streams, CompiledStreams)):
            for opener in openers:
                self._guarded(None, self._second_by_second, opener)
            return
        with closing(Blocks(backend, self._threads)) as self._blocks:
            for opener in openers:
                with closing(_items(opener)) as items:
                    self._read(items, streams)
            self._blocks.drain()

    def _second_by_second(self, opener: Opener) -> None:
        with opener() as source:
            self._share = source.share_read
            run_stream(source, self._analyser, self._output)

    def _read(self, items: Generator[Any, None, None], streams: CompiledStreams) -> None:
        source = next(items)
        if isinstance(source, Exception):
            self._later(None, throw, source)
            return
        if source.share_read() is None:  # its next second may be a second away
            self._blocks.drain()
            self._guarded(None, self._second_by_second, lambda: source)
            return
        analyser, output = self._analyser, self._output
        if analyser.labels is not None:
            output = Relabelled(output, analyser.labels, analyser.alarm_limits)
        job = _Job(source, analyser, streams, output)
        self._later(job, job.teller.start)
        for item in items:
            if job.has_failed:
                return
            if isinstance(item, Exception):
                self._later(job, throw, item)
                return
            self._later(job, self._pass_on, job, item, source.share_read())
            if isinstance(item, Samples):
                self._held_samples += len(item.values)
                job.stream.offer(item.values, item.missing)
                self._condition(job, job.decide)
        job.stream.end()
        self._condition(job, job.settle)
        self._later(job, job.end)

    def _condition(self, job: _Job, then: Callable[[Batch, int, int], None]) -> None:
        """Put all that the stream was offered into blocks."""
        is_full = True
        while is_full:
            batch = self._blocks.batch
            first = batch.count
            batch.condition([job.stream])
            is_full = batch.count == batch.capacity
            self._blocks.later.append(partial(self._guarded, job, then, batch, first, batch.count))
            if is_full or self._held_samples > _MOST_SAMPLES:
                self._submit()

    def _later(self, job: Optional[_Job], call: Callable[..., None], *arguments: Any) -> None:
        self._blocks.later.append(partial(self._guarded, job, call, *arguments))
        if len(self._blocks.later) >= _MOST_CALLS:
            self._submit()

    def _submit(self) -> None:
        self._held_samples = 0
        self._blocks.submit()

    def _pass_on(self, job: _Job, event: SourceEvent, share: Optional[float]) -> None:
        self._share = lambda: share
        job.teller.pass_on(event)

    def _guarded(self, job: Optional[_Job], call: Callable[..., None], *arguments: Any) -> None:
        """Nothing more is told of a recording after its error."""
        if job is not None and job.has_failed:
            return
        try:
            call(*arguments)
        except EdgeError as error:
            if job is not None:
                job.has_failed = True
            self._on_error(error)


def _items(opener: Opener) -> Generator[Union[Source, SourceEvent, Exception], None, None]:
    """The recording and then its events. An exception is the last, to be raised in its turn."""
    try:
        with opener() as source:
            yield source
            yield from source.events()
    except Exception as error:
        yield error
