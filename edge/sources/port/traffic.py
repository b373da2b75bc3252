"""What a port sends before a board is recognised: noise, start-up text, or a stream."""

import math
import re
from typing import NamedTuple, Optional

from edge.sources.boards.text_lines import WAITING, parse_line

NOISE_PER_ARRIVAL = 11  # bytes at least: read much too slowly, a whole line may be one byte

_STREAMING = 150  # bytes a second, which is more than a sketch sends while it waits
_BYTES_PER_LINE = 4  # what a line of text counts for, since the lines of a waiting sketch are long
_TAIL = 128  # bytes
_TEXT = re.compile(rb"[\t\n\r -~]*")
_PROGRESS_MARKS = re.compile(rb"(?:\A|[.*#_-]{2})[.*#_\s-]+\Z")


class Text(NamedTuple):
    """A line that could be read, with when and at which baud rate."""

    line: str
    time: float
    baud: int


class Traffic:
    """Follows the bytes of a search."""

    def __init__(self) -> None:
        self.streaming_for = 0.0  # seconds for which they have come as densely as samples do
        self.ends_in_text = False  # which is readable only at the right baud rate
        self.last_text: Optional[Text] = None
        self._since, self._load = math.nan, 0.0
        self._baud, self._tail = 0, b""

    def add(self, now: float, data: bytes, baud: int) -> None:
        """Note bytes that came at `now`."""
        self._tail = ((self._tail if baud == self._baud else b"") + data)[-_TAIL:]
        self._baud = baud
        self.ends_in_text = _ends_in_text(self._tail)
        if self.ends_in_text:
            line = self._tail.strip().rpartition(b"\n")[2].decode(errors="replace")
            self.last_text = Text(line, now, baud)

        if math.isnan(self._since):
            self._since = now
        if not _TEXT.fullmatch(data):
            self._load += max(len(data), NOISE_PER_ARRIVAL)
        elif data.strip(b". \r\n") and not WAITING.search(data.decode()):
            self._load += _BYTES_PER_LINE * max(data.count(b"\n"), len(data) / 32)
        elapsed = now - self._since
        if elapsed >= 1:
            is_streaming = self._load >= _STREAMING * elapsed
            self.streaming_for = self.streaming_for + elapsed if is_streaming else 0.0
            self._since, self._load = now, 0.0


def _ends_in_text(data: bytes) -> bool:
    """Whether the bytes end in a line of a banner, or in the dots of a sketch that waits."""
    *lines, rest = data.split(b"\n")
    last = next((line for line in reversed(lines) if line.strip()), b"")
    is_banner = len(last.strip()) >= 4 and parse_line(last) and _TEXT.fullmatch(rest)
    return bool(is_banner or _PROGRESS_MARKS.search(data))
