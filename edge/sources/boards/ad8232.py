"""An AD8232 behind this project's own Arduino sketch, which is in jetson/ad8232."""

import binascii
import math
import struct
from typing import Optional, Tuple

from edge.sources.boards.frames import Frame, FrameDecoder

_FIELDS = struct.Struct(">3xBHH")
_LEAD_OFF = 0x8000
_REFERENCE_3V3 = 0x4000
_GAIN = 1100
_SUPPLY = 3300  # millivolts


class Ad8232(FrameDecoder):
    """`AD 82`, version 1, a counter, two flags over a 10-bit count, and a CRC-16/XMODEM."""

    name = "ad8232"
    senses_contact = True
    bauds = (115200, 38400)
    rates = (250,)
    rails: Tuple[float, float] = (0, 675)
    millivolts_per_count = 5000 / 1024 / _GAIN

    sync = b"\xad\x82\x01"
    frame_bytes = _FIELDS.size

    def parse(self, frame: bytes) -> Optional[Frame]:
        """The amplifier clips at its own supply, well short of a 5 V converter's top."""
        counter, word, crc = _FIELDS.unpack(frame)
        if binascii.crc_hqx(frame[:-2], 0) != crc:
            return None
        if word & _REFERENCE_3V3:
            self.rails, self.millivolts_per_count = (0, 1023), _SUPPLY / 1024 / _GAIN
        return Frame((math.nan if word & _LEAD_OFF else word & 0x3FF,), counter)
