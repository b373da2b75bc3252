"""Events as a program gets them from a `Monitor`."""

from typing import Any, Dict, Optional, Tuple

import numpy as np

from edge.events import Decision, Event, Samples, Start, Summary
from edge.outputs.base import Output
from edge.outputs.json_lines import json_from_event
from edge.outputs.queues import LossyQueue

# What Python gets beyond an event's JSON line, or where that line leaves a field out.
_MORE = {
    Start: ("utc",),
    Decision: ("reason", "votes", "beats", "beat_labels", "waves"),
    Summary: ("reason", "votes"),
}


class MonitorEvent:
    """Has `type`, and the fields of its JSON line as attributes.

    The type "samples" has no such line. It has `source`, `t`, `rate`, `leads`, `unit`, and `values`
    as an array of samples by leads.
    """

    def __init__(self, fields: Dict[str, Any], **more: Any) -> None:
        vars(self).update({**more, **fields}, _names=tuple(fields))

    def to_dict(self) -> Dict[str, Any]:
        """The object of its JSON line. Samples' `values` become lists."""
        fields = {name: vars(self)[name] for name in vars(self)["_names"]}
        return {key: x.tolist() if isinstance(x, np.ndarray) else x for key, x in fields.items()}

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={vars(self)[name]!r}" for name in vars(self)["_names"])
        return f"MonitorEvent({fields})"


def _monitor_event(source: str, event: Event) -> Optional[MonitorEvent]:
    fields = json_from_event(source, event)
    more = {name: getattr(event, name) for name in _MORE.get(type(event), ())}
    return None if fields is None else MonitorEvent(fields, **more)


class EventQueue(Output):
    """Holds the events until the program's thread takes them."""

    def __init__(self) -> None:
        self._queue: LossyQueue[Tuple[str, Optional[Event]]] = LossyQueue(lambda *item: item)
        self._starts: Dict[str, Start] = {}

    def emit(self, source: str, event: Event) -> None:
        if isinstance(event, Start):
            self._starts[source] = event
        self._queue.put((source, event), source, event)

    def close(self) -> None:
        """Mark the end."""
        self._queue.put(("", None))

    def get(self) -> Optional[MonitorEvent]:
        """Wait for the next event. After the last, it is None."""
        while True:
            source, event = self._queue.get(timeout=None) or ("", None)
            if event is None:
                self.close()  # for whoever asks again
                return None
            if isinstance(event, Samples):
                return self._joined(source, event)
            made = _monitor_event(source, event)
            if made is not None:
                return made

    def _joined(self, source: str, first: Samples) -> MonitorEvent:
        """With the samples that wait right behind it, so that a slow loop gets fewer events."""
        start, pieces, count = self._starts[source], [first.values], len(first.values)

        def follows(item: Tuple[str, Optional[Event]]) -> bool:
            name, event = item
            is_samples = name == source and isinstance(event, Samples)
            return is_samples and round((getattr(event, "t", 0) - first.t) * start.rate) == count

        while True:
            _, more = self._queue.take_if(follows) or ("", None)
            if not isinstance(more, Samples):
                break
            pieces.append(more.values)
            count += len(more.values)
        values = np.concatenate(pieces)[:, : start.leads_read]  # a copy, for the program to change
        fields = {"type": "samples", "source": source, "t": first.t, "rate": start.rate}
        fields.update(leads=start.leads, unit=start.channels[0].unit, values=values)
        return MonitorEvent(fields)
