"""EDF and BDF, with their plus forms (edfplus.info/specs).

pyedflib refuses a file that is discontinuous, cut off or still being written, so all are read here,
and the tests hold this reader to pyedflib. The fields for the patient are never looked at.
"""

import math
import os
import re
from typing import BinaryIO, Iterator, List, Optional, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.events import SourceEvent
from edge.sources.files.decoding import reading
from edge.sources.files.lead_names import check_channel_count, choose_lead, is_ecg
from edge.sources.files.recording import ReadOptions, TrueRate
from edge.sources.files.tables.gaps import Rows, TimedRecording, plain_rows
from edge.sources.files.tables.timestamps import Spacing

_BDF_MAGIC = b"\xffBIOSEMI"
_BLOCK = 256  # bytes of header for the file, and for each signal
# Where each field lies among a signal's 256 bytes. The header gives it for all signals in a row.
_LABEL, _UNIT, _SAMPLES = (0, 16), (96, 8), (216, 8)
_RANGES = ((104, 8), (112, 8), (120, 8), (128, 8))  # physical and digital, minimum and maximum
_ONSET = re.compile(rb"([-+]\d{1,20}(?:\.\d{0,20})?)\x14")
_BYTES_AT_ONCE = 1 << 19
_RECORDS_TO_JUDGE = 16
_SHORTEST_PADDING = 0.04  # seconds
_LARGEST_RECORD = 16 << 20  # bytes; EDFlib, which most writers use, stops at 15 MiB


def is_edf(start: bytes) -> bool:
    """Whether a file's first 256 bytes are those of EDF or BDF."""
    is_text = b"\n" in start[:_BLOCK] or b"\r" in start[:_BLOCK]
    return start.startswith(_BDF_MAGIC) or (start.startswith(b"0       ") and not is_text)


def _tail_lengths(records: np.ndarray) -> np.ndarray:
    """How many times each row's last value is repeated at its end."""
    return np.cumprod(records[:, ::-1] == records[:, -1:], axis=1).sum(axis=1)


