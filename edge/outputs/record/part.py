"""One signal file and its events file, written so that both can be read after any crash."""

import errno
import os
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Iterator, Optional, Sequence

from edge.outputs.record.edf import COUNT_OFFSET, HEADER_BYTES, Layout, count_field
from edge.outputs.record.records import Record


class Part:
    """No file stays open, so one that is moved or unmounted shows as an error at once."""

    def __init__(self, stem: Path, limit: int) -> None:
        self.stem = stem
        self.limit = limit  # bytes, for the two files together
        self.layout: Optional[Layout] = None  # set before the first record is appended
        self.records = 0
        self.is_counted = True  # false while it is in doubt what the header on the disk says
        self._signal_bytes = self._event_bytes = 0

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
            _create(path, lines)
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
            _create(path, layout.header(count) + content)
        self.records, self._signal_bytes = count, HEADER_BYTES + count * layout.record_bytes

    def _path(self, suffix: str) -> Path:
        return self.stem.with_name(f"{self.stem.name}.{suffix}")


def make_folder(folder: Path) -> None:
    """Make the folder and those above it, to last."""
    absent = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for each in absent:
        _sync_folder(each.parent)


def _create(path: Path, content: bytes) -> None:
    """The file gets its name only once it is whole, since no reader takes one with no record."""
    make_folder(path.parent)
    made = path.with_name(f".{path.name}.part")
    with _opened(made, os.O_WRONLY | os.O_CREAT | os.O_EXCL) as file:
        try:
            _append(file, content, 0)
            # A hard link would refuse a taken name by itself, but memory cards' FAT has none.
            if os.path.lexists(path):
                raise FileExistsError(errno.EEXIST, f"{path.name} exists already")
            made.rename(path)
            made = path
            _sync_folder(path.parent)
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
