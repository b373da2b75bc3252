"""Classify recordings, one after another, with the reading well ahead of the decisions.

The events are those of `run_stream`, and all come on the caller's thread.
"""

from contextlib import closing
from functools import partial
from typing import Any, Callable, Generator, Iterable, Optional, Sequence, Union

from edge.backends.native.backend import NativeBackend
from edge.errors import EdgeError
from edge.events import Status
from edge.outputs.base import Output
from edge.pipeline.analyser import Analyser
from edge.pipeline.emitter import Emitter, OnError, throw
from edge.pipeline.loop import Loop, ParallelLoop
from edge.sources.base import Source
from edge.sources.files.opening import open_named, open_recording

Opener = Callable[[], Source]


def open_for(
    analyser: Analyser,
    name: str,
    rate: Optional[float] = None,
    lead: Union[str, Sequence[str], None] = None,
    decimal: Optional[str] = None,
) -> Source:
    """Open a recording on the leads that `analyser` will read."""
    if analyser.named_leads and not lead:
        return open_named(name, analyser.named_leads, rate, decimal)
    if analyser.most_leads != 1:
        return open_recording(name, rate, lead, decimal)
    first = lead if isinstance(lead, str) or not lead else lead[0]
    return open_recording(name, rate, first, decimal, most=1)


class Recordings:
    """Runs on `threads` cores, or all. Only the native back end does so, and never on a pipe."""

    def __init__(self, analyser: Analyser, threads: Optional[int] = None) -> None:
        self._analyser, self._threads = analyser, threads
        self._share: Optional[float] = None
        self.is_stopped = self._is_reading = False

    def share_done(self) -> Optional[float]:
        """How much of the present recording is decided, from 0 to 1. A pipe cannot tell."""
        return self._share

    def stop(self) -> None:
        """For a signal handler: end the present recording with its summary, and open no other."""
        self.is_stopped = True
        if self._is_reading:
            raise KeyboardInterrupt  # a pipe may never answer

    def run(self, openers: Iterable[Opener], output: Output, on_error: OnError = throw) -> None:
        """Open, run and close each recording. `on_error` hears of one that fails, in its turn."""
        self._loop = self._open_loop()
        try:
            for opener in openers:
                if self.is_stopped:
                    break
                with closing(self._items(opener)) as items:
                    self._read(items, output, on_error)
            self._loop.drain()
        finally:
            self._loop.close()

    def _open_loop(self) -> Loop:
        backend = self._analyser.backend
        if isinstance(backend, NativeBackend):
            return ParallelLoop(backend, self._analyser.leads, self._threads)
        return self._analyser.loop

    def _loop_for(self, source: Source) -> Loop:
        analyser, is_pipe = self._analyser, source.share_read() is None
        leads = len(analyser.leads_read(source))
        if is_pipe or leads > analyser.leads:
            self._loop.drain()
        if leads > analyser.leads:
            self._loop.close()
            analyser.reserve(leads)
            self._loop = self._open_loop()
        return analyser.loop if is_pipe else self._loop  # its next second may be a second away

    def _read(self, items: Generator[Any, None, None], output: Output, on_error: OnError) -> None:
        source = next(items, None)
        if source is None:
            return
        try:
            if isinstance(source, Exception):
                raise source
            loop = self._loop_for(source)
            emitter = Emitter(source, self._analyser, output, loop, on_error)
        except EdgeError as error:
            self._loop.drain()
            on_error(error)
            return
        for item in items:
            if isinstance(item, Exception):
                emitter.fail(item)
                break
            loop.later(partial(setattr, self, "_share", source.share_read()))
            emitter.take(item)
            if loop is self._analyser.loop:
                loop.drain()
            if emitter.has_failed:
                return
        else:
            emitter.end()
        if loop is self._analyser.loop:
            loop.drain()

    def _items(self, opener: Opener) -> Generator[Any, None, None]:
        """The recording and then its events. An exception is the last, to be raised in its turn."""
        try:
            source = self._unless_stopped(opener)
            if source is None:
                return
            with source:
                yield source
                events, t = iter(source.events()), 0.0
                for event in iter(partial(self._unless_stopped, partial(next, events, None)), None):
                    t = event.t + len(getattr(event, "values", ())) / source.rate
                    yield event
                if self.is_stopped:
                    yield Status(t, "stopped", "Stopped here. The summary leaves out what follows.")
        except Exception as error:
            yield error

    def _unless_stopped(self, read: Callable[[], Any]) -> Any:
        try:
            try:
                self._is_reading = True
                return None if self.is_stopped else read()
            finally:
                self._is_reading = False
        except KeyboardInterrupt:
            if not self.is_stopped:
                raise
            return None
