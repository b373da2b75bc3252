"""The ISHNE Holter format (Badilini 1998). A day of it is read in pieces.

The fields for the patient are never looked at.
"""

import binascii
import os
import struct
from typing import BinaryIO, Iterator

import numpy as np

from edge.errors import EdgeError
from edge.events import LEAD_OFF, SourceEvent
from edge.heart.leads import LEADS
from edge.sources.files.decoding import reading
from edge.sources.files.lead_names import choose_lead
from edge.sources.files.recording import PIECE, ReadOptions, Recording

_FIXED_HEADER = 522  # bytes; free text of any length follows
_CHECKSUM, _SIZES, _LEAD_COUNT, _LEAD_CODES, _NANOVOLTS, _RATE = 8, 10, 156, 158, 206, 272
_MOST_LEADS = 12
_LONGEST_TEXT = 1 << 20
_LEADS = {
    **dict(enumerate(("ECG X", "ECG Y", "ECG Z"), 2)),
    **dict(enumerate((*LEADS, "ECG ES", "ECG AS", "ECG AI"), 5)),
}
_LEAD_FAULT = -32768


def is_ishne(start: bytes) -> bool:
    """Whether a file's first bytes are those of an ISHNE recording."""
    return start.startswith(b"ISHNE1.0")


class IshneFile(Recording):
    """One lead, in mV if the file gives its resolution."""

    def __init__(self, name: str, file: BinaryIO, options: ReadOptions) -> None:
        super().__init__(name)
        self._file = file
        header = file.read(_FIXED_HEADER)
        if len(header) < _FIXED_HEADER:
            raise EdgeError(f"{name} is cut off within its header. Copy it again.")
        text_size, promised, _, offset = struct.unpack_from("<4I", header, _SIZES)
        (self._width,) = struct.unpack_from("<H", header, _LEAD_COUNT)
        if not 0 < self._width <= _MOST_LEADS or text_size > _LONGEST_TEXT:
            raise EdgeError(f"The ISHNE header of {name} is damaged. Export it again.")
        self._check_sum(header + file.read(text_size))
        self._choose_lead(header, options)
        self._set_rate(struct.unpack_from("<H", header, _RATE)[0], options.rate)

        size, start, frame = file.seek(0, os.SEEK_END), _FIXED_HEADER + text_size, 2 * self._width
        # Writers get the offset wrong more often than the text's size. A wrong one swaps the leads.
        if (size - start) % frame and start < offset <= size and not (size - offset) % frame:
            start = offset
        file.seek(start)
        self._length = max(size - start, 0) // frame
        # Some count the samples of one lead, and some those of all.
        self._promised = self._length if promised == self._length * self._width else promised
        self.seconds = self._length / self.rate

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def _check_sum(self, header: bytes) -> None:
        stored, found = header[_CHECKSUM:_SIZES], binascii.crc_hqx(header[_SIZES:], 0xFFFF)
        if stored not in (b"\0\0", struct.pack("<H", found), struct.pack(">H", found)):
            self._warn("format", "The header's checksum is wrong: it was edited, or is damaged.")

    def _choose_lead(self, header: bytes, options: ReadOptions) -> None:
        codes = struct.unpack_from(f"<{self._width}h", header, _LEAD_CODES)
        names = [_LEADS.get(code, f"ECG {number}") for number, code in enumerate(codes, 1)]
        self._lead = choose_lead(names, options.lead, self.name)
        if self._width > 1:
            self._announce_lead(f"lead {names[self._lead]}")
        (nanovolts,) = struct.unpack_from("<h", header, _NANOVOLTS + 2 * self._lead)
        self._gain: float = nanovolts / 1e6 if nanovolts > 0 else 1.0
        self.unit = "mV" if nanovolts > 0 else None

    def _read(self) -> Iterator[SourceEvent]:
        with self._file, reading(self.name):
            for start in range(0, self._length, PIECE):
                data = self._file.read(2 * self._width * min(PIECE, self._length - start))
                counts = np.frombuffer(data, "<i2", len(data) // 2)[self._lead :: self._width]
                values = np.where(counts == _LEAD_FAULT, np.nan, counts * self._gain)
                yield from self._samples(values, LEAD_OFF)
        if self._length < self._promised:
            yield self._cut_off(self._length, self._promised)
