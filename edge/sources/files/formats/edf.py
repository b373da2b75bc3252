"""EDF and BDF, with their plus forms (edfplus.info/specs).

pyedflib refuses a file that is discontinuous, cut off or still being written, so all are read here,
and the tests hold this reader to pyedflib. The fields for the patient are never looked at.
"""

import math
import os
import re
from datetime import datetime
from typing import BinaryIO, Iterator, List, Optional, Sequence, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.events import SourceEvent
from edge.sources.base import clock_of
from edge.sources.files.decoding import reading
from edge.sources.files.recording import ReadOptions, TrueRate, kind_by_unit
from edge.sources.files.tables.gaps import Rows, TimedRecording, plain_rows
from edge.sources.files.tables.timestamps import Spacing
from edge.sources.lead_names import check_channel_count
from edge.sources.leads import FLAT, LEAD, Signal

_BDF_MAGIC = b"\xffBIOSEMI"
_BLOCK = 256  # bytes of header for the file, and for each signal
# Where each field lies among a signal's 256 bytes. The header gives it for all signals in a row.
_LABEL, _UNIT, _SAMPLES = (0, 16), (96, 8), (216, 8)
_RANGES = ((104, 8), (112, 8), (120, 8), (128, 8))  # physical and digital, minimum and maximum
_ONSET = re.compile(rb"([-+]\d{1,20}(?:\.\d{0,20})?)\x14")
_BYTES_AT_ONCE = 1 << 19
_RECORDS_TO_JUDGE = 16
_SECONDS_TO_JUDGE = 32
_SHORTEST_PADDING = 0.04  # seconds
_LARGEST_RECORD = 16 << 20  # bytes; EDFlib, which most writers use, stops at 15 MiB


def is_edf(start: bytes) -> bool:
    """Whether a file's first 256 bytes are those of EDF or BDF."""
    is_text = b"\n" in start[:_BLOCK] or b"\r" in start[:_BLOCK]
    return start.startswith(_BDF_MAGIC) or (start.startswith(b"0       ") and not is_text)


def _clock(header: bytes) -> Optional[datetime]:
    """Years run from 1985, whose first day stands for none."""
    date, time = (re.findall(rb"\d+", header[at : at + 8]) for at in (168, 176))
    if len(date) != 3 or date == [b"01", b"01", b"85"]:
        return clock_of(time)
    return clock_of(time, (date[0], date[1], 1985 + (int(date[2]) - 85) % 100))


def _tail_lengths(records: np.ndarray) -> np.ndarray:
    """How many times each row's last value is repeated at its end."""
    return np.cumprod(records[:, ::-1] == records[:, -1:], axis=1).sum(axis=1)


