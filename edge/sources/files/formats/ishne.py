"""The ISHNE Holter format (Badilini 1998). A day of it is read in pieces.

The fields for the patient are never looked at.
"""

import binascii
import os
import struct
from typing import BinaryIO, Iterator, List, Sequence, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.events import LEAD_OFF, SourceEvent
from edge.leads import LEADS
from edge.sources.base import clock_of
from edge.sources.files.decoding import reading
from edge.sources.files.recording import PIECE, ReadOptions, Recording
from edge.sources.leads import LEAD, Signal

_FIXED_HEADER = 522  # bytes; free text of any length follows
_CHECKSUM, _SIZES, _LEAD_COUNT, _LEAD_CODES, _NANOVOLTS, _RATE = 8, 10, 156, 158, 206, 272
_DATE, _TIME = 138, 150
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
    """Leads are in mV if the file gives their resolution."""

    def __init__(self, name: str, file: BinaryIO, options: ReadOptions) -> None:
        super().__init__(name, options)
        self.file: BinaryIO = file
        header = file.read(_FIXED_HEADER)
        if len(header) < _FIXED_HEADER:
            raise EdgeError(f"{name} is cut off within its header. Copy it again.")
        text_size, promised, _, offset = struct.unpack_from("<4I", header, _SIZES)
        (self._width,) = struct.unpack_from("<H", header, _LEAD_COUNT)
        if not 0 < self._width <= _MOST_LEADS or text_size > _LONGEST_TEXT:
            raise EdgeError(f"The ISHNE header of {name} is damaged. Export it again.")
        self._check_sum(header + file.read(text_size))
        self.clock = clock_of(*(struct.unpack_from("<3h", header, at) for at in (_TIME, _DATE)))
        codes = struct.unpack_from(f"<{self._width}h", header, _LEAD_CODES)
        nanovolts = struct.unpack_from(f"<{self._width}h", header, _NANOVOLTS)
        self._gains = np.array([each / 1e6 if each > 0 else 1.0 for each in nanovolts])
        names = [_LEADS.get(code, f"ECG {number}") for number, code in enumerate(codes, 1)]
        self._offer([Signal(x, "mV" if n > 0 else None) for x, n in zip(names, nanovolts)], LEAD)
        self._set_rate(struct.unpack_from("<H", header, _RATE)[0])

        size, start, frame = file.seek(0, os.SEEK_END), _FIXED_HEADER + text_size, 2 * self._width
        # Writers get the offset wrong more often than the text's size. A wrong one swaps the leads.
        if (size - start) % frame and start < offset <= size and not (size - offset) % frame:
            start = offset
        self._start = start
        self._length = max(size - start, 0) // frame
        # Some count the samples of one lead, and some those of all.
        self._promised = self._length if promised == self._length * self._width else promised

    def _prepare(self) -> None:
        self.seconds = self._length / self.rate

    def _check_sum(self, header: bytes) -> None:
        stored, found = header[_CHECKSUM:_SIZES], binascii.crc_hqx(header[_SIZES:], 0xFFFF)
        if stored not in (b"\0\0", struct.pack("<H", found), struct.pack(">H", found)):
            self._warn("format", "The header's checksum is wrong: it was edited, or is damaged.")

    def _first_samples(self, indices: Sequence[int]) -> List[Tuple[np.ndarray, float]]:
        return [(column, self.rate) for column in self._piece(0, list(indices)).T]

    def _piece(self, start: int, leads: List[int]) -> np.ndarray:
        self.file.seek(self._start + 2 * self._width * start)
        data = self.file.read(2 * self._width * min(PIECE, self._length - start))
        counts = np.frombuffer(data, "<i2", len(data) // (2 * self._width) * self._width)
        counts = counts.reshape(-1, self._width)[:, leads]
        return np.where(counts == _LEAD_FAULT, np.nan, counts * self._gains[leads])

    def _read(self) -> Iterator[SourceEvent]:
        with reading(self.name):
            for start in range(0, self._length, PIECE):
                yield from self._samples(self._piece(start, self._selected), LEAD_OFF)
        if self._length < self._promised:
            yield self._cut_off(self._length, self._promised)
