"""What each board's firmware sends and answers. It shares facts with the decoders, not code."""

import binascii
import math
import struct
from abc import ABC, abstractmethod
from typing import Dict, List, Optional, Tuple, Type

import numpy as np

from edge.sources.boards.bitalino import crc4
from edge.sources.boards.registry import BOARDS
from edge.sources.boards.text import encode_text


class Firmware(ABC):
    """A board just after its reset. The signal is on its usual channel."""

    name: str
    banner = b""
    streaming = True
    # For boards whose decoder cannot know them.
    rails: Tuple[float, float] = (0, 1023)
    millivolts_per_count = 2.93e-3  # an AD8232 on a 10-bit converter with a 3.3 V reference

    def __init__(self) -> None:
        board = BOARDS[self.name]
        self.rate: Optional[float] = board.rates[0] if board.rates else None
        self.rails = board.rails or self.rails
        self.millivolts_per_count = board.millivolts_per_count or self.millivolts_per_count
        self._sent = 0

    def counts(self, millivolts: np.ndarray) -> np.ndarray:
        """What the converter reads, rails included. NaN is lead-off."""
        rest = math.ceil(sum(self.rails) / 2)
        return np.round(rest + millivolts / self.millivolts_per_count).clip(*self.rails)

    def encode(self, counts: np.ndarray) -> bytes:
        """The next frames. With a lead off, a board that cannot say so goes to its rail."""
        frames = []
        for count in counts.tolist():
            off = math.isnan(count)
            frames.append(self._frame(int(self.rails[1] if off else count), off))
            self._sent += 1
        return b"".join(frames)

    def answer(self, data: bytes) -> bytes:
        """Obey the host's bytes, and return the reply."""
        return b""

    @abstractmethod
    def _frame(self, count: int, lead_off: bool) -> bytes: ...


class _Text(Firmware):
    name = "text"
    banner = b"\r\n"  # a reader drops its first line

    def _frame(self, count: int, lead_off: bool) -> bytes:
        return encode_text(np.array([math.nan if lead_off else count]))


class _Ad8232(Firmware):
    name = "ad8232"

    def _frame(self, count: int, lead_off: bool) -> bytes:
        body = b"\xad\x82\x01" + struct.pack(">BH", self._sent % 256, lead_off << 15 | count)
        return body + struct.pack(">H", binascii.crc_hqx(body, 0))


class _Olimex(Firmware):
    name = "olimex"

    def _frame(self, count: int, lead_off: bool) -> bytes:
        return b"\xa5\x5a\x02" + struct.pack(">B6HB", self._sent % 256, count, *[512] * 5, 1)


_RESPIRATION = 1000


def _open_view(payload: bytes) -> bytes:
    return b"\x0a\xfa" + struct.pack("<HB", len(payload), 2) + payload + b"\x00\x0b"


class _Ads1292r(Firmware):
    name = "ads1292r"
    banner = b"Initiliziation is done\r\n"  # as the maker spells it

    def _frame(self, count: int, lead_off: bool) -> bytes:
        return _open_view(bytes(9) if lead_off else struct.pack("<2h5x", count, _RESPIRATION))


class _Max30003(Firmware):
    name = "max30003"

    def _frame(self, count: int, lead_off: bool) -> bytes:
        return _open_view(struct.pack("<i8x", count << 6 | 7))  # the tags of a plain sample


class _Ads1293(Firmware):
    name = "ads1293"

    def _frame(self, count: int, lead_off: bool) -> bytes:
        leads = [code - (code >> 23 << 24) for code in (count, 2**22, 2**22)]  # sign-extended
        return _open_view(struct.pack("<3i", *leads))


class _HealthyPi4(Firmware):
    name = "healthypi4"

    def _frame(self, count: int, lead_off: bool) -> bytes:
        return _open_view(struct.pack("<h15x3B", 0 if lead_off else count, 80, 120, lead_off))


class _HealthyPi5(Firmware):
    name = "healthypi5"
    millivolts_per_count = 0.0954e-3

    def _frame(self, count: int, lead_off: bool) -> bytes:
        return _open_view(struct.pack("<i18x", count))


