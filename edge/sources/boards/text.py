"""The `text` board: an Arduino that prints one sample a line, or `!` for lead-off."""

import math
import re
from typing import List, NamedTuple, Optional, Tuple

import numpy as np

from edge.sources.boards.base import Decoder, Readings

_LINE_LIMIT = 64 << 10
_LINES_TO_ADOPT = 32

# Arduino's Serial Plotter allows several values a line, each with a label: `ECG: 512`, `>ecg:512`.
_PART = re.compile(
    rb"(?:>?([A-Za-z_]\w{0,31})[ \t]*:[ \t]*)?([-+]?[0-9]{1,13}(?:\.[0-9]{1,20})?)(?:[ \t,;]+|\Z)"
)
_ECG_LABEL = re.compile(rb"(raw_?)?e[ck]g(_?raw|[0-9])?", re.IGNORECASE)

# An AD8232 on a 5 V converter of 10 bits, then the full scales of 10, 12, 14 and 16 bits.
_TOP_RAILS = (675, 1023, 4095, 16383, 65535)


class _Row(NamedTuple):
    labels: Tuple[Optional[bytes], ...]
    values: Tuple[float, ...]
    wire_bytes: int


class TextDecoder(Decoder):
    """Lines that are no sample, or not laid out as the others are, are counted and skipped."""

    name = "text"
    bauds = (9600, 115200)
    damage_message = "Lines skipped as not samples: {damaged}."

    def __init__(self, channel: Optional[int] = None) -> None:
        super().__init__(channel)
        self._partial = b""
        self._skipped_bytes = 0
        # The port opened somewhere in a line, and the `37` of a `337` looks like a sample.
        self._in_broken_line = True
        self._labels: Optional[Tuple[Optional[bytes], ...]] = None
        self._unlike: List[_Row] = []  # a run of rows in another layout
        self._lowest, self._highest = math.inf, -math.inf
        self._fractions = False

    def feed(self, data: bytes) -> Readings:
        """Decode the lines that `data` completes."""
        *lines, self._partial = (self._partial + data).split(b"\n")
        samples: List[Tuple[float, int]] = []
        for line in lines:
            if self._in_broken_line:
                self._in_broken_line = False
            elif len(line) > _LINE_LIMIT:
                self.damaged += 1
            else:
                samples += self._read(line)
        if len(self._partial) > _LINE_LIMIT:
            self.damaged += not self._in_broken_line
            self._partial, self._in_broken_line = b"", True
        self._find_rails([value for value, _ in samples if not math.isnan(value)])
        values, wire_bytes = np.array(samples, float).reshape(-1, 2).T
        return Readings(values, (), wire_bytes)

    def _read(self, line: bytes) -> List[Tuple[float, int]]:
        text = line.strip()
        self._skipped_bytes += len(line) + 1
        parts = _split(text)
        if not parts and not text.startswith(b"!"):
            self.damaged += bool(text)
            return []
        self.accepted += len(line) + 1
        wire_bytes, self._skipped_bytes = self._skipped_bytes, 0
        if not parts:
            return [(math.nan, wire_bytes)]
        labels, values = zip(*parts)
        rows = self._in_layout(_Row(labels, values, wire_bytes))
        return [(row.values[self.channel], row.wire_bytes) for row in rows]

    def _in_layout(self, row: _Row) -> List[_Row]:
        """The rows to pass on. A new layout must first last a while, unless it is plain to see."""
        if self._unlike and row.labels != self._unlike[0].labels:
            self._unlike = []
        if row.labels == self._labels:
            return [row]
        self._unlike.append(row)
        first = self._labels is None and len(row.labels) == 1
        named = _ecg_column(row.labels) is not None and _ecg_column(self._labels or ()) is None
        if not (first or named or len(self._unlike) == _LINES_TO_ADOPT):
            self.damaged += 1
            self._skipped_bytes += row.wire_bytes * (self._labels is not None)
            return []
        rows, self._unlike = self._unlike, []
        self.damaged -= len(rows) - 1
        self._labels, self.channels = row.labels, len(row.labels)
        column = _ecg_column(row.labels)
        self.usual_channel = 1 + (_starts_with_time(rows) if column is None else column)
        return rows

    def _find_rails(self, values: List[float]) -> None:
        """The sketch does not say what converter it reads, but the range of its counts does."""
        if not values:
            return
        self._lowest = min(self._lowest, *values)
        self._highest = max(self._highest, *values)
        self._fractions = self._fractions or any(value % 1 for value in values)
        tops = [top for top in _TOP_RAILS if self._highest <= 1.01 * top]
        are_counts = tops and self._lowest >= 0 and not self._fractions
        self.rails = (0, tops[0]) if are_counts else None


def _split(text: bytes) -> List[Tuple[Optional[bytes], float]]:
    """The line's (label, value) parts, or none if anything else is in it."""
    parts, position = [], 0
    while position < len(text):
        part = _PART.match(text, position)
        if part is None:
            return []
        parts.append((part.group(1), float(part.group(2))))
        position = part.end()
    return parts


def _ecg_column(labels: Tuple[Optional[bytes], ...]) -> Optional[int]:
    return next((i for i, label in enumerate(labels) if _ECG_LABEL.fullmatch(label or b"")), None)


def _starts_with_time(rows: List[_Row]) -> bool:
    """Whether the first column never falls, as `millis()` or a sample number does."""
    times = [row.values[0] for row in rows]
    return times[0] < times[-1] and times == sorted(times)


def encode_text(counts: np.ndarray) -> bytes:
    """What the board sends for some converter counts. NaN is lead-off."""
    return b"".join(b"!\r\n" if math.isnan(count) else b"%d\r\n" % count for count in counts)
