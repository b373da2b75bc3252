"""The NeuroSky BMD101, which speaks ThinkGear."""

import math
from typing import List, Optional

from edge.sources.boards.base import signed_rails
from edge.sources.boards.frames import Frame, FrameDecoder

_LONGEST_PAYLOAD = 169
_EXTENDED = 0x55
_CONTACT = 0x02
_ECG = 0x80
_SAMPLE_HEADER = b"\xaa\xaa\x04\x80\x02"


class Bmd101(FrameDecoder):
    """A frame holds rows: a sample or, once a second, the state of the contact."""

    name = "bmd101"
    senses_contact = True
    bauds = (57600,)
    rates = (512,)
    rails = signed_rails(16)

    sync = b"\xaa\xaa"

    _on_skin = True

    def size(self, head: bytes) -> int:
        """A third `AA` is too long a length, so the search slides past it."""
        if len(head) < 3:
            return 3
        size = head[2] + 4
        # A damaged length must not make the good frames within its reach wait.
        return 0 if head[2] > _LONGEST_PAYLOAD or _SAMPLE_HEADER in head[1:size] else size

    def parse(self, frame: bytes) -> Optional[Frame]:
        """Check the sum, and walk the rows."""
        rows = frame[3:-1]
        if ~sum(rows) & 0xFF != frame[-1]:
            return None
        values: List[float] = []
        while rows:
            row = rows.lstrip(bytes([_EXTENDED]))
            if len(row) < 2:
                return None
            start, length = (2, row[1]) if row[0] >= 0x80 else (1, 1)
            value = row[start : start + length]
            if len(value) < length:
                return None
            code = row[0] if len(row) == len(rows) else None  # extended codes mean other things
            if code == _CONTACT:
                self._on_skin = value != b"\x00"
            elif code == _ECG and length == 2:
                count = int.from_bytes(value, "big", signed=True)
                values.append(count if self._on_skin else math.nan)
            rows = row[start + length :]
        return Frame(values)