class _Bitalino(Firmware):
    name = "bitalino"
    streaming = False

    def __init__(self) -> None:
        super().__init__()
        self._channels: List[int] = []

    def answer(self, data: bytes) -> bytes:
        reply = b""
        for byte in data:
            if self.streaming:
                self.streaming = byte not in (0x00, 0xFF)
            elif byte == 0x07:
                reply += b"BITalino_v5.2\n"
            elif byte & 3 in (1, 2) and byte >> 2:
                self._channels = [channel for channel in range(6) if byte >> channel + 2 & 1]
                self.streaming, self._sent = True, 0
        return reply

    def _frame(self, count: int, lead_off: bool) -> bytes:
        word, bits = self._sent % 16 << 8, 12
        for position, channel in enumerate(self._channels):
            width = 10 if position < 4 else 6
            word = word << width | (count if channel == 1 else 512) >> 10 - width
            bits += width
        frame = (word << -bits % 8).to_bytes(math.ceil(bits / 8), "little")
        return frame[:-1] + bytes([frame[-1] | crc4(frame)])


class _Cyton(Firmware):
    name = "cyton"
    streaming = False

    _OFFSET = 20.0  # millivolts: its inputs are coupled directly
    _GREETING = (
        b"OpenBCI V3 8-16 channel\nOn Board ADS1299 Device ID: 0x3E\n"
        b"LIS3DH Device ID: 0x33\nFirmware: v3.1.2\n$$$"
    )
    _setting = b""

    def counts(self, millivolts: np.ndarray) -> np.ndarray:
        return super().counts(millivolts + self._OFFSET)

    def answer(self, data: bytes) -> bytes:
        return b"".join(self._obey(bytes([byte])) for byte in data)

    def _obey(self, letter: bytes) -> bytes:
        reply = b""
        if self._setting or letter == b"x":
            self._setting += letter
            if len(self._setting) == len(b"x1060110X"):
                reply, self._setting = b"Success: Channel set for %c$$$" % self._setting[1], b""
        elif letter in b"bsv":
            self.streaming, self._sent = letter == b"b", 0
            reply = self._GREETING if letter == b"v" else b""
        elif letter == b"d":
            reply = b"updating channel settings to default$$$"
        return b"" if self.streaming else reply

    def _frame(self, count: int, lead_off: bool) -> bytes:
        sample = count.to_bytes(3, "big", signed=True)
        return bytes([0xA0, self._sent % 256]) + sample + bytes(27) + b"\xc0"


class _Bmd101(Firmware):
    name = "bmd101"
    millivolts_per_count = 0.143e-3

    _OTHER_ROWS = bytes.fromhex("03 48 84 05 00 00 00 00 00 08 00 85 03 00 00 00")
    _was_off = False

    def _frame(self, count: int, lead_off: bool) -> bytes:
        payloads = [b"\x80\x02" + struct.pack(">h", count)]
        if self._sent % 512 == 0 or lead_off != self._was_off:
            payloads.insert(0, bytes([0x02, 0 if lead_off else 200]) + self._OTHER_ROWS)
        self._was_off = lead_off
        return b"".join(bytes([0xAA, 0xAA, len(p), *p, ~sum(p) & 0xFF]) for p in payloads)


class _Chords(Firmware):
    name = "chords"
    streaming = False

    _line = b""

    def answer(self, data: bytes) -> bytes:
        *lines, rest = (self._line + data).split(b"\n")
        self._line = rest[-64:]
        return b"".join(self._obey(line.strip().upper()) for line in lines)

    def _obey(self, command: bytes) -> bytes:
        if command in (b"START", b"STOP"):
            self.streaming = command == b"START"
            return b""
        replies = {b"WHORU": b"UNO-R3", b"STATUS": b"RUNNING" if self.streaming else b"STOPPED"}
        return replies.get(command, b"UNKNOWN COMMAND") + b"\r\n"

    def _frame(self, count: int, lead_off: bool) -> bytes:
        return b"\xc7\x7c" + struct.pack(">B6HB", self._sent % 256, count, *[512] * 5, 1)


class _SpikerBox(Firmware):
    name = "spikerbox"
    banner = b"StartUp!\r\n"

    def answer(self, data: bytes) -> bytes:
        message = b"\xff\xff\x01\x01\x80\xffHWT:HBLEOSB;\xff\xff\x01\x01\x81\xff"
        return message * data.count(b"b:;")

    def _frame(self, count: int, lead_off: bool) -> bytes:
        return bytes([0x80 | count >> 7, count & 0x7F])


_EVERY: List[Type[Firmware]] = [
    _Text,
    _Ad8232,
    _Olimex,
    _Ads1292r,
    _Max30003,
    _Ads1293,
    _HealthyPi4,
    _HealthyPi5,
    _Bitalino,
    _Cyton,
    _Bmd101,
    _Chords,
    _SpikerBox,
]
FIRMWARE: Dict[str, Type[Firmware]] = {firmware.name: firmware for firmware in _EVERY}
