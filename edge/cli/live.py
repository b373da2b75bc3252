"""Run a monitor for the user, and stop a command cleanly on a signal."""

import math
import os
import signal
import sys
import threading
import time
from contextlib import contextmanager
from typing import Any, Callable, Iterator

from edge.cli.common import inform, open_analyser
from edge.monitor.monitor import Monitor
from edge.outputs.console import open_console

_SAME_SIGNAL = 1.0  # seconds


def watch(monitor: Monitor, as_json: bool, tip: str = "") -> None:
    """Show the monitor's events until its sources end or the user stops it."""
    names = monitor.sources.names
    with stop_on_signal(monitor.stop), open_console(
        "json" if as_json else "auto", len(names), tip
    ) as view:
        if sys.stderr.isatty() and not tip:
            inform(f"Listening on {', '.join(names)}.")
        if not monitor.run(view, open_analyser):
            inform("Stopped before any signal was classified.")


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
    if threading.current_thread() is not threading.main_thread():
        numbers = []  # no other thread may handle signals
    before = {number: signal.signal(number, request_stop) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def abort() -> None:
    """For `stop_on_signal`: unwind as Ctrl-C does, so that no draft of a file is left."""
    raise KeyboardInterrupt
