"""The folder that is recorded into: the names of its files, and its quota."""

import errno
import os
import re
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Dict, List, Optional, Set, Tuple

from edge.errors import EdgeError
from edge.outputs.record.parts import FULL, Part, is_open, make_folder

_OURS = re.compile(r"((\d{8}T\d{6}Z|undated)_[-\w]+_[0-9a-f]{6}_\d{4,})\.(edf|bdf|jsonl)", re.ASCII)
_LARGEST_PART = 10**9  # bytes, which every file system and reader takes
_PARTS_IN_QUOTA = 8  # for each stream, so that deleting one takes little of what is kept


class Folder:
    """Refuses at once a path that can never be written. A full disk may yet be cleared."""

    def __init__(self, path: Path, quota: Optional[int] = None) -> None:
        self.path = path
        self._quota = quota
        self._named: Set[str] = set()  # the recordings of this run
        try:
            make_folder(path)
            tempfile.TemporaryFile(dir=str(path)).close()
        except OSError as error:
            if error.errno not in FULL:
                cause = "it is a file" if error.errno == errno.EEXIST else error.strerror
                raise EdgeError(
                    f"Cannot record in {path}: {cause}. Give --record a writable folder."
                ) from error

    def name_for(self, source: str, epoch: Optional[float]) -> Path:
        """A new recording's name. Its random end tells runs apart where a clock does not."""
        began = "undated" if epoch is None else time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(epoch))
        port = re.sub("[^A-Za-z0-9]+", "-", re.sub("^/dev/pts/", "pts", source).rpartition("/")[2])
        name = f"{began}_{port[-40:].strip('-') or 'ecg'}_{os.urandom(3).hex()}"
        self._named.add(name)
        return self.path / name

    def part_limit(self, streams: int) -> int:
        """How many bytes a new part may grow to."""
        if self._quota is None:
            return _LARGEST_PART
        return min(self._quota // (_PARTS_IN_QUOTA * streams), _LARGEST_PART)

    def make_room(self, growing: List[Part]) -> List[str]:
        """Delete the oldest closed parts, until those that are growing fit within the quota."""
        if self._quota is None or not self.path.is_dir():
            return []
        parts = self._parts()
        for part in growing:
            parts.pop(part.stem.name, None)
        excess = sum(part.limit for part in growing) - self._quota
        excess += sum(facts.st_size for files in parts.values() for _, facts in files)

        def newness(name: str) -> Tuple[bool, float, str]:
            """This run's are the newest, even on a board that has booted into the past."""
            changed = max(facts.st_mtime for _, facts in parts[name])
            return name.rpartition("_")[0] in self._named, changed, name

        deleted = []
        for name in sorted(parts, key=newness):
            if excess <= 0:
                break
            if any(is_open(path) for path, _ in parts[name]):  # another monitor's
                continue
            for path, facts in parts[name]:
                with suppress(FileNotFoundError):  # another monitor may share the folder
                    path.unlink()
                excess -= facts.st_size
            deleted.append(name)
        return deleted

    def _parts(self) -> Dict[str, List[Tuple[Path, os.stat_result]]]:
        parts = defaultdict(list)
        for path in self.path.iterdir():
            match = _OURS.fullmatch(path.name)
            if match and path.is_file():
                with suppress(FileNotFoundError):
                    parts[match.group(1)].append((path, path.lstat()))
        return parts
