"""How an output that may block is kept off the monitor's thread: a worker, and a lossy queue."""

import math
import threading
import time
from collections import Counter, deque
from typing import Callable, Deque, Generic, NamedTuple, Optional, Tuple, TypeVar

from edge.events import Beat, Decision, Event, Gap, Samples, Status

Item = TypeVar("Item")

LONGEST_WAIT = 30.0  # seconds that a routine event may wait, and so hold up an alarm behind it
_MOST_BYTES = 64 << 20
_ITEM_BYTES = 3000  # as a decision takes, with its votes
_BETWEEN_REPORTS = 10.0  # seconds
_BETWEEN_WAKES = 0.04  # seconds, for samples, which a port may give 200 times a second
_ROUTINE, _NOTICE, _KEPT = range(3)
_RANKS = {Samples: _ROUTINE, Decision: _ROUTINE, Beat: _ROUTINE, Gap: _NOTICE, Status: _NOTICE}


class Worker:
    """Calls `step` on its own thread: when woken, every `interval` seconds, and once on closing."""

    def __init__(self, name: str, step: Callable[[], None], interval: float) -> None:
        self.closing = False
        self.crash: Optional[Exception] = None  # that has ended the thread
        self._step, self._interval = step, interval
        self._due = threading.Event()
        self.wake = self._due.set
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def close(self, patience: float, remaining: Callable[[], float] = float) -> bool:
        """Wait for the last step, while the `remaining` work shrinks every `patience` seconds.

        Returns whether the thread has ended.
        """
        self.closing = True
        self.wake()
        before = math.inf
        while self._thread.is_alive() and remaining() < before:
            before = remaining()
            self._thread.join(patience)
        return not self._thread.is_alive()

    def _run(self) -> None:
        is_last = False
        while not is_last:
            self._due.wait(self._interval)
            self._due.clear()
            is_last = self.closing
            try:
                self._step()
            except Exception as error:  # the owner raises it on the monitor's thread
                self.crash, is_last = error, True


class _Entry(NamedTuple):
    number: int
    time: float
    size: int
    kind: type
    source: str
    t: float


class LossyQueue(Generic[Item]):
    """Items that stand for events, in order, for a reader that may be slow. `put` never waits.

    Samples, decisions and beats are dropped once they have waited too long. When memory is full
    they go first, and then statuses. Alarms, starts and summaries are never dropped. In place of
    what was dropped, the reader gets a status that counts it, made an item by `item_from_status`.
    """

    def __init__(self, item_from_status: Callable[[str, Status], Item]) -> None:
        self._item_from_status = item_from_status
        self._ranks: Tuple[Deque[Tuple[_Entry, Item]], ...] = (deque(), deque(), deque())
        self._change = threading.Condition()
        self._count = self._bytes = 0
        self._dropped: Counter = Counter()
        self._last_dropped = ("", 0.0)
        self._next_report = self._next_wake = -math.inf

    def __len__(self) -> int:
        return sum(map(len, self._ranks))

    def put(self, item: Item, source: str = "", event: Optional[Event] = None) -> None:
        """Add the item that stands for `event`. One that stands for none is never dropped."""
        size = _ITEM_BYTES + (event.values.nbytes if isinstance(event, Samples) else 0)
        routine, notices, _ = self._ranks
        with self._change:
            now, t = time.monotonic(), getattr(event, "t", 0.0)
            self._count += 1
            self._bytes += size
            entry = _Entry(self._count, now, size, type(event), source, t)
            self._ranks[_RANKS.get(entry.kind, _KEPT)].append((entry, item))
            while routine and now - routine[0][0].time > LONGEST_WAIT:
                self._drop(routine)
            while self._bytes > _MOST_BYTES and len(routine or notices) > 1:
                self._drop(routine or notices)
            if entry.kind is not Samples or now >= self._next_wake:
                self._next_wake = now + _BETWEEN_WAKES
                self._change.notify()

    def get(self, timeout: Optional[float] = 0) -> Optional[Item]:
        """The oldest item, or None if none comes within `timeout` seconds."""
        with self._change:
            if not self._change.wait_for(self.__len__, timeout):
                return None
            is_due = self._oldest() is self._ranks[_KEPT] or time.monotonic() >= self._next_report
            return self._report() if self._dropped and is_due else self._pop(self._oldest())[1]

    def take_if(self, is_wanted: Callable[[Item], bool]) -> Optional[Item]:
        """The oldest item, if there is one and it is wanted."""
        with self._change:
            if len(self) and is_wanted(self._oldest()[0][1]):
                return self._pop(self._oldest())[1]
        return None

    def _oldest(self) -> Deque[Tuple[_Entry, Item]]:
        return min(filter(None, self._ranks), key=lambda rank: rank[0][0].number)

    def _pop(self, rank: Deque[Tuple[_Entry, Item]]) -> Tuple[_Entry, Item]:
        self._bytes -= rank[0][0].size
        return rank.popleft()

    def _drop(self, rank: Deque[Tuple[_Entry, Item]]) -> None:
        entry, _ = self._pop(rank)
        self._dropped[entry.kind] += 1
        self._last_dropped = entry.source, entry.t

    def _report(self) -> Item:
        dropped, self._dropped = self._dropped, Counter()
        self._next_report = time.monotonic() + _BETWEEN_REPORTS
        decisions, (source, t) = dropped.pop(Decision, 0), self._last_dropped
        message = (
            f"{decisions} decisions and {sum(dropped.values())} other events were dropped, "
            "since they were not read in time. No alarm was."
        )
        return self._item_from_status(source, Status(t, "dropped", message))
