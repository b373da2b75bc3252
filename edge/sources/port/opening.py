"""Open ports, and wait until the board on each is heard."""

import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing, contextmanager
from typing import Iterator, List, Optional, Sequence, Tuple

from edge.dsp.rates import checked_rate
from edge.sources.boards.registry import find_board
from edge.sources.leads import MOST_LEADS
from edge.sources.port.link import Link
from edge.sources.port.search import PortOptions, Search
from edge.sources.port.source import PortSource


def identify(name: str) -> Tuple[str, int]:
    """The board on a port, and its baud rate. A silent port is probed."""
    options = PortOptions()
    with closing(Link(name, options.bauds[0])) as link:
        search = Search(link, options)
        search.run()
        return search.found.decoder.name, link.baud


@contextmanager
def open_ports(
    names: Sequence[str],
    *,
    board: Optional[str] = None,
    baud: Optional[int] = None,
    rate: Optional[float] = None,
    channel: Sequence[int] = (),
    invert: bool = False,
    most: Optional[int] = MOST_LEADS,
    stop: Optional[threading.Event] = None,
) -> Iterator[List[PortSource]]:
    """A source per port, on each `channel` or on its `most` best leads.

    With `most=None` it gives all its other ECG leads too, for a recording. The boards wake up,
    and are recognised, side by side.
    """
    if rate is not None:
        checked_rate(rate)
    named = None if board is None else find_board(board)
    options = PortOptions(named, baud, rate, channel, invert, most)
    # The links close first, which ends any search that is still going on.
    with ThreadPoolExecutor(len(names) or 1) as pool, ExitStack() as stack:
        links = [stack.enter_context(closing(Link(name, options.bauds[0], stop))) for name in names]
        searches = [pool.submit(PortSource, link, options) for link in links]
        for search in as_completed(searches):
            search.result()  # the first failure is told at once
        yield [search.result() for search in searches]
