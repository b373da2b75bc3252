"""The OpenBCI Cyton, through its USB dongle."""

import re
from typing import Optional, Sequence

from edge.errors import EdgeError
from edge.sources.boards.base import Command, signed_rails
from edge.sources.boards.frames import Frame, FrameDecoder

_DONE = b"$$$"


class Cyton(FrameDecoder):
    """Eight channels of 24 bits. Its first and last bytes occur in data too."""

    name = "cyton"
    rates: Sequence[float] = (250,)
    channels = 8
    rails = signed_rails(24)
    millivolts_per_count = 4500 / 24 / (2**23 - 1)

    probe = (Command(b"v", 1.5),)
    greeting = re.compile(rb"\$\$\$|Failure: Comm")
    stop = b"s"

    sync = b"\xa0"
    frame_bytes = 33
    frames_to_lock = 3

    _has_daisy = False

    def greet(self, reply: bytes) -> Sequence[Command]:
        """Restore the defaults, then part the channels from SRB2, as two electrodes need."""
        if b"Failure" in reply:
            raise EdgeError(
                "The Cyton's dongle answers, but cannot reach the board. "
                "Switch the board to PC, and check its battery."
            )
        if b"On Daisy" in reply:
            self._has_daisy, self.rates, self.counter_period = True, (125,), 128
        numbers = (self.channel + 1, *(each for each in self.further_channels if each <= 8))
        return (
            Command(b"d", 1.0, _DONE),
            *(Command(b"x%d060100X" % number, 1.0, _DONE) for number in numbers),
            Command(b"b", 0.0),
        )

    def parse(self, frame: bytes) -> Optional[Frame]:
        """Any of the sixteen trailers will do: they differ only in the auxiliary bytes."""
        if frame[-1] >> 4 != 0xC:
            return None
        counter = frame[1]
        if self._has_daisy:
            counter, from_main_board = divmod(counter, 2)
            if not from_main_board:
                return Frame(())
        counts = [int.from_bytes(frame[at : at + 3], "big", signed=True) for at in range(2, 26, 3)]
        return Frame((counts[self.channel],), counter, counts)
