"""The output that records, and the one case in which it holds a source back."""

import math
import time
from pathlib import Path
from typing import Dict, Optional

from edge.events import Alarm, Decision, Event, Samples, Start, Summary
from edge.outputs.base import Notify, Output
from edge.outputs.json_lines import json_line
from edge.outputs.record import backlog
from edge.outputs.record.edf import epoch_of
from edge.outputs.record.folder import Folder
from edge.outputs.record.parts import Item, Series
from edge.outputs.record.records import Cutter

_MOST_UNSAVED = 2.0  # seconds of signal
_FASTEST_BOARD = 1.25  # times its stated rate. Whatever is faster is a replay
_LONGEST_STALL = 10.0  # seconds after which a board's samples may come at once, and be no replay
_LONGEST_LEAD = 60.0  # seconds


class _Stream:
    def __init__(self, series: Series, start: Start) -> None:
        self.series = series
        self.rate = start.rate
        self.live = start.live
        self.cutter = Cutter(start.rate, len(start.channels))
        self.held: Optional[Samples] = None
        self._lead = 0.0
        self._when = time.monotonic()

    def lead(self, more_samples: int = 0) -> float:
        """How long the stream can wait and still be ahead of any board. For a board, not at all."""
        now = time.monotonic()
        self._lead = max(self._lead - (now - self._when), -_LONGEST_STALL)
        self._lead = min(self._lead + more_samples / self.rate / _FASTEST_BOARD, _LONGEST_LEAD)
        self._when = now
        return max(self._lead, 0.0)

    def release(self, t: float) -> Optional[Samples]:
        """The held samples before `t`, or all of them if they end within a second of it.

        A file's block of many seconds arrives ahead of its decisions. Holding it back until they
        come keeps each alarm and each line beside its own signal.
        """
        held = self.held
        if held is None or self.cutter.count + len(held.values) < (t + 1) * self.rate:
            self.held = None
            return held
        count = max(round(t * self.rate) - self.cutter.count, 0)
        self.held = Samples(held.t + count / self.rate, held.values[count:], held.missing)
        return Samples(held.t, held.values[:count], held.missing)

    def is_safe(self) -> bool:
        """Whether a power cut now would take no more than is allowed."""
        return self.cutter.count - self.series.saved <= _MOST_UNSAVED * self.rate


class Recorder(Output):
    """Records every stream into `folder`, in parts of `hours`, within `quota` bytes if given."""

    def __init__(
        self, folder: Path, notify: Notify, hours: float = 24, quota: Optional[int] = None
    ) -> None:
        self._folder = Folder(folder, quota)
        self._notify = notify
        self._backlog = backlog.Backlog(self._folder, hours, notify)
        self._streams: Dict[str, _Stream] = {}

    def emit(self, source: str, event: Event) -> None:
        """Have the event saved. Only a replay, which is ahead of real time, ever waits here."""
        if self._backlog.worker.crash is not None:
            raise self._backlog.worker.crash
        if isinstance(event, Start):
            self._begin(source, event)
            return
        stream = self._streams[source]
        if isinstance(event, Samples):
            self._save_until(stream, math.inf)
            stream.lead(len(event.values))
            stream.held = event
            if stream.live:  # what a port gave cannot be read again, so it is saved at once
                self._save_until(stream, math.inf)
        elif isinstance(event, Summary):
            self._end(source, _line(source, event))
        else:
            if isinstance(event, (Alarm, Decision)):
                self._save_until(stream, event.t)
            if isinstance(event, Alarm):
                stream.cutter.note(event)
            elif isinstance(event, Decision):
                stream.cutter.follow(event)
            self._put(stream, _line(source, event))

    def close(self) -> None:
        """End any stream that has no summary, wait for the disk, and raise for a loss."""
        for source in list(self._streams):
            self._end(source)
        self._backlog.close()

    def _begin(self, source: str, start: Start) -> None:
        if source in self._streams:
            self._end(source)
        name = self._folder.name_for(source, epoch_of(start))
        series = self._backlog.begin(name, start, _line(source, start))
        self._streams[source] = _Stream(series, start)
        self._notify("record", f"Recording {source} as {name}", warning=False)

    def _save_until(self, stream: _Stream, t: float) -> None:
        samples = stream.release(t)
        if samples is None:
            return
        for record in stream.cutter.push(samples):
            self._put(stream, record)
        if stream.held is not None:
            return  # a file waits for the disk only once a block
        # A slow disk cannot keep the promise even for a board, so nothing is gained by waiting.
        if not (stream.is_safe() or self._backlog.is_slow):
            self._backlog.wait_for(stream.is_safe, min(stream.lead(), backlog.SLOW))

    def _put(self, stream: _Stream, item: Item) -> None:
        if self._backlog.is_full:
            self._backlog.wait_for(lambda: not self._backlog.is_full, stream.lead())
        if item:
            self._backlog.put(stream.series, item)

    def _end(self, source: str, last_line: bytes = b"") -> None:
        stream = self._streams.pop(source)
        self._save_until(stream, math.inf)
        for record in stream.cutter.finish():
            self._put(stream, record)
        self._put(stream, last_line)
        self._backlog.end(stream.series)


def _line(source: str, event: Event) -> bytes:
    return json_line(source, event).encode("ascii")
