"""What waits in memory for the disk, and the thread that takes it there."""

import itertools
import math
import threading
import time
from collections import deque
from pathlib import Path
from typing import Callable, Deque, Dict, List, Optional

from edge.events import Start
from edge.outputs.base import Notify
from edge.outputs.record.folder import FULL, Folder
from edge.outputs.record.part import Part
from edge.outputs.record.series import Item, Series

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
        self.crash: Optional[Exception] = None  # that has ended the thread
        self._folder = folder
        self._hours = hours
        self._notify = notify
        self._change = threading.Condition()
        self._waiting: Dict[Series, Deque[Item]] = {}
        self._ended: List[Series] = []
        self._bytes = 0
        self._failure = ""  # while the disk refuses
        self._is_dropping = self._closing = self._was_slow = False
        self._busy_since = math.inf
        self._next_slow_warning = -math.inf
        self._thread = threading.Thread(target=self._run, name="record", daemon=True)
        self._thread.start()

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
        with self._change:
            if self.is_full:
                if not self._is_dropping:
                    self._notify(
                        "record-lost",
                        self._words("Signal is being lost, as no more fits in memory"),
                    )
                self._is_dropping = True
                return
            self._is_dropping = self._is_dropping and self._bytes > _MOST_BYTES / 2
            self._waiting[series].append(item)
            self._bytes += _weight(item)
            self._change.notify_all()
        if self.is_slow and not self._failure and time.monotonic() >= self._next_slow_warning:
            self._next_slow_warning = time.monotonic() + _BETWEEN_WARNINGS
            message = "The disk is slow. Signal waits in memory, where a power cut would take it"
            self._notify("disk-slow", self._words(message))

    def end(self, series: Series) -> None:
        """Forget the stream, once all of it is saved."""
        with self._change:
            self._ended.append(series)
            self._change.notify_all()

    def wait_for(self, done: Callable[[], bool], seconds: float) -> None:
        """Wait that long at most, and never for a disk that refuses."""
        with self._change:
            self._change.wait_for(lambda: done() or self._failure or self.crash, seconds)

    def close(self) -> None:
        """Save all that the disk takes, and tell of the rest."""
        with self._change:
            self._closing = True
            self._change.notify_all()
        before = math.inf
        while self._thread.is_alive() and self._bytes < before:
            before = self._bytes
            self._thread.join(_GIVING_UP)
        with self._change:
            unsaved = sum(
                not isinstance(item, bytes) for each in self._waiting.values() for item in each
            )
            if self._bytes:
                lost = f"{unsaved} s of signal" if unsaved else "events"
                self._notify("record-lost", self._words(f"The last {lost} could not be saved"))

    def _words(self, what: str) -> str:
        return f"Recording in {self._folder.path}: {what[0].lower()}{what[1:]}."

    def _run(self) -> None:
        try:
            while True:
                with self._change:
                    self._change.wait_for(lambda: self._bytes or self._ended or self._closing)
                    is_last_try = self._closing
                self._save_round()
                with self._change:
                    if is_last_try and (self._failure or not self._bytes):
                        return
                    if self._failure:
                        self._change.wait_for(lambda: self._closing, _RETRY)
        except Exception as error:  # it is raised again on the thread that emits
            with self._change:
                self.crash = error
                self._change.notify_all()

    def _save_round(self) -> None:
        with self._change:
            for series in [each for each in self._ended if not self._waiting[each]]:
                self._ended.remove(series)
                del self._waiting[series]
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
        self._tell_of(failure)

    def _tell_of(self, error: Optional[OSError]) -> None:
        goes_on = "Monitoring goes on, and signal waits in memory"
        if error is None:
            code, message = "record", ""
        elif error.errno in FULL:
            code, message = "disk-full", f"The disk is full. {goes_on}: free some space"
        else:
            code, message = (
                "disk-error",
                f"Cannot write ({error.strerror}). {goes_on}: check the disk",
            )
        with self._change:
            if message != self._failure:
                self._notify(code, self._words(message or "Saving again"), warning=bool(message))
                self._failure = message
                self._change.notify_all()

    def _new_part(self, stem: Path) -> Part:
        with self._change:
            streams = list(self._waiting)
        part = Part(stem, self._folder.part_limit(len(streams)))
        for name in self._folder.make_room([part, *(each.part for each in streams if each.part)]):
            self._notify("quota", self._words(f"Deleted {name} to keep the quota"), warning=False)
        return part


def _weight(item: Item) -> int:
    data = len(item) if isinstance(item, bytes) else item.values.nbytes + item.missing.nbytes
    return data + _ITEM_BYTES
