"""Give every event to the view and to the other outputs, and pass on what those have to say."""

import sys
from collections import deque
from typing import Deque, Dict, Sequence, Tuple

from edge.errors import EdgeError
from edge.events import Beat, Event, Start, Status, Summary
from edge.outputs.base import Output
from edge.outputs.plain import write_line

_MOST_NOTICES = 100  # that wait for an event to travel with


class FanOut(Output):
    """A failure of the view ends the run, as a closed pipe should. Any other output is dropped."""

    def __init__(self, view: Output) -> None:
        self._view, self.wants_decisions = view, view.wants_decisions
        self._outputs: Dict[str, Output] = {}
        self._failed: Dict[str, Output] = {}
        self._notices: Deque[Tuple[str, str, bool]] = deque(maxlen=_MOST_NOTICES)
        self._times: Dict[str, float] = {}
        self._has_run = False

    def add(self, name: str, output: Output) -> None:
        """Feed `output` too, and close it at the end. `name` is for the news of its failure."""
        self._outputs[name] = output
        self.wants_decisions = self.wants_decisions or output.wants_decisions

    def notify(self, code: str, message: str, warning: bool = True) -> None:
        """From any thread: have a status sent with the next event, in that event's stream."""
        self._notices.append((code, message, warning))

    def emit(self, source: str, event: Event) -> None:
        """Pass the event on. Notices come after a stream's start, and before its summary."""
        if isinstance(event, Start):
            self._has_run, self._times[source] = True, 0.0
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
        """See `Output`."""
        if self._outputs or self._notices:
            super().emit_beats(source, beats)
        else:
            self._view.emit_beats(source, beats)

    def close(self) -> None:
        """Close everything. What is said too late for any stream goes to standard error."""
        try:
            self._view.close()
        finally:
            for name, output in {**self._outputs, **self._failed}.items():
                try:
                    output.close()
                except Exception as error:  # the others must still finish
                    self.notify("output", f"{name} did not finish: {_cause(error)}")
            self._outputs, self._failed = {}, {}
            while self._notices:
                _, message, warning = self._notices.popleft()
                if warning or self._has_run:
                    write_line(f"Warning: {message}" if warning else message, sys.stderr)

    def _send_notices(self, source: str) -> None:
        for _ in range(len(self._notices)):  # an output may answer a notice with another
            self._send(source, Status(self._times.get(source, 0.0), *self._notices.popleft()))

    def _send(self, source: str, event: Event) -> None:
        # The view comes last, so that whatever the user has seen, the recorder has been given.
        for name, output in list(self._outputs.items()):
            try:
                output.emit(source, event)
            except Exception as error:  # whatever it is, monitoring matters more
                self._failed[name] = self._outputs.pop(name)
                self.notify("output", f"{name} has stopped: {_cause(error)} Monitoring goes on.")
        self._view.emit(source, event)


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, EdgeError) else f"{type(error).__name__}: {error}."
