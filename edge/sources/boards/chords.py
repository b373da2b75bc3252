"""Upside Down Labs' Chords firmware, on any of the boards that it runs on."""

import math
import re
import struct
from typing import Optional, Sequence

from edge.sources.boards.base import Command
from edge.sources.boards.frames import Frame, FrameDecoder

# Bits and samples a second, by the name that the firmware gives.
_MODELS = {
    name: facts
    for names, facts in (
        (b"UNO-R3 UNO-CLONE GENUINO-UNO NANO-CLASSIC NANO-CLONE", (10, 250)),
        (b"MEGA-2560-R3 MEGA-2560-CLONE", (10, 250)),
        (b"UNO-R4", (14, 500)),
        (b"GIGA-R1", (16, 500)),
        (b"RPI-PICO-RP2040 NPG-LITE NPG-LITE-3CH NPG-LITE-6CH", (12, 500)),
        (b"STM32F4-BLACK-PILL STM32G4-CORE-BOARD", (12, 500)),
    )
    for name in names.split()
}
_NAME = re.compile(rb"([A-Z0-9]{1,16}(?:-[A-Z0-9]{1,16}){1,4})\r?\n")
_SIZES = range(6, 38, 2)  # for 1 to 16 channels
_END = 0x01


class Chords(FrameDecoder):
    """The name gives the rails and the rate. The frames' spacing gives the channels."""

    name = "chords"
    bauds = (115200, 230400)
    rates: Sequence[float] = (250, 500)

    # The first line feed ends whatever other probes left. Firmware of 2024 answers after 1 s.
    probe = (Command(b"\nWHORU\n", 1.3),)
    greeting = _NAME
    stop = b"STOP\n"

    sync = b"\xc7\x7c"
    frame_bytes = 0
    frames_to_lock = 2

    def greet(self, reply: bytes) -> Sequence[Command]:
        """Look the name up."""
        for name in _NAME.findall(reply):
            if name in _MODELS:
                bits, rate = _MODELS[name]
                self.rails, self.rates = (0, 2**bits - 1), (rate,)
        return (Command(b"START\n", 0.0),)

    def size(self, head: bytes) -> int:
        """It takes three evenly spaced frames to learn the size."""
        if self.frame_bytes:
            return self.frame_bytes
        for size in _SIZES:
            if len(head) < 2 * size + 2:
                return 2 * size + 2
            if all(head[end - 1 : end + 2] == b"\x01" + self.sync for end in (size, 2 * size)):
                return size
        return 0

    def parse(self, frame: bytes) -> Optional[Frame]:
        """Check the trailer and the unused bits of the ECG's channel."""
        self.frame_bytes, self.channels = len(frame), (len(frame) - 4) // 2
        counts = struct.unpack_from(f">{self.channels}H", frame, 3)
        if self.rails and max(counts) > self.rails[1]:
            # An NPG Lite stretches its counts, so that an input on the rail reads a little beyond.
            top = self.rails[1]
            counts = tuple(min(each, top) if each < 1.25 * top else math.nan for each in counts)
        if frame[-1] != _END or math.isnan(counts[self.channel]):
            return None
        return Frame((counts[self.channel],), frame[2], counts)
