"""A stream's recording as numbered parts, written so that each can be read after any crash."""

import errno
import fcntl
import os
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Callable, Dict, Iterator, List, Optional, Sequence, Union

from edge.events import Start
from edge.outputs.record.edf import COUNT_OFFSET, Layout, count_field, header_bytes
from edge.outputs.record.records import Record
from edge.outputs.record.scale import Scale, choose_scale

FULL = (errno.ENOSPC, errno.EDQUOT)

Item = Union[Record, bytes]  # bytes are a line of the events file


class Part:
    """A signal file and its events file, which are locked against any quota until `close`.

    Each write opens its file anew, so one that is moved or unmounted shows as an error at once.
    """

    def __init__(self, stem: Path, limit: int) -> None:
        self.stem = stem
        self.limit = limit  # bytes, for the two files together
        self.layout: Optional[Layout] = None  # set before the first record is appended
        self.records = self.samples = 0
        self.is_counted = True  # false while it is in doubt what the header on the disk says
        self._signal_bytes = self._event_bytes = 0
        self._locks: Dict[str, int] = {}

    @property
    def size(self) -> int:
        """The bytes that both files hold."""
        return self._signal_bytes + self._event_bytes

    @property
    def has_events(self) -> bool:
        """Whether the events file has been made."""
        return self._event_bytes > 0

    def append_events(self, lines: bytes) -> None:
        """Return once the lines are on the disk. After an error, none of them is."""
        path = self._path("jsonl")
        if self.has_events:
            with _opened(path) as file:
                _append(file, lines, self._event_bytes)
        else:
            self._locks["events"] = _create(path, lines)
        self._event_bytes += len(lines)

    def append_records(self, records: Sequence[Record]) -> None:
        """Return once the records are on the disk, and counted."""
        layout = self.layout
        assert layout is not None
        path, count = self._path(layout.kind.lower()), self.records + len(records)
        content = b"".join(map(layout.encode, records))
        if self.records:
            with _opened(path) as file:
                _append(file, content, self._signal_bytes)
                # Only now: a header that counts what a power cut has taken spoils the whole file.
                self.is_counted = False
                os.pwrite(file, count_field(count), COUNT_OFFSET)
                os.fdatasync(file)
                self.is_counted = True
        else:
            self._locks["signal"] = _create(path, layout.header(count) + content)
        self.records = count
        self._signal_bytes = header_bytes(len(layout.scales)) + count * layout.record_bytes
        self.samples += sum(record.samples for record in records)

    def close(self) -> int:
        """Unlock the files. Returns how many samples they hold, which is none if deleted."""
        with suppress(KeyError, OSError):
            if not os.fstat(self._locks["signal"]).st_nlink:
                self.samples = 0
        while self._locks:
            with suppress(OSError):
                os.close(self._locks.popitem()[1])
        return self.samples

    def _path(self, suffix: str) -> Path:
        return self.stem.with_name(f"{self.stem.name}.{suffix}")


