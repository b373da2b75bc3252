"""The builds that passed the parity check, and whatever else is compiled on this machine.

All engines of a model share one file, so that a set is replaced whole or not at all. It is a sealed
file: a line with the SHA-256 of the rest, a line of JSON, then each plan. TensorRT and the
driver trust what they are given, so nothing reaches them unchecked.
"""

import hashlib
import json
import os
import re
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any, List, NamedTuple, Optional, Sequence

from edge.atomic import write_atomically
from edge.backends.speeds import Speeds, speeds_from
from edge.errors import EdgeError

VERSION = 3  # a file of another version is rebuilt
UNREADABLE = "damaged, unreadable or of another ecg-edge"
_SUFFIX = ".engines"
_BOUND_TO = ("weights", "scales", "tensorrt", "gpu")


class EngineKey(NamedTuple):
    """All that a build is bound to. That of the cuda back end has timings, and no plans."""

    backend: str
    model: str  # its name
    precision: str
    weights: str  # a hash of the networks, and so of their shapes
    gpu: str
    scales: str = ""  # a hash of the INT8 scales
    tensorrt: str = ""


class CachedEngines(NamedTuple):
    """One file of the cache. Its key is None if it is damaged or of another format version."""

    path: Path
    key: Optional[EngineKey] = None
    plans: Sequence[bytes] = ()
    speeds: Optional[Speeds] = None
    written: float = 0


class EnginesUnusable(EdgeError):
    """A build is absent, stale or damaged. `reason` says which, and another one mends it."""

    def __init__(self, key: EngineKey, fault: str) -> None:
        self.key = key
        self.reason = f"The {key.precision} build of {key.model} for {key.backend} {fault}."
        super().__init__(
            f"{self.reason} Run 'ecg-edge build --precision {key.precision}' with the same --model."
        )


def cache_folder() -> Path:
    """ECG_EDGE_CACHE, or else ecg-edge in the user's XDG cache."""
    if os.environ.get("ECG_EDGE_CACHE"):
        return Path(os.environ["ECG_EDGE_CACHE"])
    xdg = Path(os.environ.get("XDG_CACHE_HOME", ""))
    # Unlike Path's, this expanduser does not raise for a service user who has no home.
    home = Path(os.path.expanduser("~"))  # noqa: PTH111
    return (xdg if xdg.is_absolute() else home / ".cache") / "ecg-edge"


def digest(*parts: Any) -> str:
    """A short name for some values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts).encode("ascii")).hexdigest()[:16]


def write_sealed(path: Path, content: bytes) -> None:
    """Write `content` atomically, behind its checksum."""
    try:
        write_atomically(path, hashlib.sha256(content).hexdigest().encode() + b"\n" + content)
    except EdgeError as error:
        raise EdgeError(f"{error} ECG_EDGE_CACHE sets the folder.") from error


def read_sealed(path: Path) -> Optional[bytes]:
    """What `write_sealed` wrote, or None if the file is absent, unreadable or changed."""
    try:
        checksum, _, content = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    return content if hashlib.sha256(content).hexdigest().encode() == checksum else None


def engine_path(key: EngineKey) -> Path:
    """Where the engines for `key` lie, once built."""
    return cache_folder() / "engines" / f"{_stem(key.model, key.precision)}{digest(*key)}{_SUFFIX}"


def log_path(key: EngineKey) -> Path:
    """Where the log of the last build of this model and precision lies."""
    return cache_folder() / "logs" / f"{_stem(key.model, key.precision)}{key.backend}.log"


def install_engines(key: EngineKey, plans: Sequence[bytes], speeds: Speeds) -> Path:
    """Store the plans, and how they compared with the CPU. Unusable files of their name go."""
    header = {"version": VERSION, "key": key._asdict(), "sizes": [len(plan) for plan in plans]}
    header["speeds"] = speeds.entry()
    write_sealed(engine_path(key), b"".join([json.dumps(header).encode("ascii"), b"\n", *plans]))
    for path in engine_files(key.model, key.precision):
        with suppress(OSError):
            if _read(path).key is None and os.access(path, os.R_OK):
                path.unlink()
    return engine_path(key)


def load_engines(key: EngineKey) -> Sequence[bytes]:
    """The plans. Raises EnginesUnusable, with the reason, if there are none to trust."""
    found = _find(key, _BOUND_TO)
    if found is None:
        raise EnginesUnusable(key, "has not been made")
    return found.plans


def stored_speeds(key: EngineKey) -> Optional[Speeds]:
    """The timings of a build, if any was made. Raises EnginesUnusable if it is stale or damaged.

    Its scales and its TensorRT do not count, since importing that takes seconds.
    """
    found = _find(key, ("weights", "gpu"))
    return found.speeds if found else None


def _find(key: EngineKey, fields: Sequence[str]) -> Optional[CachedEngines]:
    """The newest build that agrees with `key` in these fields."""
    files = sorted(map(_read, engine_files(key.model, key.precision)), key=lambda x: -x.written)
    changes = []
    for each in files:
        if each.key and (each.key.backend, each.key.model) == (key.backend, key.model):
            changes.append(_changes(each.key, key, fields))
            if not changes[-1]:
                return each
    for each in files:
        if each.key is None:
            raise EnginesUnusable(key, f"in {each.path} is {UNREADABLE}")
    if changes:
        nearest = min(changes, key=len)
        raise EnginesUnusable(key, f"is stale: it was made for {' and '.join(nearest)}")
    return None


def list_engines() -> List[CachedEngines]:
    """Every set of engines in the cache, each checked against its checksum. It never raises."""
    return [_read(path)._replace(plans=()) for path in _files("")]


def engine_files(model: str, precision: str) -> List[Path]:
    """The files that were built for a model of this name, usable or not. None is opened."""
    return _files(_stem(model, precision))


def _stem(model: str, precision: str) -> str:
    return f"{re.sub(r'[^A-Za-z0-9-]', '_', model)[:64]}.{precision}."


def _files(stem: str) -> List[Path]:
    try:
        return sorted((cache_folder() / "engines").glob(f"{stem}*{_SUFFIX}"))
    except OSError:
        return []


def _read(path: Path) -> CachedEngines:
    line, _, body = (read_sealed(path) or b"").partition(b"\n")
    with suppress(OSError, ValueError, KeyError, TypeError):
        header = json.loads(line)
        if header["version"] == VERSION:
            ends = list(accumulate(header["sizes"]))
            plans = [body[start:end] for start, end in zip([0, *ends], ends)]
            key, speeds = EngineKey(**header["key"]), speeds_from(header["speeds"])
            return CachedEngines(path, key, plans, speeds, path.stat().st_mtime)
    return CachedEngines(path)


def _changes(old: EngineKey, new: EngineKey, fields: Sequence[str]) -> List[str]:
    wording = {
        "weights": "other weights",
        "scales": "other INT8 scales",
        "tensorrt": f"TensorRT {old.tensorrt} (this is {new.tensorrt})",
        "gpu": f"{old.gpu}, not {new.gpu}",
    }
    return [wording[field] for field in fields if getattr(old, field) != getattr(new, field)]
