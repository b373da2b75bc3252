"""The queue on disk: an SQLite file that one monitor holds, and the thread that writes it."""

import errno
import fcntl
import math
import os
import sqlite3
import time
import uuid
from pathlib import Path
from typing import Callable, Dict, Iterable, Optional

from edge.errors import EdgeError
from edge.outputs.base import Notify
from edge.outputs.mqtt.messages import ALARM, DECISION, NOTICE, Message
from edge.outputs.mqtt.outbox import BATCH, Outbox
from edge.outputs.queues import Worker

VERSION = 1
CAPACITY = 100_000  # events: over a day of one stream

_TICK = 1.0  # seconds
_BETWEEN_DROP_REPORTS = 600.0  # seconds
_PATIENCE = 10.0  # seconds that a write may take
_MOST_AHEAD = 4 * BATCH  # messages

_SCHEMA = f"""
    BEGIN;
    CREATE TABLE events (number INTEGER PRIMARY KEY, rank INTEGER, topic TEXT, payload BLOB);
    CREATE INDEX by_rank ON events (rank);
    PRAGMA user_version = {VERSION};
    COMMIT;
"""


class InUse(EdgeError):
    """Another monitor holds the queue."""


def is_damage(error: Exception) -> bool:
    """sqlite3 has subclasses for a full or failing disk, and raises their base for a bad file."""
    return type(error) is sqlite3.DatabaseError


def _is_full_disk(error: Exception) -> bool:
    """SQLite reports a quota or a limit on a file's size as an I/O error."""
    is_ours = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
    return is_ours or str(error) in ("database or disk is full", "disk I/O error")


