"""Read several sources at once, so that a slow one holds up no other."""

import queue
import threading
from typing import Dict, Generator, Iterator, Sequence, Set, Tuple, Union

from edge.events import SourceEvent
from edge.sources.base import Source

Item = Union[SourceEvent, Exception, None]  # None, or an exception, is a source's last item

_QUEUE_PER_SOURCE = 8  # what waits beyond this waits in the port's own reader
_POLL = 0.1  # seconds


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
