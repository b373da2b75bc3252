"""The Olimex SHIELD-EKG-EMG, which sends OpenEEG's packet version 2."""

import struct
from typing import Optional

from edge.sources.boards.frames import Frame, FrameDecoder

_FIELDS = struct.Struct(">3xB6HB")
_FILLER = (0, *[512] * 6, 2)


class Olimex(FrameDecoder):
    """Six channels of 10 bits, with a counter and no checksum."""

    name = "olimex"
    bauds = (57600, 115200)
    # The maker's comments say 256, but the timer is set to 4 ms. 125 is olimex-ekg-emg's sketch.
    rates = (250, 125)
    channels = 6
    rails = (0, 1023)
    millivolts_per_count = 1.71e-3

    sync = b"\xa5\x5a\x02"
    frame_bytes = _FIELDS.size
    frames_to_lock = 2

    def parse(self, frame: bytes) -> Optional[Frame]:
        """Check the unused bits, which are all that can show damage."""
        fields = _FIELDS.unpack(frame)
        counter, *counts, switches = fields
        if max(counts) > 1023 or switches > 0x0F:
            return None
        if fields == _FILLER:  # olimex-ekg-emg's sketch sends a second of these after a reset
            return Frame(())
        return Frame((counts[self.channel],), counter, counts)
