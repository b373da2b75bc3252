"""The monitor that nobody attends: its configuration file, and its wait for a board."""

import configparser
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import (
    Any,
    Callable,
    ContextManager,
    Dict,
    Iterable,
    Iterator,
    NamedTuple,
    Optional,
    Sequence,
)

from edge.errors import EdgeError, Stopped
from edge.outputs.watchdog import Watchdog
from edge.outputs.wording import printable
from edge.sources.base import Source

VERSION = "1"
LOGS = ("changes", "decisions", "json")

_SECTION = "service"
_QUOTES = {'"': '"', "'": "'", "\u201c": "\u201d", "\u2018": "\u2019"}  # each with its closing one
_LARGEST_FILE = 65536  # bytes
_RETRY = 2.0  # seconds


class Configuration(NamedTuple):
    """`options` are those of `monitor` that the file sets, still as text."""

    port: str
    log: str
    options: Dict[str, str]


def read_configuration(path: Path, options: Iterable[str]) -> Configuration:
    """Read the file. A key that is misspelt or given twice is refused, never passed over."""
    settings, keys = _settings(path), ("version", "port", "log", *options)
    _check_version(path, settings.pop("version", None))
    for key, value in settings.items():
        if key not in keys:
            raise EdgeError(f"{path} has the unknown key {key!r}. Choose from: {', '.join(keys)}.")
        if "\n" in value:
            raise EdgeError(f"{path} has an indented line after {key}. Remove the indent.")
        if not value:
            raise EdgeError(f"{path} gives {key} no value. Give it one, or remove the line.")
    if "port" not in settings:
        raise EdgeError(f"{path} names no port. Add a line like: port = /dev/ecg-board")
    port, log = settings.pop("port"), settings.pop("log", "changes").lower()
    if log not in LOGS:
        raise EdgeError(f"{path} sets log to {log!r}. Choose from: {', '.join(LOGS)}.")
    return Configuration(port, log, settings)


def _check_version(path: Path, version: Optional[str]) -> None:
    if version == VERSION:
        return
    found = "no version" if version is None else f"version {printable(version)}"
    is_later = version is not None and version.isdecimal() and int(version[:9]) > int(VERSION)
    remedy = "Upgrade ecg-edge, or check the settings and write" if is_later else "Write"
    raise EdgeError(
        f"{path} has {found}, and this ecg-edge reads version {VERSION}. "
        f"{remedy}: version = {VERSION}"
    )


def _unquoted(path: Path, key: str, value: str) -> str:
    """Quotes around a value are no part of it. Left on, they would end up in a folder's name."""
    closing = _QUOTES.get(value[:1])
    if closing is None or "\n" in value:
        return value
    if len(value) < 2 or not value.endswith(closing) or closing in value[1:-1]:
        raise EdgeError(
            f"{path} has quotes that do not enclose the whole value of {key}. Remove them. "
            "A # after a space begins a comment, even between quotes."
        )
    return value[1:-1]


def _settings(path: Path) -> Dict[str, str]:
    parser = configparser.ConfigParser(
        delimiters=("=",), inline_comment_prefixes=("#",), interpolation=None, default_section=""
    )
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
        if len(content) > _LARGEST_FILE:
            raise EdgeError(f"{path} is too large to be a configuration. Check the path.")
        parser.read_string("\n".join(content.decode("utf-8-sig").splitlines()), path.name)
    except OSError as error:
        raise EdgeError(
            f"Cannot read {path}: {error.strerror}. docs/jetson.md shows what it should hold."
        ) from error
    except UnicodeDecodeError as error:
        raise EdgeError(f"{path} is not UTF-8 text. Save it as that.") from error
    except configparser.Error as error:
        raise EdgeError(
            f"{path} is malformed ({' '.join(str(error).split())}). "
            f"Write [{_SECTION}], then each 'key = value' once."
        ) from error
    if parser.sections() != [_SECTION]:
        raise EdgeError(f"{path} must have one section, [{_SECTION}]. Put every key under that.")
    return {key: _unquoted(path, key, value) for key, value in parser[_SECTION].items()}


@contextmanager
def wait_for_board(
    open_board: Callable[..., ContextManager[Sequence[Source]]],
    watchdog: Watchdog,
    inform: Callable[[str], None],
    stop: threading.Event,
    **options: Any,
) -> Iterator[Sequence[Source]]:
    """Try `open_board` until it works. A later failure is raised, for systemd to start afresh."""
    watchdog.ready()
    last_message = None
    while not stop.is_set():
        watchdog.feed()
        with ExitStack() as stack:
            try:
                sources = stack.enter_context(open_board(stop=stop, **options))
            except EdgeError as error:
                message = f"Waiting for a board. {error}"
                watchdog.show(message)
                if message != last_message:
                    last_message = message
                    inform(message)
            else:
                yield sources
                return
        stop.wait(_RETRY)
    raise Stopped
