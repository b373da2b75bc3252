"""What waits in memory for the disk, and the thread that takes it there."""

import itertools
import math
import threading
import time
from collections import deque
from pathlib import Path
from typing import Callable, Deque, Dict, List, Optional

from edge.errors import EdgeError
from edge.events import Start
from edge.outputs.base import Notify
from edge.outputs.queues import Worker
from edge.outputs.record.folder import Folder
from edge.outputs.record.parts import FULL, Item, Part, Series

# All in seconds.
SLOW = 1.0  # for one save. With the record that is being filled, more than 2 s are then unsaved
_RETRY = 2.0
_BETWEEN_WARNINGS = 600.0
_GIVING_UP = 30.0  # on a disk that does not answer, when the run is over

_MOST_BYTES = 64 << 20
_ITEM_BYTES = 300  # what an item takes besides its data
_ITEMS_AT_ONCE = 2000


class Backlog:
    """No method touches the disk, and only `wait_for` and `close` wait."""

    def __init__(self, folder: Folder, hours: float, notify: Notify) -> None:
        self._folder = folder
        self._hours = hours
        self._notify = notify
        self._change = threading.Condition()
        self._waiting: Dict[Series, Deque[Item]] = {}
        self._ended: List[Series] = []
        self._bytes = 0
        self._lost_seconds = 0.0  # of the streams that are forgotten
        self._failure = ""  # while the disk refuses
        self._is_dropping = self._was_slow = False
        self._busy_since = math.inf
        self._next_slow_warning = -math.inf
        self.worker = Worker("record", self._save, _RETRY)

    @property
    def is_full(self) -> bool:
        """Whether a further item would be dropped."""
        return self._bytes >= _MOST_BYTES

    @property
    def is_slow(self) -> bool:
        """Whether this round of saving, or the last, has taken too long."""
        return self._was_slow or time.monotonic() - self._busy_since >= SLOW

    def begin(self, name: Path, start: Start, heading: bytes) -> Series:
        """A new stream's recording."""
        series = Series(name, start, heading, self._hours, self._new_part)
        with self._change:
            self._waiting[series] = deque()
        return series

    def put(self, series: Series, item: Item) -> None:
        """Have the item saved, after those before it."""
        series.received += 0 if isinstance(item, bytes) else item.samples
        with self._change:
            if self.is_full:
                if not self._is_dropping:
                    self._report("record-lost", "signal is being lost, as no more fits in memory")
                self._is_dropping = True
                return
            self._is_dropping = self._is_dropping and self._bytes > _MOST_BYTES / 2
            self._waiting[series].append(item)
            self._bytes += _weight(item)
        if not self._failure:
            self.worker.wake()
        if self.is_slow and not self._failure and time.monotonic() >= self._next_slow_warning:
            self._next_slow_warning = time.monotonic() + _BETWEEN_WARNINGS
            message = "the disk is slow. Signal waits in memory, where a power cut would take it"
            self._report("disk-slow", message)

    def end(self, series: Series) -> None:
        """Forget the stream, once all of it is saved."""
        with self._change:
            self._ended.append(series)
        self.worker.wake()

    def wait_for(self, done: Callable[[], bool], seconds: float) -> None:
        """Wait that long at most, and never for a disk that refuses."""
        with self._change:
            self._change.wait_for(lambda: done() or self._failure, seconds)

    def close(self) -> None:
        """Save all that the disk takes, and raise if anything is lost."""
        has_ended = self.worker.close(_GIVING_UP, lambda: self._bytes)
        with self._change:
            for series in self._waiting if has_ended else ():
                series.close_part()
            lost = self._lost_seconds + sum(each.unsaved_seconds() for each in self._waiting)
            if lost or self._bytes:
                what = f"{round(lost, 2):g} s of signal" if lost else "the last events"
                raise EdgeError(
                    f"Recording in {self._folder.path}: {what} could not be saved. "
                    "Check the disk, and its free space."
                )

    def _report(self, code: str, message: str, warning: bool = True) -> None:
        self._notify(code, f"Recording in {self._folder.path}: {message}.", warning=warning)

    def _save(self) -> None:
        try:
            self._save_round()
            while self._bytes and not self._failure:
                self._save_round()
        except Exception:  # a fault of our own, for which nobody must wait
            self._set_failure("crashed")
            raise
        with self._change:
            for series in [x for x in self._ended if not self._waiting[x]]:
                series.close_part()
                self._lost_seconds += series.unsaved_seconds()
                self._ended.remove(series)
                del self._waiting[series]

    def _save_round(self) -> None:
        with self._change:
            work = [
                (series, list(itertools.islice(items, _ITEMS_AT_ONCE)))
                for series, items in self._waiting.items()
                if items
            ]
        failure: Optional[OSError] = None
        self._busy_since = time.monotonic()
        for series, items in work:
            try:
                count = series.save(items)
            except OSError as error:
                failure = error
                continue
            with self._change:
                self._bytes -= sum(_weight(self._waiting[series].popleft()) for _ in range(count))
                self._change.notify_all()
        if work:
            self._was_slow = time.monotonic() - self._busy_since >= SLOW
        self._busy_since = math.inf
        self._report_change(failure)

    def _report_change(self, error: Optional[OSError]) -> None:
        goes_on = "Monitoring goes on, and signal waits in memory"
        code, message = "record", ""
        if error is not None and error.errno in FULL:
            code, message = "disk-full", f"the disk is full. {goes_on}: free some space"
        elif error is not None:
            code = "disk-error"
            message = f"cannot write ({error.strerror}). {goes_on}: check the disk"
        if message != self._failure:
            self._report(code, message or "saving again", warning=bool(message))
            self._set_failure(message)

    def _set_failure(self, failure: str) -> None:
        with self._change:
            self._failure = failure
            self._change.notify_all()

    def _new_part(self, stem: Path) -> Part:
        with self._change:
            streams = list(self._waiting)
        part = Part(stem, self._folder.part_limit(len(streams)))
        for name in self._folder.make_room([part, *(each.part for each in streams if each.part)]):
            self._report("quota", f"deleted {name} to keep the quota", warning=False)
        return part


def _weight(item: Item) -> int:
    data = len(item) if isinstance(item, bytes) else item.values.nbytes + item.missing.nbytes
    return data + _ITEM_BYTES