class Series:
    """`heading` opens each events file. `new_part` gives the part of a name, with room made."""

    def __init__(
        self,
        name: Path,
        start: Start,
        heading: bytes,
        hours: float,
        new_part: Callable[[Path], Part],
    ) -> None:
        self.received = 0  # samples, as the backlog counts them
        self._in_closed_parts = 0
        self._name = name
        self.part: Optional[Part] = None
        self.saved = 0  # the number of the first sample that is not on the disk
        self._start = start
        self._heading = heading
        self._most_records = max(round(3600 * hours * start.rate / int(start.rate)), 1)
        self._new_part = new_part
        self._number = 0
        self._scales: Dict[int, Scale] = {}  # by lead

    def save(self, items: Sequence[Item]) -> int:
        """Save as many of the first items as belong in one part, and return how many that is.

        After an error the same items can be given again, and none is saved twice.
        """
        count = 0 if self.part is None else self._count_fitting(items, self.part)
        if self.part is None or not count:
            self.close_part()
            self.part = self._new_part(Path(f"{self._name}_{self._number + 1:04}"))
            self._number += 1
            count = max(self._count_fitting(items, self.part), 1)
        try:
            self._write(items[:count], self.part)
        except OSError as error:
            is_unused = not self.part.size and error.errno != errno.EEXIST
            if not (is_unused or (error.errno in FULL and self.part.is_counted)):
                self.close_part()
            raise
        return count

    def close_part(self) -> None:
        """Have the next item begin a new part."""
        part, self.part = self.part, None
        self._in_closed_parts += part.close() if part else 0

    def unsaved_seconds(self) -> float:
        """How much of the signal that was received is not in the files."""
        part = self.part
        kept = self._in_closed_parts + (part.samples if part else 0)
        return (self.received - kept) / self._start.rate

    def _count_fitting(self, items: Sequence[Item], part: Part) -> int:
        """The first record that comes to a part settles its layout."""
        empty = header_bytes(len(self._start.channels)) + len(self._heading)
        size, records = max(part.size, empty), part.records
        for index, item in enumerate(items):
            if isinstance(item, bytes):
                size += len(item)
            elif item.first >= self.saved:
                if not records:
                    part.layout = Layout(self._start, self._scales_for(item), item.first)
                elif not self._continues(item, part, records):
                    return index
                assert part.layout is not None
                size += part.layout.record_bytes
                records += 1
            if size > part.limit:
                return index
        return len(items)

    def _continues(self, record: Record, part: Part, records: int) -> bool:
        return (
            part.layout is not None
            and records < self._most_records
            and record.first == part.layout.first + records * len(record.values)
            and all(
                scale.suits(record.present(lead), self._start.channels[lead])
                for lead, scale in enumerate(part.layout.scales)
            )
        )

    def _scales_for(self, record: Record) -> List[Scale]:
        """Each lead has its own, but one file has one size of sample."""
        scales = self._scales
        for lead, channel in enumerate(self._start.channels):
            values, is_first = record.present(lead), lead not in scales
            if is_first or not scales[lead].suits(values, channel):
                scales[lead] = choose_scale(values, channel, is_first)
        bits = max(scale.bits for scale in scales.values())
        return [scale._replace(bits=bits) for scale in scales.values()]

    def _write(self, items: Sequence[Item], part: Part) -> None:
        records = [each for each in items if isinstance(each, Record) and each.first >= self.saved]
        if records:
            part.append_records(records)
            self.saved = records[-1].first + len(records[-1].values)
        lines: List[bytes] = [each for each in items if isinstance(each, bytes)]
        if not part.has_events:
            lines.insert(0, self._heading)
        if lines:
            part.append_events(b"".join(lines))


def is_open(path: Path) -> bool:
    """Whether a monitor, in any process, is still writing the file."""
    try:
        with _opened(path, os.O_RDONLY) as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def make_folder(folder: Path) -> None:
    """Make the folder and those above it, to last."""
    absent = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for each in absent:
        _sync_folder(each.parent)


def _create(path: Path, content: bytes) -> int:
    """Make a locked file, and return the descriptor that holds the lock.

    The file gets its name only once it is whole, since no reader takes one with no record.
    """
    make_folder(path.parent)
    made = path.with_name(f".{path.name}.part")
    with _opened(made, os.O_WRONLY | os.O_CREAT | os.O_EXCL) as file:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(file, fcntl.LOCK_EX)
        try:
            _append(file, content, 0)
            # A hard link would refuse a taken name by itself, but memory cards' FAT has none.
            if os.path.lexists(path):
                raise FileExistsError(errno.EEXIST, f"{path.name} exists already")
            made.rename(path)
            made = path
            _sync_folder(path.parent)
            return os.dup(file)
        except OSError:
            with suppress(OSError):
                made.unlink()
            raise


def _append(file: int, content: bytes, size: int) -> None:
    try:
        written = 0
        while written < len(content):
            written += os.pwrite(file, content[written:], size + written)
        os.fdatasync(file)
    except OSError:
        with suppress(OSError):
            os.ftruncate(file, size)
        raise


def _sync_folder(folder: Path) -> None:
    try:
        with _opened(folder, os.O_RDONLY) as file:
            os.fsync(file)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some network file systems cannot
            raise


@contextmanager
def _opened(path: Path, flags: int = os.O_WRONLY) -> Iterator[int]:
    file = os.open(str(path), flags, 0o666)
    try:
        yield file
    finally:
        os.close(file)
