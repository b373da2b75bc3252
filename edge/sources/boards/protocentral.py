"""ProtoCentral's boards. They share OpenView's framing, and nothing in a frame names the board.

The payload's length narrows it down. Where a length has several meanings, the first frames tell.
"""

import math
import re
import struct
from abc import abstractmethod
from typing import Hashable, Iterable, List, Optional, Sequence, Tuple

from edge.sources.boards.base import signed_rails
from edge.sources.boards.frames import Frame, FrameDecoder

_HEADER = struct.Struct("<2xHB")  # payload length, type
_DATA, _BATCH, _NO_ECG = 2, 3, 4
_END = 0x0B
_FRAMES_TO_TELL = 8
# Payloads of zeros in a row that mean lead-off. From a sketch that fills in the ECG alone, they may
# also be a quiet baseline.
_FEW_BLANKS, _MANY_BLANKS = 4, 125


class _OpenView(FrameDecoder):
    """There is no counter or checksum, so only a broken frame shows, never a missing one."""

    sync = b"\x0a\xfa"
    lengths: Sequence[int]
    ambiguous_lengths: Sequence[int] = ()

    _long_trailer = False
    _is_recognised = False
    _sends_more_than_ecg = False
    _blanks = _MANY_BLANKS  # in a row. A stream may begin with its leads off.

    @abstractmethod
    def _samples(self, kind: int, payload: bytes) -> Optional[Sequence[float]]: ...

    def _recognise(self, payloads: List[bytes]) -> bool:
        """Whether the first payloads of an ambiguous length are this board's. Note their layout."""
        return True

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
        if kind == _DATA and length in self.ambiguous_lengths and not self._is_recognised:
            needed = _FRAMES_TO_TELL * (end + 2)
            if len(head) < needed:
                return needed
            frame = re.escape(head[: _HEADER.size]) + b"(.{%d})\x00?\x0b" % length
            payloads = re.findall(frame, head[:needed], re.DOTALL)
            self._is_recognised = 2 * len(payloads) > _FRAMES_TO_TELL and self._recognise(payloads)
            if not self._is_recognised:
                return 0
        return end + (2 if head[end : end + 1] == b"\x00" else 1)

    def parse(self, frame: bytes) -> Optional[Frame]:
        """Check the trailer, and unpack the payload."""
        if frame[-1] != _END:
            return None
        length, kind = _HEADER.unpack_from(frame)
        was_long, self._long_trailer = self._long_trailer, len(frame) == _HEADER.size + length + 2
        if was_long and not self._long_trailer:  # a frame that has lost a byte looks just so
            return None
        payload = frame[_HEADER.size : _HEADER.size + length]
        samples = self._samples(kind, payload)
        if samples and self._is_lead_off(payload):
            return Frame([math.nan] * len(samples))
        return None if samples is None else Frame(samples, row=self._row(payload))

    def _row(self, payload: bytes) -> Sequence[float]:
        return ()

    def _is_lead_off(self, payload: bytes) -> bool:
        if any(payload):
            self._blanks = 0
            self._sends_more_than_ecg = self._sends_more_than_ecg or self._has_more(payload)
            return False
        self._blanks += 1
        return self._blanks >= (_FEW_BLANKS if self._sends_more_than_ecg else _MANY_BLANKS)

    def _has_more(self, payload: bytes) -> bool:
        return any(payload[4:])


def _most(facts: Iterable[bool]) -> bool:
    """A majority decides, since any frame may be damaged."""
    return sum(1 if fact else -1 for fact in facts) > 0


def _is_steady(values: Iterable[Hashable]) -> bool:
    return len(set(values)) <= 3


def _fits(bits: int, *words: int) -> bool:
    return all(word >> bits - 1 in (0, -1) for word in words)


