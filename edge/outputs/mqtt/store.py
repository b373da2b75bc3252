"""The queue on disk: an SQLite file in a folder that one monitor holds at a time."""

import fcntl
import os
import sqlite3
import uuid
from pathlib import Path
from typing import Dict, Iterable, Optional

from edge.errors import EdgeError
from edge.outputs.mqtt.messages import ALARM, DECISION, NOTICE, Message

VERSION = 1
CAPACITY = 100_000  # events: over a day of one stream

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


class Store:
    """Messages by their number. Use it from one thread at a time.

    `set_aside` is where a file that was found damaged now lies.
    """

    def __init__(self, folder: Path, capacity: int = CAPACITY) -> None:
        self.path = folder / "queue.sqlite"
        self.set_aside: Optional[Path] = None
        self.count = self.newest = 0
        self._capacity = capacity
        self._lock: Optional[int] = None
        self._database: Optional[sqlite3.Connection] = None
        try:
            self._hold(folder)
            self._open_or_replace()
        except (OSError, sqlite3.Error) as error:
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
        (self.count,) = database.execute("SELECT count(*) FROM events").fetchone()
        self.newest = database.execute("SELECT max(number) FROM events").fetchone()[0] or 0

    def replace(self) -> None:
        """Keep a damaged file under another name, and begin an empty one."""
        self._connection().close()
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

    def close(self) -> None:
        """Let the next monitor have the queue."""
        if self._database is not None:
            self._database.close()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None


def describe(error: Exception) -> str:
    """An error of the system or of a library, without its number."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
