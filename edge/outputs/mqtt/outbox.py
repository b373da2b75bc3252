"""What the broker has yet to take, as far as it is in memory. Nothing here waits for anything."""

import threading
import time
from collections import Counter, OrderedDict
from itertools import chain, islice
from typing import Callable, Dict, List, Set, Tuple

from edge.outputs.mqtt.messages import ALARM, DECISION, Message

SAVE_AFTER = 5.0  # seconds. What the broker takes sooner never wears the disk, but for alarms
BATCH = 500  # messages that are worth a write, or are read at once
MOST_UNSAVED = 10_000  # in a lane, while the disk is stalled or full


class Lane:
    """Messages that go out in order: `loaded`, any that are only on disk, and then `unsaved`."""

    def __init__(self, alarms: bool, on_disk: bool) -> None:
        self.alarms = alarms
        self.loaded: Dict[int, Message] = OrderedDict()  # whose oldest is found in constant time
        self.unsaved: Dict[int, Message] = OrderedDict()
        self.more_on_disk = on_disk
        self.loaded_until = 0
        self.unsaved_since = 0.0

    @property
    def runs_low(self) -> bool:
        """Whether to read more from the disk."""
        return self.more_on_disk and len(self.loaded) < BATCH // 2


class Outbox:
    """Shared by the monitor, which puts, the link, which sends, and the spooler, which saves.

    Alarms have a lane of their own, so that they pass any backlog.
    """

    def __init__(self, newest_on_disk: int) -> None:
        self.alarms = Lane(alarms=True, on_disk=newest_on_disk > 0)
        self.others = Lane(alarms=False, on_disk=newest_on_disk > 0)
        self.lanes = (self.alarms, self.others)
        self.wake_spooler: Callable[[], None] = lambda: None
        self.disk_fails = False
        self._lock = threading.Lock()
        self._newest = self._saved_until = self._saving_until = newest_on_disk
        self._finished: Set[int] = set()  # to delete from the disk
        self._dropped: Counter = Counter()

    def put(self, message: Message) -> None:
        """Add a message. If memory is full, the oldest decision makes room."""
        lane = self.alarms if message.rank == ALARM else self.others
        with self._lock:
            if not lane.unsaved:
                lane.unsaved_since = time.monotonic()
            self._newest += 1
            lane.unsaved[self._newest] = message
            if len(lane.unsaved) > MOST_UNSAVED:
                decisions = (key for key, each in lane.unsaved.items() if each.rank == DECISION)
                oldest = next(iter(lane.unsaved))
                number = oldest if lane.alarms else next(decisions, oldest)
                self._dropped[lane.unsaved[number].rank] += 1
                self._remove(lane, number)
            if lane.alarms or len(lane.unsaved) == BATCH:
                self.wake_spooler()

    def first(self, lane: Lane, count: int) -> List[Tuple[int, Message]]:
        """The next messages to send, with their numbers. They stay until `delivered`."""
        with self._lock:
            # Order gives way when the disk fails, or new events would wait for it for ever.
            unsaved = {} if lane.more_on_disk and not self.disk_fails else lane.unsaved
            return list(islice(chain(lane.loaded.items(), unsaved.items()), count))

    def is_empty(self, lane: Lane) -> bool:
        """Whether the lane has nothing left, in memory or on disk."""
        with self._lock:
            return not (lane.loaded or lane.unsaved or lane.more_on_disk)

    def delivered(self, lane: Lane, number: int) -> None:
        """The broker has taken the message."""
        with self._lock:
            self._remove(lane, number)
            if lane.runs_low:
                self.wake_spooler()

    def _remove(self, lane: Lane, number: int) -> None:
        lane.loaded.pop(number, None)
        lane.unsaved.pop(number, None)
        if number <= self._saving_until:
            self._finished.add(number)

    def begin_saving(self, everything: bool) -> Tuple[Dict[int, Message], Set[int]]:
        """What is due to be written, and to be deleted. `saved` or `not_saved` must follow."""
        with self._lock:
            waiting = len(self.others.unsaved)
            is_old = waiting and time.monotonic() - self.others.unsaved_since >= SAVE_AFTER
            if not (everything or self.alarms.unsaved or is_old or waiting >= BATCH):
                return {}, set(self._finished)
            self._saving_until = self._newest
            self.others.unsaved_since = time.monotonic()
            return {**self.alarms.unsaved, **self.others.unsaved}, set(self._finished)

    def saved(self, added: Dict[int, Message], deleted: Set[int], dropped: Dict[int, int]) -> None:
        """The disk has made that change, and has dropped some messages to make room."""
        with self._lock:
            self._saved_until = self._saving_until
            self._finished -= deleted
            for number, message in added.items():
                lane = self.alarms if message.rank == ALARM else self.others
                if lane.unsaved.pop(number, None) is None or number in dropped:
                    continue
                lane.more_on_disk = lane.more_on_disk or len(lane.loaded) >= BATCH
                if not lane.more_on_disk:
                    lane.loaded[number], lane.loaded_until = message, number
            for number, rank in dropped.items():
                (self.alarms if rank == ALARM else self.others).loaded.pop(number, None)
                self._dropped[rank] += number not in self._finished

    def not_saved(self) -> None:
        """The disk is as it was."""
        with self._lock:
            self._saving_until = self._saved_until
            self._finished = {number for number in self._finished if number <= self._saved_until}

    def load(self, lane: Lane, messages: Dict[int, Message]) -> None:
        """Take the lane's next `BATCH` from the disk. Fewer means that there are no more."""
        with self._lock:
            for number, message in messages.items():
                lane.loaded_until = number
                if number not in self._finished:
                    lane.loaded[number] = message
            lane.more_on_disk = len(messages) == BATCH

    def unsaved(self) -> int:
        """How many messages would be lost with the process."""
        with self._lock:
            return sum(len(lane.unsaved) for lane in self.lanes)

    def dropped(self) -> Tuple[int, int]:
        """How many messages have been dropped in this run, and how many of them were alarms."""
        with self._lock:
            return sum(self._dropped.values()), self._dropped[ALARM]