class Ads1292r(_OpenView):
    """The ADS1292R breakout, with any of its sketches since 2017."""

    name = "ads1292r"
    bauds = (57600, 115200)
    rates = (125,)
    rails = signed_rails(16)
    millivolts_per_count: Optional[float] = 24.6e-3
    lengths = (7, 8, 9, 20)
    ambiguous_lengths = (8, 9, 20)

    _MILLIVOLTS_PER_RAW_COUNT = 2420 / 12 / 2**23
    _ecg_field = "<h"

    def _recognise(self, payloads: List[bytes]) -> bool:
        if len(payloads[0]) == 20:  # the HealthyPi 4's layout, without its other sensors
            return _most(not any(payload[4:14] + payload[17:]) for payload in payloads)
        if len(payloads[0]) == 9:
            # One sketch sends no rates, and counts 16 times as fine. The library's own has no rate
            # either until it finds beats, so the scale is sure only at the start of its filter.
            has_begun = _most(abs(struct.unpack_from("<h", each)[0]) > 8 for each in payloads)
            if has_begun and _most(not any(payload[4:]) for payload in payloads):
                self.millivolts_per_count = None
            return True
        pairs = [struct.unpack("<2i", payload) for payload in payloads]
        # Library 2.0 ends in a heart rate and a breathing rate, which are small and seldom change.
        rates = [struct.unpack("<4x2H", payload) for payload in payloads]
        has_rates = _is_steady(rates) and _most(hr < 512 and rr < 256 for hr, rr in rates)
        if has_rates or not _most(_fits(24, *pair) for pair in pairs):
            self.millivolts_per_count = 16 * self._MILLIVOLTS_PER_RAW_COUNT
            self.senses_contact = True
            return True
        # The sketches of 2017 send raw counts: before the respiration, or after a frame number.
        steps = [after[0] - before[0] for before, after in zip(pairs, pairs[1:])]
        self._ecg_field = "<4xi" if _most(step == 1 for step in steps) else "<i"
        self.rails, self.millivolts_per_count = signed_rails(24), self._MILLIVOLTS_PER_RAW_COUNT
        return True

    def _samples(self, kind: int, payload: bytes) -> Optional[Sequence[float]]:
        if len(payload) < struct.calcsize(self._ecg_field):
            return None
        (count,) = struct.unpack_from(self._ecg_field, payload)
        return (count,) if _fits(24, count) else None

    def _has_more(self, payload: bytes) -> bool:
        return any(payload[struct.calcsize(self._ecg_field) :])


def _has_beat_fields(payloads: List[bytes]) -> bool:
    """Whether 12 bytes end in an R-R interval and a heart rate, and not in two more leads."""
    intervals = [int.from_bytes(payload[4:8], "little") for payload in payloads]
    is_steady = _is_steady(payload[4:] for payload in payloads)
    return is_steady and _most(interval < 2**17 for interval in intervals)


class Max30003(_OpenView):
    """The MAX30003 breakout, with either of its library's two layouts of the ECG word."""

    name = "max30003"
    bauds = (57600, 115200)
    rates = (120, 128)  # the maker's sketch reads more slowly than the chip converts
    rails = signed_rails(18)
    millivolts_per_count = 0.3815e-3
    lengths = ambiguous_lengths = (12,)

    _new_layout = 0  # a vote, so that one damaged word cannot turn it

    def _recognise(self, payloads: List[bytes]) -> bool:
        return _has_beat_fields(payloads)

    def _samples(self, kind: int, payload: bytes) -> Optional[Sequence[float]]:
        (word,) = struct.unpack_from("<i", payload)
        fits_old = not word & 0xFFFC
        if word:
            self._new_layout = max(-8, min(self._new_layout + (-1 if fits_old else 1), 8))
        if self._new_layout <= 0:
            return ((word >> 16) * 4 + (word & 3),) if fits_old else None
        fifo_fault = (word >> 3) & 7 >= 6  # empty or overflowed: the word holds no sample
        return None if fifo_fault or not _fits(24, word) else (word >> 6,)


