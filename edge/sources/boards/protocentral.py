"""ProtoCentral's boards. They share OpenView's framing, and differ in the payload's length."""

import math
import struct
from abc import abstractmethod
from typing import Optional, Sequence

from edge.sources.boards.base import signed_rails
from edge.sources.boards.frames import Frame, FrameDecoder

_HEADER = struct.Struct("<2xHB")  # payload length, type
_DATA, _BATCH, _NO_ECG = 2, 3, 4
_END = 0x0B


class _OpenView(FrameDecoder):
    """There is no counter or checksum, so only a broken frame shows, never a missing one."""

    sync = b"\x0a\xfa"
    lengths: Sequence[int]

    _long_trailer = False

    @abstractmethod
    def _samples(self, kind: int, payload: bytes) -> Optional[Sequence[float]]: ...

    def _carries(self, kind: int, length: int) -> bool:
        return kind == _DATA and length in self.lengths

    def size(self, head: bytes) -> int:
        """The trailer is `00 0B` or a lone `0B`."""
        if len(head) < _HEADER.size:
            return _HEADER.size
        length, kind = _HEADER.unpack_from(head)
        if not self._carries(kind, length):
            return 0
        end = _HEADER.size + length
        return end + (2 if head[end : end + 1] == b"\x00" else 1)

    def parse(self, frame: bytes) -> Optional[Frame]:
        """Check the trailer, and unpack the payload."""
        if frame[-1] != _END:
            return None
        length, kind = _HEADER.unpack_from(frame)
        was_long, self._long_trailer = self._long_trailer, len(frame) == _HEADER.size + length + 2
        if was_long and not self._long_trailer:  # a frame that has lost a byte looks just so
            return None
        samples = self._samples(kind, frame[_HEADER.size : _HEADER.size + length])
        return None if samples is None else Frame(samples)


class Ads1292r(_OpenView):
    """The ADS1292R breakout. Its sketch has filtered the signal, which delays it by 640 ms."""

    name = "ads1292r"
    bauds = (57600,)
    rates = (125,)
    rails = signed_rails(16)
    millivolts_per_count = 24.6e-3
    lengths = (8, 9)

    def _samples(self, kind: int, payload: bytes) -> Sequence[float]:
        return struct.unpack_from("<h", payload)


class Max30003(_OpenView):
    """The MAX30003 breakout, with either of its library's two layouts of the ECG word."""

    name = "max30003"
    bauds = (57600, 115200)
    rates = (120, 128)  # the maker's sketch reads more slowly than the chip converts
    rails = signed_rails(18)
    millivolts_per_count = 0.3815e-3
    lengths = (12,)

    _new_layout = 0  # a vote, so that one damaged word cannot turn it

    def _samples(self, kind: int, payload: bytes) -> Optional[Sequence[float]]:
        (word,) = struct.unpack_from("<i", payload)
        fits_old = not word & 0xFFFC
        if word:
            self._new_layout = max(-8, min(self._new_layout + (-1 if fits_old else 1), 8))
        if self._new_layout <= 0:
            return ((word >> 16) * 4 + (word & 3),) if fits_old else None
        fifo_fault = (word >> 3) & 7 >= 6  # empty or overflowed: the word holds no sample
        return None if fifo_fault or word >> 23 not in (0, -1) else (word >> 6,)


class HealthyPi4(_OpenView):
    """The HealthyPi 4. Its stock firmware never sets the lead status."""

    name = "healthypi4"
    rates = (125,)
    rails = signed_rails(16)
    millivolts_per_count = Ads1292r.millivolts_per_count
    lengths = (20,)

    def _samples(self, kind: int, payload: bytes) -> Sequence[float]:
        return (math.nan,) if payload[19] else struct.unpack_from("<h", payload)


class HealthyPi5(_OpenView):
    """The HealthyPi 5, which sends single samples or batches of eight."""

    name = "healthypi5"
    rates = (128,)
    rails = signed_rails(18)
    lengths = (22,)

    def _carries(self, kind: int, length: int) -> bool:
        return super()._carries(kind, length) or (kind, length) == (_BATCH, 50) or kind == _NO_ECG

    def _samples(self, kind: int, payload: bytes) -> Sequence[float]:
        if kind == _NO_ECG:
            return ()
        return struct.unpack_from("<8i" if kind == _BATCH else "<i", payload)
