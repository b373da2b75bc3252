"""Open ports, and wait until the board on each is heard."""

from contextlib import ExitStack, closing, contextmanager
from typing import Iterator, List, Optional, Sequence

from edge.dsp.rates import checked_rate
from edge.sources.boards.text import BAUD
from edge.sources.port.link import Link
from edge.sources.port.source import PortSource


@contextmanager
def open_ports(
    names: Sequence[str], *, baud: Optional[int] = None, rate: Optional[float] = None
) -> Iterator[List[PortSource]]:
    """A source per port. All are read from the start, so their boards wake up side by side."""
    if rate is not None:
        checked_rate(rate)
    with ExitStack() as stack:
        links = [stack.enter_context(closing(Link(name, baud or BAUD))) for name in names]
        yield [PortSource(link, rate) for link in links]
