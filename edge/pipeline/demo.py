"""A simulated board on a pseudo-terminal. Only its signal is scripted, never a label."""

import math
import threading
from contextlib import closing, contextmanager
from typing import Iterator, List, Optional

from edge.sources.boards.text import TextDecoder
from edge.sources.port.link import Link
from edge.sources.port.search import PortOptions
from edge.sources.port.source import PortSource
from edge.sources.simulator.heart import simulate
from edge.sources.simulator.player import Player, counts_from_millivolts

SCRIPT = (("sinus", 50.0), ("af", 70.0))
SECONDS = sum(seconds for _, seconds in SCRIPT)
_RATE = 250


@contextmanager
def demo_source(
    speed: float, seconds: float, stop: threading.Event, most: Optional[int]
) -> Iterator[List[PortSource]]:
    """The port of a board that plays the script, over and over for `seconds`."""
    counts = counts_from_millivolts(simulate(SCRIPT * math.ceil(seconds / SECONDS), _RATE))
    options = PortOptions(TextDecoder, rate=_RATE, most=most)
    with Player() as player, closing(Link(player.port, options.bauds[0], stop)) as link:
        player.play(counts, _RATE * speed)
        yield [PortSource(link, options, speed)]
