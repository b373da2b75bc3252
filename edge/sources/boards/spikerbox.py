"""The Backyard Brains Heart and Brain SpikerBox."""

import re
from typing import Optional

import numpy as np

from edge.sources.boards.base import Decoder, Readings

_OPEN, _CLOSE = b"\xff\xff\x01\x01\x80\xff", b"\xff\xff\x01\x01\x81\xff"
_LONGEST_MESSAGE = 64
_LOCK = re.compile(rb"(?:[\x80-\x87][\x00-\x7f]){4}")


class SpikerBox(Decoder):
    """Two bytes a sample, and only the first has its top bit set. It is too fast for a loop."""

    name = "spikerbox"
    bauds = (222222,)  # what the board's clock makes of the 230400 that its sketch asks for
    rates = (10050,)
    rails = (0, 1023)
    is_easily_imitated = True

    def __init__(self, channel: Optional[int] = None) -> None:
        super().__init__(channel)
        self._undecided = b""  # may be the start of a message
        self._unpaired = b""
        self._skipped = 0
        self._locked = False

    def feed(self, data: bytes) -> Readings:
        """Decode the samples that `data` completes."""
        data = self._unpaired + self._without_messages(data)
        if not self._locked:
            lock = _LOCK.search(data)
            if lock is None:
                self._unpaired = data[-7:]
                return Readings(np.empty(0))
            self._locked, data = True, data[lock.start() :]
        wire = np.frombuffer(data, np.uint8)
        starts = np.flatnonzero((wire[:-1] >> 3 == 0x10) & (wire[1:] < 0x80))
        skipped = np.diff(np.concatenate(([-2 - self._skipped], starts))) - 2
        losses = [(int(index), int(skipped[index] + 1) // 2) for index in np.flatnonzero(skipped)]
        rest = data[starts[-1] + 2 :] if len(starts) else data
        self._skipped = (0 if len(starts) else self._skipped) + len(rest[:-1])
        self._unpaired = rest[-1:]
        self.accepted += 2 * len(starts)
        self.damaged += len(losses)
        return Readings((wire[starts] & 7) * 128.0 + wire[starts + 1], losses)

    def _without_messages(self, data: bytes) -> bytes:
        """The board answers commands in the stream, even between the two bytes of a sample."""
        data, kept, position = self._undecided + data, [], 0
        while True:
            start = data.find(_OPEN, position)
            if start < 0:
                cut = range(max(len(data) - len(_OPEN), position), len(data) + 1)
                start = next(index for index in cut if _OPEN.startswith(data[index:]))
                break
            end = data.find(_CLOSE, start + len(_OPEN), start + _LONGEST_MESSAGE)
            if end < 0 and len(data) < start + _LONGEST_MESSAGE:
                break
            kept.append(data[position:start])
            position = end + len(_CLOSE) if end >= 0 else start + len(_OPEN)
        self._undecided = data[start:]
        return b"".join([*kept, data[position:start]])
