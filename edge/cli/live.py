"""Run a monitor for the user, and stop a command cleanly on a signal."""

import math
import os
import select
import signal
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Callable, Iterator, List

from edge.cli.common import inform, open_analyser
from edge.errors import source_title
from edge.monitor.monitor import Monitor
from edge.outputs.console import STDOUT_PATIENCE, open_console
from edge.pipeline.emitter import throw

_SAME_SIGNAL, _LOOK_INTERVAL = 1.0, 0.5  # seconds


def watch(monitor: Monitor, as_json: bool, tip: str = "") -> None:
    """Show the monitor's events until its sources end or the user stops it."""
    names = monitor.sources.names
    with stop_on_signal(monitor.stop), open_console(
        "json" if as_json else "auto", len(names), tip
    ) as view:
        if sys.stderr.isatty() and not tip:
            inform(f"Listening on {', '.join(map(source_title, names))}.")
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


@contextmanager
def abort_on_signal() -> Iterator[List[Callable[[], None]]]:
    """For a command that reads files: unwind as Ctrl-C does, so that no draft of a file is left.

    A gentler way to stop, put at the end of the list that this yields, is called instead.
    """
    with ExitStack() as stack:

        def stop() -> None:
            before = signal.signal(signal.SIGALRM, _drop_unread_output)
            stack.callback(signal.signal, signal.SIGALRM, before)
            stack.callback(signal.setitimer, signal.ITIMER_REAL, 0)
            stack.callback(sys.stdout.flush)  # or Python would, at its exit, with no time limit
            signal.setitimer(signal.ITIMER_REAL, _LOOK_INTERVAL)
            ways[-1]()

        ways: List[Callable[[], None]] = [partial(throw, KeyboardInterrupt())]
        stack.enter_context(stop_on_signal(stop))
        yield ways


def _drop_unread_output(number: int, frame: Any) -> None:
    """The write that this signal has interrupted is then tried again, and so ends."""
    for descriptor in (1, 2):
        if not select.select([], [descriptor], [], STDOUT_PATIENCE)[1]:
            with Path(os.devnull).open("wb") as null:
                os.dup2(null.fileno(), descriptor)
    signal.setitimer(signal.ITIMER_REAL, _LOOK_INTERVAL)