class Store:
    """Messages by their number. Use it from one thread at a time.

    `set_aside` is where a file that was found damaged now lies.
    """

    def __init__(self, folder: Path, capacity: int = CAPACITY) -> None:
        self.path = folder / "queue.sqlite"
        self.set_aside: Optional[Path] = None
        self.is_in_memory = False  # a full disk must not keep the monitor from starting
        self.count = self.newest = 0
        self._capacity = capacity
        self._lock: Optional[int] = None
        self._database: Optional[sqlite3.Connection] = None
        try:
            self._hold(folder)
            self._open_or_replace()
        except (OSError, sqlite3.Error) as error:
            if _is_full_disk(error):
                self._close_database()
                self.is_in_memory = True
                self._open()
                return
            self.close()
            raise EdgeError(
                f"Cannot keep the broker's queue in {folder}: {describe(error)}. "
                "Give --mqtt-queue a writable folder with free space."
            ) from error
        except EdgeError:
            self.close()
            raise

    def _hold(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds health data
        self._lock = os.open(str(folder), os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # ends with the process
        except BlockingIOError:
            raise InUse(
                "Another monitor on this machine reports under the same name. "
                "Stop it, or give this one its own with --mqtt-device."
            ) from None

    def _open_or_replace(self) -> None:
        try:
            self._open()
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            self.replace()

    def _open(self) -> None:
        name = ":memory:" if self.is_in_memory else str(self.path)
        database = self._database = sqlite3.connect(name, check_same_thread=False)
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
        (self.count,) = database.execute("SELECT count(*) FROM events").fetchone()
        self.newest = database.execute("SELECT max(number) FROM events").fetchone()[0] or 0

    def replace(self) -> None:
        """Keep a damaged file under another name, and begin an empty one."""
        self._close_database()
        aside = self.path.with_name(f"damaged-{uuid.uuid4().hex[:8]}.sqlite")
        for ending in ("-wal", ""):
            if Path(f"{self.path}{ending}").exists():
                Path(f"{self.path}{ending}").rename(f"{aside}{ending}")
        self.set_aside = aside
        self._open()

    def change(self, add: Dict[int, Message], remove: Iterable[int]) -> Dict[int, int]:
        """Do both or neither. Returns the rank, by number, of each message dropped to make room."""
        dropped: Dict[int, int] = {}
        delete = "DELETE FROM events WHERE number = ?"
        with self._connection() as database:
            removed = database.executemany(delete, [(number,) for number in remove]).rowcount
            rows = [(number, *message) for number, message in add.items()]
            database.executemany("INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?)", rows)
            count = self.count - max(removed, 0) + len(rows)
            for rank in (DECISION, NOTICE, ALARM):
                oldest = "SELECT number, rank FROM events WHERE rank = ? ORDER BY number LIMIT ?"
                excess = max(count - len(dropped) - self._capacity, 0)
                dropped.update(database.execute(oldest, (rank, excess)).fetchall())
            database.executemany(delete, [(number,) for number in dropped])
        self.count = count - len(dropped)
        return dropped

    def read(self, alarms: bool, after: int, limit: int) -> Dict[int, Message]:
        """The oldest alarms, or the oldest other messages, with numbers above `after`."""
        which = "rank = ?" if alarms else "rank != ?"
        rows = self._connection().execute(
            f"SELECT * FROM events WHERE {which} AND number > ? ORDER BY number LIMIT ?",
            (ALARM, after, limit),
        )
        return {number: Message(*rest) for number, *rest in rows}

    def _connection(self) -> sqlite3.Connection:
        assert self._database is not None
        return self._database

    def _close_database(self) -> None:
        if self._database is not None:
            self._database.close()

    def close(self) -> None:
        """Let the next monitor have the queue."""
        self._close_database()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None


def describe(error: Exception) -> str:
    """An error of the system or of a library, without its number."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


class Spooler:
    """Moves messages between the outbox and the store. `wake` is called when more can be sent."""

    def __init__(
        self, store: Store, outbox: Outbox, wake: Callable[[], None], notify: Notify
    ) -> None:
        self._store, self._outbox, self._wake, self._notify = store, outbox, wake, notify
        self._reported_drops, self._next_drop_report = (0, 0), -math.inf
        self._worker = Worker("mqtt-disk", self._step, _TICK)
        outbox.wake_spooler = self._worker.wake
        if store.is_in_memory:
            message = f"The disk of {store.path} is full. Events for the broker wait in memory"
            notify("mqtt-disk", f"{message} only. Free some space, and restart.")
        self._worker.wake()

    def catch_up(self) -> bool:
        """Wait until little is unsaved. False if the disk fails, or takes too long."""
        deadline = time.monotonic() + _PATIENCE
        while self._outbox.unsaved() > _MOST_AHEAD:
            if self._outbox.disk_fails or time.monotonic() > deadline:
                return False
            self._worker.wake()
            time.sleep(0.005)
        return True

    def close(self) -> None:
        """Save what is left, and say what has not reached the broker."""
        store = self._store
        if self._worker.close(_PATIENCE):
            store.close()
        self._report_drops(at_once=True)
        lost = self._outbox.unsaved() + store.count * store.is_in_memory
        if lost:
            message = "Events lost, since neither the broker nor the disk took them"
            self._notify("mqtt-dropped", f"{message}: {lost}.")
        if store.count and not store.is_in_memory:
            message = f"Events that wait in {store.path} for the next run: {store.count}."
            self._notify("mqtt-waiting", message)

    def _step(self) -> None:
        self._save(everything=self._worker.closing)
        self._load()
        self._report_damage()
        self._report_drops()

    def _save(self, everything: bool) -> None:
        add, delete = self._outbox.begin_saving(everything)
        if not add and not delete:
            return
        try:
            self._outbox.saved(add, delete, self._store.change(add, delete))
        except sqlite3.Error as error:
            self._outbox.not_saved()
            if is_damage(error):
                self._begin_afresh()
            else:
                self._report_failure(error)
            return
        if add and self._outbox.disk_fails:
            self._outbox.disk_fails = False
            self._notify("mqtt-disk", "Events for the broker wait on disk again.", warning=False)

    def _load(self) -> None:
        try:
            for lane in self._outbox.lanes:
                while lane.runs_low:
                    self._outbox.load(lane, self._store.read(lane.alarms, lane.loaded_until, BATCH))
                    self._wake()
        except sqlite3.Error:  # or every later event would wait behind what cannot be read
            self._begin_afresh()

    def _begin_afresh(self) -> None:
        try:
            self._store.replace()
        except (OSError, sqlite3.Error) as error:
            self._report_failure(error)

    def _report_failure(self, error: Exception) -> None:
        if not self._outbox.disk_fails:
            self._outbox.disk_fails = True
            self._wake()
            self._notify(
                "mqtt-disk",
                f"Cannot use {self._store.path}: {describe(error)}. Events for the broker "
                "wait in memory only. Free some space, or check the disk.",
            )

    def _report_damage(self) -> None:
        aside, self._store.set_aside = self._store.set_aside, None
        if aside is not None:
            message = (
                f"The broker's queue was damaged. What it held is not sent, and is in {aside}."
            )
            self._notify("mqtt-disk", message)

    def _report_drops(self, at_once: bool = False) -> None:
        events, alarms = drops = self._outbox.dropped()
        first_alarm = alarms and not self._reported_drops[1]
        is_due = at_once or first_alarm or time.monotonic() > self._next_drop_report
        if drops != self._reported_drops and is_due:
            self._reported_drops = drops
            self._next_drop_report = time.monotonic() + _BETWEEN_DROP_REPORTS
            self._notify(
                "mqtt-dropped",
                "The broker's queue is full, so its oldest decisions give way. "
                f"Events dropped so far: {events}. Alarms among them: {alarms}.",
            )
