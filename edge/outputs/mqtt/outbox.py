"""What the broker has yet to take. It is all in memory, and an SQLite file follows it."""

import errno
import fcntl
import heapq
import math
import os
import sqlite3
import threading
import time
import uuid
from collections import OrderedDict
from itertools import islice
from pathlib import Path
from typing import Dict, Iterable, List, Optional, Set, Tuple

from edge.errors import EdgeError
from edge.outputs.base import Notify
from edge.outputs.mqtt.messages import ALARM, DECISION, NOTICE, Message
from edge.outputs.queues import Worker

VERSION = 1
CAPACITY = 100_000  # events: over a day of one stream

# All in seconds.
SAVE_AFTER = 5.0  # what the broker takes sooner never wears the disk, but for alarms
_TICK = 1.0
_BETWEEN_DROP_REPORTS = 600.0
_PATIENCE = 10.0  # for the last write

_SCHEMA = f"""
    BEGIN;
    CREATE TABLE events (number INTEGER PRIMARY KEY, rank INTEGER, topic TEXT, payload BLOB);
    CREATE INDEX by_rank ON events (rank);
    PRAGMA user_version = {VERSION};
    COMMIT;
"""


class InUse(EdgeError):
    """Another monitor holds the queue."""


class Store:
    """The file, in a folder that one monitor holds at a time. `found` is what it held at first.

    A full disk must not keep the monitor from starting, so then there is no file for this run.
    """

    def __init__(self, folder: Path, notify: Notify) -> None:
        self.path = folder / "queue.sqlite"
        self.found: Dict[int, Message] = {}
        self._notify = notify
        self._lock: Optional[int] = None
        self._database: Optional[sqlite3.Connection] = None
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds health data
            self._lock = os.open(str(folder), os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # ends with the process
            try:
                self._open()
            except sqlite3.DatabaseError as error:
                if not is_damage(error):
                    raise
                self.replace()
        except (OSError, sqlite3.Error, EdgeError) as error:
            self._close_database()
            if _is_full_disk(error):
                notify("mqtt-disk", f"No room for {self.path}. Events wait in memory only.")
                return
            self.close()
            raise _refusal(error, folder) from error

    def change(self, add: Dict[int, Message], remove: Iterable[int]) -> None:
        """Do both or neither."""
        if self._database is None:
            raise sqlite3.OperationalError("it could not be opened")
        with self._database as database:
            database.executemany("DELETE FROM events WHERE number = ?", zip(remove))
            rows = ((number, *message) for number, message in add.items())
            database.executemany("INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?)", rows)

    def replace(self) -> None:
        """Keep a damaged file under another name, and begin an empty one."""
        self._close_database()
        aside = self.path.with_name(f"damaged-{uuid.uuid4().hex[:8]}.sqlite")
        for ending in ("-wal", ""):
            if Path(f"{self.path}{ending}").exists():
                Path(f"{self.path}{ending}").rename(f"{aside}{ending}")
        self._notify("mqtt-disk", f"The broker's queue was damaged, and is set aside as {aside}.")
        self._open()

    def close(self) -> None:
        """Let the next monitor have the queue."""
        self._close_database()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _open(self) -> None:
        database = self._database = sqlite3.connect(str(self.path), check_same_thread=False)
        database.execute("PRAGMA locking_mode = EXCLUSIVE")  # so the log needs no shared memory
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version not in (0, VERSION):
            raise EdgeError(
                f"{self.path} is a queue of version {version}, and this ecg-edge reads version "
                f"{VERSION}. Upgrade ecg-edge, or give --mqtt-queue another folder."
            )
        database.execute("PRAGMA journal_mode = WAL")  # a change is one append and one sync
        database.execute("PRAGMA synchronous = FULL")
        if version == 0:
            database.executescript(_SCHEMA)
        rows = database.execute("SELECT * FROM events ORDER BY number")
        self.found = {number: Message(*rest) for number, *rest in rows}

    def _close_database(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None


class Outbox:
    """The monitor puts, the link sends, and a worker saves. Only `close` waits for the disk."""

    def __init__(self, store: Store, notify: Notify, capacity: int = CAPACITY) -> None:
        self._store, self._notify, self._capacity = store, notify, capacity
        self._lock = threading.Lock()
        # By rank. Unlike a dict, these find their oldest item in constant time.
        self._ranks: List[Dict[int, Message]] = [OrderedDict() for _ in (ALARM, NOTICE, DECISION)]
        self._newest = max(store.found, default=0)
        for number, message in store.found.items():
            self._ranks[message.rank][number] = message
        store.found = {}
        self._unsaved: Dict[int, Message] = {}
        self._finished: Set[int] = set()  # to delete from the disk
        self._save_at, self._next_drop_report = math.inf, -math.inf
        self._dropped, self._reported_drops = [0, 0, 0], [0, 0, 0]
        self._disk_fails = False
        self._worker = Worker("mqtt-disk", self._save, _TICK)

    def __len__(self) -> int:
        return sum(map(len, self._ranks))

    def put(self, message: Message) -> None:
        """Add a message. If the queue is full, the oldest of the least important makes room."""
        with self._lock:
            if not self._unsaved:
                self._save_at = time.monotonic() + SAVE_AFTER
            self._newest += 1
            self._ranks[message.rank][self._newest] = self._unsaved[self._newest] = message
            while len(self) > self._capacity:
                rank = next(rank for rank in (DECISION, NOTICE, ALARM) if self._ranks[rank])
                self._dropped[rank] += 1
                self._remove(next(iter(self._ranks[rank])))
            if message.rank == ALARM:
                self._save_at = -math.inf
                self._worker.wake()

    def first(self, alarms: bool, count: int) -> List[Tuple[int, Message]]:
        """The oldest alarms, or other messages, with their numbers. They stay until `delivered`."""
        ranks = self._ranks[:NOTICE] if alarms else self._ranks[NOTICE:]
        with self._lock:
            return list(islice(heapq.merge(*(rank.items() for rank in ranks)), count))

    def delivered(self, number: int) -> None:
        """The broker has taken the message."""
        with self._lock:
            self._remove(number)

    def close(self) -> None:
        """Save what is left, and say what has not reached the broker."""
        has_ended = self._worker.close(_PATIENCE)
        if has_ended:
            self._store.close()
        lost = len(self._unsaved) if has_ended else len(self)
        if lost:
            message = f"Events lost, since neither the broker nor the disk took them: {lost}."
            self._notify("mqtt-dropped", message)
        if len(self) > lost:
            message = f"Events that wait in {self._store.path} for the next run"
            self._notify("mqtt-waiting", f"{message}: {len(self) - lost}.")

    def _remove(self, number: int) -> None:
        for rank in self._ranks:
            rank.pop(number, None)
        if self._unsaved.pop(number, None) is None:
            self._finished.add(number)

    def _save(self) -> None:
        self._report_drops()
        add: Dict[int, Message] = {}
        with self._lock:
            if self._worker.closing or time.monotonic() >= self._save_at:
                add, self._unsaved = self._unsaved, {}
            remove, self._finished = self._finished, set()
        try:
            if add or remove:
                self._change_disk(add, remove)
        except (OSError, sqlite3.Error) as error:
            with self._lock:
                self._unsaved.update((n, x) for n, x in add.items() if n in self._ranks[x.rank])
                self._finished = (self._finished | remove) - add.keys()
                self._save_at = time.monotonic() + SAVE_AFTER
            if not self._disk_fails:
                self._disk_fails = True
                self._notify(
                    "mqtt-disk",
                    f"Cannot use {self._store.path}: {describe(error)}. Events for the broker "
                    "wait in memory only. Free some space, or check the disk.",
                )
        else:
            if add and self._disk_fails:
                self._disk_fails = False
                self._notify("mqtt-disk", "Events for the broker wait on disk again.", False)

    def _change_disk(self, add: Dict[int, Message], remove: Set[int]) -> None:
        try:
            self._store.change(add, remove)
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            with self._lock:
                add.update(item for rank in self._ranks for item in rank.items())
                self._unsaved = {}
            self._store.replace()
            self._store.change(add, ())

    def _report_drops(self) -> None:
        dropped = list(self._dropped)
        is_first_alarm = dropped[ALARM] and not self._reported_drops[ALARM]
        is_due = self._worker.closing or is_first_alarm or time.monotonic() > self._next_drop_report
        if dropped != self._reported_drops and is_due:
            self._reported_drops = dropped
            self._next_drop_report = time.monotonic() + _BETWEEN_DROP_REPORTS
            self._notify(
                "mqtt-dropped",
                "The broker's queue is full, so its oldest decisions give way. "
                f"Events dropped so far: {sum(dropped)}. Alarms among them: {dropped[ALARM]}.",
            )


def describe(error: Exception) -> str:
    """An error of the system or of a library, without its number."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def is_damage(error: Exception) -> bool:
    """sqlite3 has subclasses for a full or failing disk, and raises their base for a bad file."""
    return type(error) is sqlite3.DatabaseError


def _is_full_disk(error: Exception) -> bool:
    """SQLite reports a quota or a limit on a file's size as an I/O error."""
    is_full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
    return is_full or str(error) in ("database or disk is full", "disk I/O error")


def _refusal(error: Exception, folder: Path) -> EdgeError:
    if isinstance(error, EdgeError):
        return EdgeError(str(error))
    if isinstance(error, BlockingIOError):
        return InUse(
            "Another monitor on this machine reports under the same name. "
            "Stop it, or give this one its own with --mqtt-device."
        )
    return EdgeError(
        f"Cannot keep the broker's queue in {folder}: {describe(error)}. "
        "Give --mqtt-queue a writable folder."
    )