class EdfFile(TimedRecording):
    """Signals in physical units."""

    _lookahead = 4
    _lead_spacing = 1  # among the signals

    def __init__(self, name: str, file: BinaryIO, options: ReadOptions) -> None:
        super().__init__(name, options)
        self.file: BinaryIO = file
        self._header = header = self._take(_BLOCK)
        self._sample_bytes = 3 if header.startswith(_BDF_MAGIC) else 2
        self._width = int(self._number(header[252:256], "number of signals", lowest=1))
        self.clock = _clock(header)
        self._fields = self._take(_BLOCK * self._width)
        labels, units = (self._texts(field) for field in (_LABEL, _UNIT))
        self._notes = [i for i, x in enumerate(labels) if re.match("(?i)[eb]df annotations", x)]
        leads = range(0, self._width, self._lead_spacing)
        self._places = sorted(set(leads) - set(self._notes))  # of the inventory's signals
        check_channel_count(len(self._places), name)
        if not self._places:
            raise EdgeError(f"{name} holds annotations and no signal. Give the recording itself.")
        self._sizes = [int(self._number(x, "record size", 0)) for x in self._field(*_SAMPLES)]
        self._edges = [0, *np.cumsum(self._sizes).tolist()]
        self._record_bytes = self._edges[-1] * self._sample_bytes
        if not 0 < self._record_bytes <= _LARGEST_RECORD:
            raise self._damaged("record size")
        self._duration = self._number(header[244:252], "record duration", lowest=1e-9)
        # A recorder writes -1 until it has finished.
        self._promised = int(self._number(header[236:244], "number of records", lowest=-1))
        self._start = file.tell()
        self._size = file.seek(0, os.SEEK_END) - self._start
        self._check_header_length()
        signals = []
        for at in self._places:
            kind = kind_by_unit(units[at]) if self._sizes[at] and self._has_range(at) else FLAT
            rate = round(self._sizes[at] / self._duration, 6)
            signals.append(Signal(labels[at], units[at] or None, kind, rate))
        self._offer(signals, LEAD)

    def _check_header_length(self) -> None:
        """A letter that was written as two bytes moves every sample, and shows in the size."""
        records = self._promised if self._promised > 0 else self._size // self._record_bytes
        extra = self._size - records * self._record_bytes
        self.file.seek(self._start)
        spilled = self.file.read(min(max(extra, 0), _BLOCK))
        is_long = 0 < extra < _BLOCK and not spilled.strip(b" \r\n")
        is_short = -_BLOCK < extra < 0 and self._fields[max(extra, -24) :].strip(b" \0")
        is_stated = extra and self._header[184:192].strip() == b"%d" % (self._start + extra)
        if (
            is_long
            or is_stated
            or (is_short and not self._fields[-32 * self._width :][:8].strip(b" \0"))
        ):
            raise EdgeError(
                f"The header of {self.name} is {self._start + extra:,} bytes long, not "
                f"{self._start:,}, so its fields are out of place. Export it again, with only "
                "ASCII letters in its labels and units."
            )

    def _prepare(self) -> None:
        self._leads = [self._places[index] for index in self._selected]
        self._per_record = self._sizes[self._leads[0]]
        self._read_signal()
        if self._header[193:197].upper() == b"DF+D":
            if not self._notes:
                raise self._damaged("list of signals, which lacks the times of the records,")
            self._spacing = Spacing(self._duration, 0.5 / self.rate)
        self.seconds = self._size // self._record_bytes * self._duration
        if isinstance(self._options.rate, TrueRate):
            self.seconds = self._size // self._record_bytes * self._per_record / self.rate

    def _first_samples(self, indices: Sequence[int]) -> List[Tuple[np.ndarray, float]]:
        places = [self._places[index] for index in indices]
        parts: List[List[np.ndarray]] = [[np.empty(0)] for _ in places]
        records = min(self._size // self._record_bytes, _SECONDS_TO_JUDGE / self._duration + 1)
        for table in self._tables(int(records)):
            for part, at in zip(parts, places):
                part.append(self._counts(self._part(table, at)).ravel())
        rates = (max(self._sizes[at] / self._duration, 1) for at in places)
        return list(zip(map(np.concatenate, parts), rates))

    def _texts(self, field: Tuple[int, int]) -> List[str]:
        return [each.decode("latin-1").strip(" \0") for each in self._field(*field)]

    def _has_range(self, signal: int) -> bool:
        try:
            self._scale(signal)
        except EdgeError:
            return False
        return True

    def _take(self, count: int) -> bytes:
        data = self.file.read(count)
        if len(data) < count:
            raise EdgeError(f"{self.name} is cut off within its header. Copy it again.")
        return data

    def _field(self, offset: int, size: int) -> List[bytes]:
        start = offset * self._width
        return [
            self._fields[at : at + size] for at in range(start, start + size * self._width, size)
        ]

    def _number(self, field: bytes, what: str, lowest: float = -1e30) -> float:
        try:
            number = float(field.strip(b" \0").replace(b",", b"."))
        except ValueError:
            number = math.nan
        if not lowest <= number <= (1e30 if lowest < -1 else 1e8):
            raise self._damaged(what)
        return number

    def _damaged(self, what: str) -> EdgeError:
        return EdgeError(f"The {what} in the header of {self.name} is damaged. Export it again.")

    def _read_signal(self) -> None:
        """Set the rate and the scales."""
        self._set_rate(round(self._per_record / self._duration, 6))
        self._scales = [self._scale(each) for each in self._leads]

    def _scale(self, signal: int) -> Tuple[float, float]:
        """The gain and the offset that make physical values of counts."""
        low, high, digital_low, digital_high = (
            self._number(self._field(*field)[signal], "signal range") for field in _RANGES
        )
        if low == high or abs(digital_high - digital_low) < 1:
            raise self._damaged("signal range")
        gain = (high - low) / (digital_high - digital_low)
        return gain, low - digital_low * gain

    def _read(self) -> Iterator[SourceEvent]:
        records, rest = divmod(self._size, self._record_bytes)
        with reading(self.name):
            padding = self._find_padding(records)
            if padding:
                yield self._status(
                    "padding",
                    f"Each data record ends in {padding / self.rate:.2f} s or more of one repeated "
                    "value. That is padding, and is read as missing samples.",
                )
            yield from self._follow(self._rows(records, padding))
            self.file.seek(self._start + records * self._record_bytes)
            last = np.frombuffer(self.file.read(rest), np.uint8)[None]
        # What is left of a last record is signal too, where its time is not in doubt.
        if self._spacing is None and not 0 < self._promised <= records:
            yield from self._samples(self._physical(last)[0])
        if records < self._promised:
            yield self._cut_off(self._count - self._filled, self._promised * self._per_record)
        elif self._promised <= 0 and rest:
            yield self._status("cut-off", "The file is cut off in the middle of its last record.")
        elif 0 < self._promised < records:
            message = f"The header counts {self._promised} records. All {records} were read."
            yield self._status("length", message)

    def _tables(self, records: int) -> Iterator[np.ndarray]:
        """The first records' bytes, a record to a row."""
        self.file.seek(self._start)
        step = max(_BYTES_AT_ONCE // self._record_bytes, 1)
        for start in range(0, records, step):
            data = self.file.read(min(step, records - start) * self._record_bytes)
            whole = len(data) // self._record_bytes
            table = np.frombuffer(data, np.uint8, whole * self._record_bytes)
            yield table.reshape(whole, self._record_bytes)

    def _find_padding(self, records: int) -> int:
        """How many samples at least pad the end of each record, or 0 if the records are full.

        A flat line would go on into the next record, and would not keep in step with the records.
        """
        count = min(records, _RECORDS_TO_JUDGE)
        parts = [self._counts(self._part(table, self._leads[0])) for table in self._tables(count)]
        if count < 3 or not parts or not self._per_record:
            return 0
        counts = np.concatenate(parts)
        tails = _tail_lengths(counts)[:-1]
        is_padded = (tails >= max(8, _SHORTEST_PADDING * self.rate)) & (
            counts[1:, 0] != counts[:-1, -1]
        )
        return int(tails[is_padded].min()) if is_padded.sum() >= max(0.75 * len(tails), 2) else 0

    def _rows(self, records: int, padding: int) -> Iterator[Rows]:
        for table in self._tables(records):
            onsets = None
            if self._spacing is not None:
                found = (_ONSET.match(row.tobytes()) for row in self._part(table, self._notes[0]))
                onsets = np.array([float(each.group(1)) if each else math.nan for each in found])
            values = self._physical(table)
            for record, tail in zip(values, _tail_lengths(values[..., 0]) if padding else ()):
                if 2 * tail >= padding:
                    record[-tail:] = np.nan
            yield plain_rows(values, onsets)

    def _part(self, records: np.ndarray, signal: int) -> np.ndarray:
        start, end = (edge * self._sample_bytes for edge in self._edges[signal : signal + 2])
        return records[:, start:end]

    def _physical(self, records: np.ndarray) -> np.ndarray:
        """Records by samples by leads. A record that is cut off may lack some of them."""
        counts = [self._counts(self._part(records, lead)) for lead in self._leads]
        values = np.full((len(counts), *max(each.shape for each in counts)), np.nan)
        for lead, each, (gain, offset) in zip(values, counts, self._scales):
            lead[:, : each.shape[1]] = each * gain + offset
        return values.transpose(1, 2, 0)

    def _counts(self, data: np.ndarray) -> np.ndarray:
        size = self._sample_bytes
        end = data.shape[1] // size * size
        counts = data[:, size - 1 : end : size].astype(np.int8).astype(np.int32)
        for byte in reversed(range(size - 1)):
            counts = counts << 8 | data[:, byte:end:size]
        return counts
