"""The bytes of an EDF+C or BDF+C file (edfplus.info/specs).

pyedflib writes the count of records only on closing, so a file of its making does not outlive a
crash. What EDF's fields are too short for stands in its free text, as docs/outputs.md lists.
"""

import re
from datetime import datetime, timedelta
from typing import List, NamedTuple, Optional

import numpy as np

from edge.events import Start
from edge.outputs.record.records import REASONS, Note, Record
from edge.outputs.record.scale import Scale, all_codes

COUNT_OFFSET = 236

_NOTE_BYTES = 192  # the record's time, its notes and the active alarms, in samples of 2 or 3 bytes
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
_NO_DATE = datetime(1985, 1, 1)


class _Signal(NamedTuple):
    label: str
    transducer: str
    unit: str
    physical_low: str
    physical_high: str
    digital_low: int
    digital_high: int
    prefiltering: str
    samples: int
    reserved: str = ""


_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)


def header_bytes(leads: int) -> int:
    """A block for the file, two for each lead, and one for the annotations."""
    return 256 * (2 * leads + 2)


def count_field(records: int) -> bytes:
    """What stands at `COUNT_OFFSET`."""
    return _field(records, 8)


def epoch_of(start: Start) -> Optional[float]:
    """The Unix time at which a stream began, if that is known."""
    if start.utc is None:
        return None
    return datetime.strptime(
        start.utc.replace("+00:00", "+0000"), "%Y-%m-%dT%H:%M:%S.%f%z"
    ).timestamp()


class Layout:
    """A file whose first sample is number `first` of its stream."""

    def __init__(self, start: Start, scales: List[Scale], first: int) -> None:
        self.scales, self._bits = scales, scales[0].bits
        self.kind = "EDF" if self._bits == 16 else "BDF"
        self._start = start
        self.first = first
        self._size = int(start.rate)
        self._microseconds = round(1e6 * self._size / start.rate)  # of a record
        self._sample_bytes = self._bits // 8
        self.record_bytes = 2 * len(scales) * self._size * self._sample_bytes + _NOTE_BYTES

    def header(self, records: int) -> bytes:
        """All that comes before the first record."""
        epoch, t = epoch_of(self._start), self.first / self._start.rate
        if epoch is None:
            began, date, exactly = _NO_DATE + timedelta(seconds=t), "X", ""
        else:
            began = datetime.fromtimestamp(epoch + t)  # EDF+ asks for local time
            date = f"{began.day:02}-{_MONTHS[began.month - 1]}-{began.year}"
            exactly = f" start={epoch + t:.3f}"
        leads, room = len(self.scales), _NOTE_BYTES // self._sample_bytes
        notes = (f"{self.kind} Annotations", "", "", "-1", "1", *all_codes(self._bits), "", room)
        signals = [*(x for lead in range(leads) for x in self._signals(lead)), _Signal(*notes)]
        # One lead needs nothing of version 2, so older readers can still open it.
        version = "format=1" if leads == 1 else f"format=2 leads={leads}"
        return b"".join(
            (
                b"0       " if self.kind == "EDF" else b"\xffBIOSEMI",
                _field("X X X X", 80),
                _field(f"Startdate {date} X X ecg-edge {version}{exactly}", 80),
                _field(f"{began:%d.%m.%y%H.%M.%S}", 16),
                _field(header_bytes(leads), 8),
                _field(f"{self.kind}+C", 44),
                count_field(records),
                _field(_decimal(self._microseconds), 8),
                _field(len(signals), 4),
                *(_field(each[i], width) for i, width in enumerate(_WIDTHS) for each in signals),
            )
        )

    def encode(self, record: Record) -> bytes:
        """One data record."""
        leads = zip(self.scales, record.values.T, record.missing.T)
        signals = [each for scale, x, missing in leads for each in (scale.codes(x), missing)]
        codes = np.concatenate(signals).astype("<i4")
        samples = codes.view(np.uint8).reshape(-1, 4)[:, : self._sample_bytes]
        number = (record.first - self.first) // self._size
        lists = [f"+{_decimal(number * self._microseconds)}\x14\x14\0"]
        if number == 0 and record.alarms:
            lists.append(f"+0\x14alarms: {' '.join(record.alarms)}\x14\0")
        lists += map(self._annotation, record.notes)
        if record.rhythm is not None and (number == 0 or record.is_new_rhythm):
            onset = max(record.rhythm.t, self.first / self._start.rate)
            rhythm = self._annotation(record.rhythm._replace(t=onset))
            # Only a part's first record can lack the room, and only with most alarms ringing.
            if len("".join(lists) + rhythm) <= _NOTE_BYTES:
                lists.append(rhythm)
        return samples.tobytes() + _field("".join(lists), _NOTE_BYTES, "\0")

    def _annotation(self, note: Note) -> str:
        # The header's rate may be a millionth off the true one, and the notes must keep to it.
        per_second = self._microseconds * self._start.rate / self._size
        onset = round((note.t - self.first / self._start.rate) * per_second)
        length = ""
        if note.seconds is not None:
            end = onset + round(note.seconds * per_second)
            onset = max(onset, 0) if end > 0 else onset
            length = f"\x15{_decimal(end - onset)}"
        return f"{'-' if onset < 0 else '+'}{_decimal(abs(onset))}{length}\x14{note.text}\x14\0"

    def _signals(self, lead: int) -> List[_Signal]:
        """Its samples, and which of them are missing."""
        channel, scale, rate = (
            self._start.channels[lead],
            self.scales[lead],
            float(self._start.rate),
        )
        board = f"contact={channel.senses_contact:d}"
        if channel.step:
            board += f" count={float(channel.step)!r}"
        if channel.rails:
            board += " rails={:.10g},{:.10g}".format(*np.divide(channel.rails, channel.step or 1))
        low, high = (_short_number((code + scale.shift) * scale.step) for code in scale.limits)
        reasons = f"reasons={','.join(REASONS)} first={self.first}"
        exactly = f"rate={rate!r} step={float(scale.step)!r} shift={scale.shift}"
        name, missing, unit, codes = "ECG", "Missing", _ascii(channel.unit or "", 8), len(REASONS)
        if len(self.scales) > 1:
            name, missing = _ascii(channel.name, 16), f"Missing {lead + 1}"
            reasons += f" read={len(self._start.leads)}"
        return [
            _Signal(name, board, unit, low, high, *scale.limits, "", self._size),
            _Signal(missing, reasons, "", "0", str(codes), 0, codes, exactly, self._size),
        ]


def _ascii(text: str, width: int) -> str:
    return re.sub("[^ -~]", "?", text)[:width]


def _field(value: object, width: int, filler: str = " ") -> bytes:
    text = str(value)
    if len(text) > width:
        raise ValueError(f"{text!r} does not fit an EDF field of {width} characters")
    return text.ljust(width, filler).encode("ascii")


def _decimal(microseconds: int) -> str:
    return "{}.{:06}".format(*divmod(microseconds, 10**6)).rstrip("0").rstrip(".")


def _short_number(number: float) -> str:
    """As near as a sign and seven characters come, with an exponent only where one is needed."""
    form = "f" if 1e-4 <= abs(number) < 9_999_999 or not number else "e"
    texts = (f"{abs(number):.{digits}{form}}" for digits in range(5, -1, -1))
    return "-" * int(number < 0) + next(text for text in texts if len(text) <= 7)
