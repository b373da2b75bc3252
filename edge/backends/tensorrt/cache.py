"""The engines that passed the parity check, and whatever else is compiled on this machine.

All levels of a model share one file, so that a set is replaced whole or not at all. It is a sealed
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

VERSION = 2  # a file of another version is rebuilt
_SUFFIX = ".engines"


class EngineKey(NamedTuple):
    """All that an engine is bound to."""

    model: str  # its name
    precision: str
    weights: str  # a hash of the networks, and so of their shapes
    scales: str  # a hash of the INT8 scales, or empty
    largest_batch: int
    tensorrt: str
    gpu: str


class CachedEngines(NamedTuple):
    """One file of the cache. Its key is None if it is damaged or of another format version."""

    path: Path
    size: int
    key: Optional[EngineKey]
    plans: Sequence[bytes] = ()
    speeds: Optional[Speeds] = None


class EnginesUnusable(EdgeError):
    """Engines are absent, stale or damaged. `reason` says which, and a build mends it."""

    def __init__(self, key: EngineKey, fault: str) -> None:
        self.reason = f"The {key.precision} engines of {key.model} {fault}."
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
    return cache_folder() / "logs" / f"{_stem(key.model, key.precision)}log"


def install_engines(
    key: EngineKey, plans: Sequence[bytes], speeds: Optional[Speeds] = None
) -> Path:
    """Store the plans, and how they compared with the CPU."""
    header = {"version": VERSION, "key": key._asdict(), "sizes": [len(plan) for plan in plans]}
    header["speeds"] = speeds.entry() if speeds else None
    write_sealed(engine_path(key), b"".join([json.dumps(header).encode("ascii"), b"\n", *plans]))
    return engine_path(key)


def load_engines(key: EngineKey) -> Sequence[bytes]:
    """The plans. Raises EnginesUnusable, with the reason, if there are none to trust."""
    paths = engine_files(key.model, key.precision)
    if engine_path(key) in paths:
        found = _read(engine_path(key))
        if found.key != key:
            raise EnginesUnusable(
                key, f"in {found.path} are damaged, unreadable or of another ecg-edge"
            )
        return found.plans
    changes = [_changes(old, key) for old in (_read(path).key for path in paths) if old]
    nearest = min(filter(None, changes), key=len, default=None)
    if nearest is None:
        raise EnginesUnusable(key, "have not been built")
    raise EnginesUnusable(key, f"are stale: they were built for {' and '.join(nearest)}")


def stored_speeds(model: str, precision: str, weights: str, gpu: str) -> Optional[Speeds]:
    """The timings of the newest engines for these weights and this GPU. TensorRT is not asked."""
    found = []
    for each in map(_read, engine_files(model, precision)):
        if each.key and (each.key.weights, each.key.gpu) == (weights, gpu):
            with suppress(OSError):
                found.append((each.path.stat().st_mtime, each.speeds))
    return max(found, key=lambda each: each[0])[1] if found else None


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
    size = 0
    line, _, body = (read_sealed(path) or b"").partition(b"\n")
    try:
        size = path.stat().st_size
        header = json.loads(line)
        if header["version"] != VERSION:
            return CachedEngines(path, size, None)
        ends = list(accumulate(header["sizes"]))
        plans = [body[start:end] for start, end in zip([0, *ends], ends)]
        speeds = speeds_from(header["speeds"]) if header.get("speeds") else None
        return CachedEngines(path, size, EngineKey(**header["key"]), plans, speeds)
    except (OSError, ValueError, KeyError, TypeError):
        return CachedEngines(path, size, None)


def _changes(old: EngineKey, new: EngineKey) -> List[str]:
    wording = {
        "weights": "other weights",
        "scales": "other INT8 scales",
        "largest_batch": f"batches of up to {old.largest_batch} (not {new.largest_batch})",
        "tensorrt": f"TensorRT {old.tensorrt} (this is {new.tensorrt})",
        "gpu": f"{old.gpu}, not {new.gpu}",
    }
    return [text for field, text in wording.items() if getattr(old, field) != getattr(new, field)]