class EdfFile(TimedRecording):
    """One signal, in physical units."""

    _lookahead = 4
    _no_leads: Tuple[str, ...] = ()  # the labels of signals that are not to be chosen from

    def __init__(self, name: str, file: BinaryIO, options: ReadOptions) -> None:
        super().__init__(name)
        self._file = file
        header = self._take(_BLOCK)
        self._sample_bytes = 3 if header.startswith(_BDF_MAGIC) else 2
        self._signals = int(self._number(header[252:256], "number of signals", lowest=1))
        self._fields = self._take(_BLOCK * self._signals)
        labels = [label.decode("latin-1").strip(" \0") for label in self._field(*_LABEL)]
        notes = [i for i, label in enumerate(labels) if re.match("(?i)[eb]df annotations", label)]
        leads = (i for i, label in enumerate(labels) if label not in self._no_leads)
        channels = sorted(set(leads) - set(notes))
        check_channel_count(len(channels), name)
        if not channels:
            raise EdgeError(f"{name} holds annotations and no signal. Give the recording itself.")
        counts = [int(self._number(each, "record size", 0)) for each in self._field(*_SAMPLES)]
        self._channel = self._choose_channel(labels, channels, counts, options.lead)
        self._edges = [0, *np.cumsum(counts).tolist()]
        self._record_bytes = self._edges[-1] * self._sample_bytes
        if self._record_bytes > _LARGEST_RECORD:
            raise self._damaged("record size")
        self._per_record = counts[self._channel]
        self.unit = self._field(*_UNIT)[self._channel].decode("latin-1").strip(" \0") or None
        self._duration = self._number(header[244:252], "record duration", lowest=1e-9)
        self._read_signal(header, options)
        if header[193:197].upper() == b"DF+D":
            if not notes:
                raise self._damaged("list of signals, which lacks the times of the records,")
            self._notes, self._spacing = notes[0], Spacing(self._duration, 0.5 / self.rate)

        # A recorder writes -1 until it has finished.
        self._promised = int(self._number(header[236:244], "number of records", lowest=-1))
        start = file.tell()
        self._size = file.seek(0, os.SEEK_END) - start
        file.seek(start)
        self.seconds = self._size // self._record_bytes * self._duration
        if isinstance(options.rate, TrueRate):
            self.seconds = self._size // self._record_bytes * self._per_record / self.rate

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def _choose_channel(
        self, labels: List[str], channels: List[int], counts: List[int], wanted: Optional[str]
    ) -> int:
        """An ECG channel with no samples or no range is taken only if there is no other."""
        sound = [i for i in channels if is_ecg(labels[i]) and counts[i] and self._has_range(i)]
        choices = sound if sound and wanted is None else channels
        channel = choices[choose_lead([labels[i] for i in choices], wanted, self.name)]
        if len(channels) > 1:
            self._announce_lead(f"lead {labels[channel]}")
        return channel

    def _has_range(self, signal: int) -> bool:
        try:
            self._scale(signal)
        except EdgeError:
            return False
        return True

    def _take(self, count: int) -> bytes:
        data = self._file.read(count)
        if len(data) < count:
            raise EdgeError(f"{self.name} is cut off within its header. Copy it again.")
        return data

    def _field(self, offset: int, size: int) -> List[bytes]:
        start = offset * self._signals
        return [
            self._fields[at : at + size] for at in range(start, start + size * self._signals, size)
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

    def _read_signal(self, header: bytes, options: ReadOptions) -> None:
        """Set the rate and the scale."""
        self._set_rate(round(self._per_record / self._duration, 6), options.rate)
        self._gain, self._offset = self._scale(self._channel)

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
        with self._file, reading(self.name):
            padding = self._find_padding(records)
            if padding:
                yield self._status(
                    "padding",
                    f"Each data record ends in {padding / self.rate:.2f} s or more of one repeated "
                    "value. That is padding, and is read as missing samples.",
                )
            yield from self._follow(self._rows(records, padding))
            last = self._part(np.frombuffer(self._file.read(rest), np.uint8)[None], self._channel)
        # What is left of a last record is signal too, where its time is not in doubt.
        if self._spacing is None and not 0 < self._promised <= records:
            yield from self._samples(self._physical(last).ravel())
        if records < self._promised:
            yield self._cut_off(self._count - self._filled, self._promised * self._per_record)
        elif self._promised <= 0 and rest:
            yield self._status("cut-off", "The file is cut off in the middle of its last record.")
        elif 0 < self._promised < records:
            message = f"The header counts {self._promised} records. All {records} were read."
            yield self._status("length", message)

    def _tables(self, records: int) -> Iterator[np.ndarray]:
        """The next records' bytes, a record to a row."""
        step = max(_BYTES_AT_ONCE // self._record_bytes, 1)
        for start in range(0, records, step):
            data = self._file.read(min(step, records - start) * self._record_bytes)
            whole = len(data) // self._record_bytes
            table = np.frombuffer(data, np.uint8, whole * self._record_bytes)
            yield table.reshape(whole, self._record_bytes)

    def _find_padding(self, records: int) -> int:
        """How many samples at least pad the end of each record, or 0 if the records are full.

        A flat line would go on into the next record, and would not keep in step with the records.
        """
        start = self._file.tell()
        count = min(records, _RECORDS_TO_JUDGE)
        parts = [self._counts(self._part(table, self._channel)) for table in self._tables(count)]
        self._file.seek(start)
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
                found = (_ONSET.match(row.tobytes()) for row in self._part(table, self._notes))
                onsets = np.array([float(each.group(1)) if each else math.nan for each in found])
            values = self._physical(self._part(table, self._channel))
            for record, tail in zip(values, _tail_lengths(values) if padding else ()):
                if 2 * tail >= padding:
                    record[-tail:] = np.nan
            yield plain_rows(values, onsets)

    def _part(self, records: np.ndarray, signal: int) -> np.ndarray:
        start, end = (edge * self._sample_bytes for edge in self._edges[signal : signal + 2])
        return records[:, start:end]

    def _physical(self, data: np.ndarray) -> np.ndarray:
        return self._counts(data) * self._gain + self._offset

    def _counts(self, data: np.ndarray) -> np.ndarray:
        size = self._sample_bytes
        end = data.shape[1] // size * size
        counts = data[:, size - 1 : end : size].astype(np.int8).astype(np.int32)
        for byte in reversed(range(size - 1)):
            counts = counts << 8 | data[:, byte:end:size]
        return counts
