"""`edge.Monitor`, on which the live commands run too."""

import atexit
import math
import os
import threading
import warnings
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Any, Callable, ContextManager, Dict, Iterator, NamedTuple, Optional, Sequence

from edge.errors import Stopped, UsageError
from edge.models.store import DEFAULT_MODEL
from edge.monitor.events import EventQueue
from edge.monitor.options import parse_channels, parse_gain, parse_limits
from edge.monitor.outputs import open_outputs, take_output_options
from edge.outputs.base import Output
from edge.pipeline.analyser import Analyser
from edge.pipeline.run import run_streams
from edge.sources.base import Source
from edge.tasks.registry import load_any_model

PORT_OPTIONS = ("board", "baud", "rate", "channel", "invert")
_ANALYSIS_DEFAULTS = {
    "model": DEFAULT_MODEL,
    "backend": "auto",
    "precision": None,
    "fusion": "stored",
    "alarm": None,
    "beats": False,
    "gain": None,
}


class Sources(NamedTuple):
    """Live sources that are yet to be opened.

    `open` gets `stop`, which ends them once it is set, and `most`, as for `open_ports`.
    """

    names: Sequence[str]
    open: Callable[..., ContextManager[Sequence[Source]]]


class Monitor:
    """Monitors a live source on a thread of its own, and is an iterator of its events.

    A slow loop holds up no output. It loses the samples, decisions and beats that have waited for
    30 s, and a `dropped` status counts them. It never loses an alarm.

    Parameters
    ----------
    source
        What `ecg-edge monitor` takes, or a list of those. None is the only likely port. Or any
        iterable of sample arrays, flat or samples by leads, with NaN for a missing sample.
    **options
        Those of `ecg-edge monitor`, with underscores, such as `record="night"`, `web=8080` or
        `alarm={"brady": 45}`. `channel` is a number or a list. An iterable needs `rate`, in Hz.

    Raises
    ------
    EdgeError
        On entering, for a wrong option, model or output. From the iterator, for a source that
        fails or a recording that lost signal. The message gives the cause and the remedy.

    Examples
    --------
    >>> import edge
    >>> with edge.Monitor([[0.0] * 250] * 6, rate=250) as monitor:
    ...     [(event.t, event.name) for event in monitor if event.type == "alarm"]
    [(5.0, 'no-signal')]
    """

    def __init__(self, source: Any = None, **options: Any) -> None:
        self._outputs = take_output_options(options)
        self._seconds = options.pop("seconds", None)
        if self._seconds is not None and not 0 < self._seconds < math.inf:
            raise UsageError(f"seconds must be a number above 0, not {self._seconds}.")
        self._analysis = {key: options.pop(key, x) for key, x in _ANALYSIS_DEFAULTS.items()}
        self._analysis["alarm"] = parse_limits(self._analysis["alarm"])
        self._analysis["gain"] = parse_gain(self._analysis["gain"])
        for key in options.keys() - PORT_OPTIONS:
            known = ", ".join(("seconds", *PORT_OPTIONS, *self._analysis, *self._outputs._fields))
            raise UsageError(f"A monitor has no option {key!r}. Choose from: {known}.")
        self.sources = source if isinstance(source, Sources) else _sources_of(source, options)
        self._stop, self._is_open = threading.Event(), threading.Event()
        self.has_opened = False  # its outputs and its model
        self._events = EventQueue()
        self._error: Optional[BaseException] = None
        self._thread = threading.Thread(target=self._run_for_iterator, name="monitor", daemon=True)

    def stop(self) -> None:
        """Ask it to end, from any thread. It decides and saves what it has, and gives a summary."""
        self._stop.set()

    def close(self) -> None:
        """Stop, and wait until every output has finished."""
        self.stop()
        if self._thread.is_alive():
            self._thread.join()
        atexit.unregister(self.close)
        error, self._error = self._error, None
        if error is not None:
            raise error

    def __enter__(self) -> "Monitor":
        if self._thread.ident is None:
            self._thread.start()
            atexit.register(self.close)  # or a program that just ends would cut its recording off
            self._is_open.wait()
            if self._error is not None and not self.has_opened:
                self.close()
        return self

    def __exit__(self, *exception: Any) -> None:
        self.close()

    def __iter__(self) -> Iterator[Any]:
        return self

    def __next__(self) -> Any:
        event = self.__enter__()._events.get()
        if event is None:
            self.close()
            raise StopIteration
        return event

    def run(self, view: Output, open_analyser: Callable[..., ContextManager[Analyser]]) -> bool:
        """Monitor on this thread for `view`, as the commands do. It is no part of the interface.

        Returns False if it was stopped before any signal came.
        """
        with ExitStack() as stack:
            output = stack.enter_context(open_outputs(view, self._outputs))
            streams = len(self.sources.names)
            analyser = stack.enter_context(open_analyser(streams=streams, **self._analysis))
            self.has_opened = True
            self._is_open.set()
            most = None if self._outputs.record else analyser.most_leads
            try:
                sources = stack.enter_context(self.sources.open(stop=self._stop, most=most))
            except Stopped:
                return False
            run_streams(sources, analyser, output, self._seconds)
        return True

    def _run_for_iterator(self) -> None:
        try:
            self.run(self._events, _open_analyser)
        except BaseException as error:  # it is raised again on the program's thread
            self._error = error
        finally:
            self._is_open.set()
            self._events.close()


def _sources_of(source: Any, options: Dict[str, Any]) -> Sources:
    # A program that only classifies does not wait for these.
    from edge.monitor.arrays import open_arrays
    from edge.sources.port.listing import only_likely_port
    from edge.sources.port.opening import open_ports

    options["channel"] = parse_channels(options.get("channel"))
    names = [only_likely_port()] if source is None else source
    names = [names] if isinstance(names, (str, os.PathLike)) else names
    if isinstance(names, (list, tuple)) and names and isinstance(names[0], (str, os.PathLike)):
        names = [os.fspath(name) for name in names]
        return Sources(names, partial(open_ports, names, **options))
    if options.get("rate") is None or not hasattr(source, "__iter__"):
        raise UsageError("Give a port's name, or an iterable of sample arrays and its rate=.")
    if options.pop("board", None) or options.pop("baud", None):
        raise UsageError("board= and baud= are for ports. Leave them out.")
    return Sources(["samples"], partial(open_arrays, source, **options))


@contextmanager
def _open_analyser(model: Any, gain: Any, alarm: Any, **options: Any) -> Iterator[Analyser]:
    loaded = load_any_model(model, options["precision"], gain)
    with closing(Analyser(loaded, alarm_limits=alarm, **options)) as analyser:
        for note in analyser.notes:
            warnings.warn(note, RuntimeWarning, stacklevel=1)
        yield analyser
