"""The interface of an output, and the two ways to feed several."""

import sys
from abc import ABC, abstractmethod
from collections import deque
from typing import Any, Callable, Deque, Dict, List, Sequence, Tuple, TypeVar

from edge.errors import EdgeError
from edge.events import Beat, Event, Start, Status, Summary
from edge.outputs.wording import clock, write_line

# notify(code, message, warning=True): how an output raises a status, from any thread.
Notify = Callable[..., None]
AnyOutput = TypeVar("AnyOutput", bound="Output")

_MOST_NOTICES = 100  # that wait for an event to travel with


class Output(ABC):
    """Receives every event of every stream, in each stream's order.

    One that does not want decisions may be spared them, and may then get a recording's beats and
    alarms by the minute, each kind in its own order.
    """

    wants_decisions = True

    @abstractmethod
    def emit(self, source: str, event: Event) -> None:
        """Take one event of the stream named `source`."""

    def emit_beats(self, source: str, beats: Sequence[Beat]) -> None:
        """Take several beats at once, which an output may do faster than one by one."""
        for beat in beats:
            self.emit(source, beat)

    def close(self) -> None:  # noqa: B027 (an output that flushes each line holds nothing)
        """Finish what is pending."""

    def __enter__(self: AnyOutput) -> AnyOutput:
        return self

    def __exit__(self, *exception: Any) -> None:
        self.close()


class Tee(Output):
    """Gives each event to several outputs. Unlike with `FanOut`, one that fails ends the run."""

    def __init__(self, *outputs: Output) -> None:
        self._outputs = outputs

    def emit(self, source: str, event: Event) -> None:
        for output in self._outputs:
            output.emit(source, event)


class FanOut(Output):
    """Gives each event to the view and the added outputs, and turns their notices into statuses.

    An added output that fails is dropped, and `close` raises for it. A view that fails ends the
    run, unless the source is live and an added output still works. The view's owner closes it.
    """

    def __init__(self, view: Output) -> None:
        self._view, self.wants_decisions = view, view.wants_decisions
        self._outputs: Dict[str, Output] = {}
        self._working: Dict[str, Output] = {}
        self._failures: List[str] = []
        self._notices: Deque[Tuple[str, str, bool]] = deque(maxlen=_MOST_NOTICES)
        self._times: Dict[str, float] = {}
        self._has_run = self._is_live = self._view_has_failed = False

    def add(self, name: str, output: Output) -> None:
        """Feed `output` too, and close it at the end. Messages call it `name`."""
        self._outputs[name] = self._working[name] = output
        self.wants_decisions = self.wants_decisions or output.wants_decisions

    def notify(self, code: str, message: str, warning: bool = True) -> None:
        """From any thread: have a status sent with the next event, in that event's stream."""
        self._notices.append((code, message, warning))

    def emit(self, source: str, event: Event) -> None:
        if isinstance(event, Start):  # statuses come after a stream's start
            self._has_run, self._is_live, self._times[source] = True, event.live, 0.0
            self._send(source, event)
            self._send_notices(source)
            return
        self._send_notices(source)
        self._send(source, event)
        if isinstance(event, Summary):
            self._times.pop(source, None)
        else:
            self._times[source] = max(event.t, self._times.get(source, 0.0))

    def emit_beats(self, source: str, beats: Sequence[Beat]) -> None:
        if self._outputs or self._notices:
            super().emit_beats(source, beats)
        else:
            self._view.emit_beats(source, beats)

    def close(self) -> None:
        """Close the added outputs. Notices that came too late for a stream go to standard error."""
        for name, output in self._outputs.items():
            try:
                output.close()
            except EdgeError as error:
                self._failures.append(str(error))
            except Exception as error:  # the others must still finish
                self._failures.append(f"{name} did not finish: {_cause(error)}")
        failures, self._failures, self._outputs, self._working = self._failures, [], {}, {}
        while self._notices:
            _, message, warning = self._notices.popleft()
            if warning or self._has_run:
                write_line(f"Warning: {message}" if warning else message, sys.stderr)
        if failures:
            raise EdgeError(" ".join(failures))

    def __exit__(self, kind: Any = None, *exception: Any) -> None:
        try:
            self.close()
        except EdgeError as error:
            if kind is None:
                raise
            write_line(f"Error: {error}", sys.stderr)  # the error that ended the run follows

    def _send_notices(self, source: str) -> None:
        for _ in range(len(self._notices)):  # an output may answer a notice with another
            self._send(source, Status(self._times.get(source, 0.0), *self._notices.popleft()))

    def _send(self, source: str, event: Event) -> None:
        # The view comes last, so that whatever the user has seen, the recorder has been given.
        for name, output in list(self._working.items()):
            try:
                output.emit(source, event)
            except Exception as error:  # whatever it is, monitoring matters more
                del self._working[name]
                at = clock(self._times.get(source, 0.0))
                self._failures.append(f"{name} lacks all after {at} of {source}: {_cause(error)}")
                self.notify("output", f"{name} has stopped: {_cause(error)} Monitoring goes on.")
        try:
            self._view.emit(source, event)
        except Exception as error:
            if not (self._is_live and self._working):
                raise
            if not self._view_has_failed:
                self._view_has_failed = True
                self.notify("output", f"Standard output fails: {_cause(error)} Monitoring goes on.")


def _cause(error: Exception) -> str:
    if isinstance(error, EdgeError):
        return str(error)
    return f"{getattr(error, 'strerror', None) or f'{type(error).__name__}: {error}'}."
