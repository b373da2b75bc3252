"""What the live commands share: the choice of view, and a clean stop."""

import signal
import sys
import threading
from contextlib import contextmanager
from typing import Any, Iterator, Optional, Sequence

from edge.outputs.base import Output
from edge.outputs.json_lines import JsonLines
from edge.outputs.plain import PlainLines
from edge.pipeline.analyser import Analyser
from edge.pipeline.run import run_streams
from edge.sources.base import Source


def watch(
    sources: Sequence[Source], analyser: Analyser, output: Output, seconds: Optional[float]
) -> None:
    """Show the sources' decisions until they end or the user stops them."""
    with stop_on_signal() as stop:
        run_streams(sources, analyser, output, seconds, stop)


def choose_view(as_json: bool, streams: int, tip: str = "") -> Output:
    """What suits standard output. Only a terminal's live view shows `tip`."""
    if as_json:
        return JsonLines()
    if streams > 1 or not sys.stdout.isatty():
        return PlainLines(name_sources=streams > 1)
    from edge.outputs.terminal import LiveView  # rich is slow to import

    return LiveView(tip=tip)


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """Turn Ctrl-C and SIGTERM into a request, so that a run stops between two decisions."""
    stop = threading.Event()

    def request_stop(number: int, frame: Any) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)  # a second one ends a run that is stuck

    before = {each: signal.signal(each, request_stop) for each in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
