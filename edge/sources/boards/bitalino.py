"""The BITalino (r)evolution, asked for one channel at 1000 Hz."""

import re
from typing import Optional, Sequence

from edge.sources.boards.base import Command
from edge.sources.boards.frames import Frame, FrameDecoder

_PAUSE = 0.1  # seconds between bytes, as the maker's client leaves
_STOP = b"\xff"  # the other stop command, 00, would set the battery threshold of an idle board
_VERSION = b"\x07"
_RATE_1000 = b"\xc3"


def _remainder(value: int) -> int:
    for bit in range(11, 3, -1):
        if value >> bit & 1:
            value ^= 0x13 << bit - 4
    return value


_REMAINDERS = bytes(map(_remainder, range(1 << 12)))


def crc4(frame: bytes) -> int:
    """The remainder by x^4 + x + 1, with the last four bits, where it is kept, read as zero."""
    crc = 0
    for byte in frame[:-1]:
        crc = _REMAINDERS[crc << 8 | byte]
    return _REMAINDERS[crc << 8 | frame[-1] & 0xF0]


class Bitalino(FrameDecoder):
    """There is no sync byte, and one random window in 16 passes the CRC."""

    name = "bitalino"
    rates = (1000,)
    channels = 6
    usual_channel = 2
    rails = (0, 1023)
    millivolts_per_count = 3.3 / 1.1 / 1024

    probe = (Command(_STOP, _PAUSE), Command(_VERSION, 0.6))
    greeting = re.compile(rb"BITalino[^\n]{0,32}\n")
    stop = _STOP

    frame_bytes = 3
    counter_period = 16
    frames_to_lock = 3

    def greet(self, reply: bytes) -> Sequence[Command]:
        """Stop first, since a probe meant for another board may have read as a start."""
        start = bytes([1 << self.channel + 2 | 1])
        return [Command(data, _PAUSE) for data in (_STOP, _RATE_1000, start)]

    def parse(self, frame: bytes) -> Optional[Frame]:
        """From the top of a little-endian word: counter, CRC, four digital pins, the sample."""
        if crc4(frame) != frame[2] & 0x0F:
            return None
        return Frame(((frame[1] & 0x0F) << 6 | frame[0] >> 2,), frame[2] >> 4)
