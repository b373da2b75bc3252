"""What the live commands share: the choice of view, and a clean stop."""

import math
import os
import signal
import threading
import time
from contextlib import contextmanager
from typing import Any, Callable, Iterator, Optional, Sequence

from edge.outputs.base import Output
from edge.pipeline.analyser import Analyser
from edge.pipeline.run import run_streams
from edge.sources.base import Source

_SAME_SIGNAL = 1.0  # seconds


def watch(
    sources: Sequence[Source], analyser: Analyser, output: Output, seconds: Optional[float]
) -> None:
    """Show the sources' decisions until they end or the user stops them."""
    with stop_on_signal() as stop:
        run_streams(sources, analyser, output, seconds, stop)


@contextmanager
def stop_on_signal(then: Callable[[], None] = lambda: None) -> Iterator[threading.Event]:
    """Turn Ctrl-C, SIGTERM and SIGHUP into a request to stop, and call `then` at the first.

    A later Ctrl-C or SIGTERM ends a run that is stuck. One that follows at once does not, since
    a shell, sudo and timeout each pass on a signal that the process has had already.
    """
    stop, first = threading.Event(), math.inf

    def request_stop(number: int, frame: Any) -> None:
        nonlocal first
        if first == math.inf:
            first = time.monotonic()
            stop.set()
            then()
        elif number != signal.SIGHUP and time.monotonic() - first > _SAME_SIGNAL:
            signal.signal(number, signal.SIG_DFL)
            os.kill(os.getpid(), number)

    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, request_stop) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
