"""The one place where a text file's bytes become lines."""

import codecs
from pathlib import Path
from typing import Iterator

from edge.errors import EdgeError

LINE_LIMIT = 64 << 10

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_lines(path: Path) -> Iterator[str]:
    """Yield each line with its end, which is always a line feed. The last line may have none."""
    try:
        with path.open("rb") as binary:
            encoding = _encoding(binary.read(64))
        with path.open(encoding=encoding, errors="replace") as text:
            for line in iter(lambda: text.readline(LINE_LIMIT + 1), ""):
                if len(line.rstrip("\n")) > LINE_LIMIT:
                    raise EdgeError(
                        f"{path} has a line longer than {LINE_LIMIT >> 10} KiB. "
                        "Save it as text with one row a line."
                    )
                yield line
    except OSError as error:
        raise EdgeError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for nulls, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if nulls.count(0) > len(nulls) / 2:
            return encoding
    return "utf-8-sig"
