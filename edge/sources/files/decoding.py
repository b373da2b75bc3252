"""The one place where a text file's bytes become lines."""

import codecs
import io
import re
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Iterator, List

from edge.errors import EdgeError

LINE_LIMIT = 64 << 10

# No larger than the limit, so that only a line which spans two reads can break it.
_READ_SIZE = LINE_LIMIT
# Digits are the same in every code page, and of a name only the micro sign matters.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19\x1c-\x1f]")
_UNWRITTEN = "\0" * 64  # a logger that lost power leaves the rest of its file as zeros


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Turn the system's refusal to read into a message that names the file."""
    try:
        yield
    except OSError as error:
        remedy = "permissions" if isinstance(error, PermissionError) else "path"
        raise EdgeError(f"Cannot read {name}: {error.strerror}. Check its {remedy}.") from error


def read_blocks(name: object, file: BinaryIO, start: bytes) -> Iterator[str]:
    """Yield runs of whole lines, each ended by a line feed, then the last line if it has no end.

    `start` is what has been read from `file` already: enough to tell the encoding, and no more
    than `LINE_LIMIT`.
    """
    characters = codecs.getincrementaldecoder(_encoding(start))("replace")
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    data, partial, begun = start, "", False
    while True:
        # A mark may also stand in the middle of files that were joined, and DOS ends with Ctrl-Z.
        text = partial + decoder.decode(data, not data).replace("\ufeff", "").replace("\x1a", "")
        end = text.rfind("\n") + 1
        if (text.find("\n") if end else len(text)) > LINE_LIMIT:
            if begun and not end and text.endswith(_UNWRITTEN):
                partial = text
                break
            raise EdgeError(
                f"{name} has a line longer than {LINE_LIMIT >> 10} KiB. "
                "Save it as text with one sample a line."
            )
        partial = text[end:]
        if end:
            begun = True
            yield text[:end]
        if not data:
            break
        with reading(name):
            data = file.read1(_READ_SIZE)  # type: ignore[attr-defined]
    if partial:
        yield partial


def decoded(data: bytes) -> str:
    """A whole text or its beginning, with line feeds for line ends and no limit to a line."""
    text = data.decode(_encoding(data[:LINE_LIMIT]), "replace")
    return text.replace("\ufeff", "").replace("\x1a", "").replace("\r\n", "\n").replace("\r", "\n")


def is_binary(start: bytes) -> bool:
    """Whether a file's first bytes are no text, even with some noise on the line."""
    text = decoded(start).rstrip("\0") or "\0" * len(start)
    has_controls = len(_CONTROL.findall(start)) > len(start) / 100
    return has_controls and 5 * len(re.findall(r"[^\d\t\n -~]", text)) > len(text)


def read_lines(path: Path) -> Iterator[str]:
    """Yield each line, without its end."""
    with reading(path), path.open("rb") as file:
        for block in read_blocks(path, file, file.read(LINE_LIMIT)):
            yield from lines_of(block)


def lines_of(block: str) -> List[str]:
    """The lines of a block. `str.splitlines` would also break at bytes that noise produces."""
    return (block[:-1] if block.endswith("\n") else block).split("\n")


def _encoding(start: bytes) -> str:
    from charset_normalizer import from_bytes

    # It must not end within a character, nor in what a logger never wrote.
    whole = start[: (len(start.rstrip(b"\0")) + 3) // 4 * 4].rstrip(bytes(range(128, 256)))
    found = from_bytes(whole, threshold=100, cp_isolation=_ENCODINGS, preemptive_behaviour=False)
    best = getattr(found.best(), "encoding", "utf_8")
    # The library would rather see odd letters than many minus signs.
    is_utf_8 = any(each.encoding == "utf_8" for each in found)
    return "utf_8" if is_utf_8 and not best.startswith("utf") else best