class Ads1293(_OpenView):
    """The ADS1293 breakout: three leads. Its sketches differ in rate, so that is measured."""

    name = "ads1293"
    bauds = (57600, 115200)
    channels = 3
    rails: Tuple[float, float] = (0, 2**23 - 1)
    millivolts_per_count: Optional[float] = 2 * 2400 / 3.5 / 2**23
    lengths = ambiguous_lengths = (12, 16)

    def _recognise(self, payloads: List[bytes]) -> bool:
        if _has_beat_fields(payloads) or _most(any(payload[12:]) for payload in payloads):
            return False
        leads = zip(*(struct.unpack_from("<2i", payload) for payload in payloads))
        levels = [sorted(lead)[len(lead) // 2] for lead in leads]
        level = min(levels, key=lambda each: abs(each - 2**22))  # one lead may be on a rail
        if abs(level) < 2**21:  # library 2.0 takes mid-scale off
            self.rails = signed_rails(23)
        elif abs(level - 2**22) > 2**20:  # at some data rates the chip has another full scale
            self.rails, self.millivolts_per_count = (0, 2**24 - 1), None
        return True

    def _samples(self, kind: int, payload: bytes) -> Optional[Sequence[float]]:
        is_sound = _fits(25, *struct.unpack_from("<3i", payload))
        return (self._row(payload)[self.channel],) if is_sound else None

    def _row(self, payload: bytes) -> Sequence[float]:
        # The older sketches extend the sign of a code that has none.
        codes = struct.unpack_from("<3i", payload)
        return [code & 0xFFFFFF if -(2**23) <= code < -(2**22) else code for code in codes]


class HealthyPi4(_OpenView):
    """The HealthyPi 4. Its stock firmware never sets the lead status."""

    name = "healthypi4"
    rates = (125,)
    rails = signed_rails(16)
    millivolts_per_count = Ads1292r.millivolts_per_count
    lengths = (20,)

    def _samples(self, kind: int, payload: bytes) -> Sequence[float]:
        return (math.nan,) if payload[19] else struct.unpack_from("<h", payload)

    def _has_more(self, payload: bytes) -> bool:
        return any(payload[2:])


class HealthyPi5(_OpenView):
    """The HealthyPi 5, which sends single samples or batches of eight.

    Its Zephyr firmware shifts the 18-bit count up by a byte. That is undone, so the rails hold.
    """

    name = "healthypi5"
    rates = (128,)
    rails = signed_rails(18)
    lengths = ambiguous_lengths = (22,)

    _ZEPHYR_MILLIVOLTS_PER_COUNT = 1000 / 80 / 2**17
    _shifted = 0  # a vote, so that one damaged word cannot turn it
    _last_word = 0

    def _carries(self, kind: int, length: int) -> bool:
        return super()._carries(kind, length) or (kind, length) == (_BATCH, 50) or kind == _NO_ECG

    def _recognise(self, payloads: List[bytes]) -> bool:
        self._vote([struct.unpack_from("<i", payload)[0] for payload in payloads])
        if self._shifted > 2:
            self.millivolts_per_count = self._ZEPHYR_MILLIVOLTS_PER_COUNT
        return True

    def _samples(self, kind: int, payload: bytes) -> Sequence[float]:
        if kind == _NO_ECG:
            return ()
        words = struct.unpack_from("<8i" if kind == _BATCH else "<i", payload)
        self._vote(words)
        return [word >> 8 for word in words] if self._shifted > 0 else words

    def _vote(self, words: Sequence[int]) -> None:
        for word in words:
            if word != self._last_word:  # a signal that rests on a rail says nothing
                is_shifted = not word & 0xFF
                self._shifted = max(-16, min(self._shifted + (1 if is_shifted else -1), 16))
            self._last_word = word

    def _has_more(self, payload: bytes) -> bool:
        return any(payload[32:] if len(payload) == 50 else payload[4:])
