"""Thin a stream out for a log that is kept for months."""

from typing import Dict, Optional, Tuple

from edge.events import Decision, Event
from edge.outputs.base import Output


class OnlyChanges(Output):
    """Passes everything on to `output` but the decisions that repeat the verdict before."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._verdicts: Dict[str, Tuple[Optional[str], Optional[str]]] = {}

    def emit(self, source: str, event: Event) -> None:
        """Pass the event on, if it is news."""
        if isinstance(event, Decision):
            verdict = (event.label, event.reason)
            if self._verdicts.get(source) == verdict:
                return
            self._verdicts[source] = verdict
        self._output.emit(source, event)

    def close(self) -> None:
        """Close the output."""
        self._output.close()
