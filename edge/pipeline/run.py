"""Run live sources side by side, each second decided as soon as it is complete."""

import math
import queue
import threading
from contextlib import closing
from typing import Dict, Generator, Iterator, List, Optional, Sequence, Set, Tuple, Union

from edge.dsp.rates import first_sample
from edge.errors import EdgeError
from edge.events import Samples, SourceEvent, Summary
from edge.outputs.base import Output
from edge.pipeline.analyser import Analyser
from edge.pipeline.emitter import Emitter
from edge.sources.base import Source

Item = Union[SourceEvent, Exception, None]  # None, or an exception, is a source's last item

_QUEUE_PER_SOURCE = 8  # what waits beyond this waits in the port's own reader
_POLL = 0.1  # seconds


def run_stream(
    source: Source,
    analyser: Analyser,
    output: Output,
    seconds: Optional[float] = None,
    stop: Optional[threading.Event] = None,
) -> Summary:
    """`run_streams` for one source."""
    return run_streams([source], analyser, output, seconds, stop)[0]


def run_streams(
    sources: Sequence[Source],
    analyser: Analyser,
    output: Output,
    seconds: Optional[float] = None,
    stop: Optional[threading.Event] = None,
) -> List[Summary]:
    """Run until each source has ended or given `seconds` of signal, or until `stop` is set.

    A source that fails stops no other. Its error is raised when all are done.
    """
    analyser.reserve(max(len(analyser.leads_read(each)) for each in sources))
    run = _Run(sources, analyser, output, seconds)
    with closing(analyser.loop) as loop, closing(merge_sources(sources, run.ended)) as batches:
        loop.drain()
        for batch in batches:
            for number, item in batch.items():
                run.take(number, item)
            loop.drain()
            run.ended.update(number for number, x in enumerate(run.emitters) if x.has_failed)
            if len(run.ended) == len(sources) or (stop is not None and stop.is_set()):
                break
        for number in range(len(sources)):
            run.end(number)
        loop.drain()
    if run.errors:
        raise run.errors[0]
    return [emitter.summary for emitter in run.emitters if emitter.summary is not None]


class _Run:
    def __init__(
        self,
        sources: Sequence[Source],
        analyser: Analyser,
        output: Output,
        seconds: Optional[float],
    ) -> None:
        self.ended: Set[int] = set()
        self.errors: List[EdgeError] = []
        self._sources = sources
        self._remaining = [
            math.inf if seconds is None else first_sample(seconds, each.rate) for each in sources
        ]
        self.emitters = [
            Emitter(source, analyser, output, analyser.loop, self.errors.append, number)
            for number, source in enumerate(sources)
        ]

    def take(self, number: int, item: Item) -> None:
        if number in self.ended:
            return
        if item is None or isinstance(item, EdgeError):
            self.end(number, item)
            return
        if isinstance(item, Exception):
            raise item
        if isinstance(item, Samples):
            if len(item.values) > self._remaining[number]:
                item = Samples(item.t, item.values[: int(self._remaining[number])], item.missing)
            self._remaining[number] -= len(item.values)
        self.emitters[number].take(item)
        if self._remaining[number] <= 0:
            self.end(number)

    def end(self, number: int, error: Optional[EdgeError] = None) -> None:
        if number in self.ended:
            return
        self.ended.add(number)
        if error is not None:
            self.errors.append(error)
        # A file can be read again. What a port gave before it failed cannot, so it gets a summary.
        if error is None or self._sources[number].live:
            self.emitters[number].end(str(error) if error and len(self._sources) > 1 else None)


def merge_sources(
    sources: Sequence[Source], unwanted: Set[int]
) -> Generator[Dict[int, Item], None, None]:
    """Yield what is ready, by source number. A source is dropped once it is put in `unwanted`."""
    if len(sources) == 1:
        yield from ({0: item} for item in _items(sources[0]))
        return
    ready: "queue.Queue[Tuple[int, Item]]" = queue.Queue(_QUEUE_PER_SOURCE * len(sources))

    def pump(number: int) -> None:
        for item in _items(sources[number]):
            while number not in unwanted:
                try:
                    ready.put((number, item), timeout=_POLL)
                    break
                except queue.Full:
                    continue
            if number in unwanted:
                return

    for number in range(len(sources)):
        threading.Thread(target=pump, args=(number,), daemon=True).start()
    batch: Dict[int, Item] = {}
    try:
        while True:
            try:
                number, item = ready.get(block=not batch, timeout=_POLL)
            except queue.Empty:
                yield batch
                batch = {}
                continue
            if number in batch:
                yield batch
                batch = {}
            batch[number] = item
    finally:
        unwanted.update(range(len(sources)))


def _items(source: Source) -> Iterator[Item]:
    try:
        yield from source.events()
    except Exception as error:  # it is raised again on the thread that runs the job
        yield error
    else:
        yield None
