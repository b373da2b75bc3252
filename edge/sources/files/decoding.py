"""The one place where a text file's bytes become lines."""

import codecs
import io
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Iterator, List, Tuple

from edge.errors import EdgeError

LINE_LIMIT = 64 << 10

# No larger than the limit, so that only a line which spans two reads can break it.
_READ_SIZE = LINE_LIMIT
# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_UNWRITTEN = "\0" * 64  # a logger that lost power leaves the rest of its file as zeros


def _as_windows_text(error: Any) -> Tuple[str, int]:
    # Digits are the same in every code page, so a wrong one can only garble a column's name.
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("edge-cp1252", _as_windows_text)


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
    encoding = _encoding(start[:256])
    characters = codecs.getincrementaldecoder(encoding)(
        "edge-cp1252" if encoding == "utf-8" else "ignore"
    )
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
    encoding = _encoding(data[:256])
    text = data.decode(encoding, "edge-cp1252" if encoding == "utf-8" else "ignore")
    return text.replace("\ufeff", "").replace("\x1a", "").replace("\r\n", "\n").replace("\r", "\n")


def read_lines(path: Path) -> Iterator[str]:
    """Yield each line, without its end."""
    with reading(path), path.open("rb") as file:
        for block in read_blocks(path, file, file.read(64)):
            yield from lines_of(block)


def lines_of(block: str) -> List[str]:
    """The lines of a block. `str.splitlines` would also break at bytes that noise produces."""
    return (block[:-1] if block.endswith("\n") else block).split("\n")


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    odd, even = start[1::2].count(0), start[::2].count(0)
    if abs(odd - even) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
