"""NumPy's `.npy`: one lead, or a table with time along its longer side."""

import os
import warnings
from typing import BinaryIO, Iterator, List, Sequence, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.events import SourceEvent
from edge.sources.files.decoding import reading
from edge.sources.files.lead_names import check_channel_count
from edge.sources.files.recording import PIECE, ReadOptions, finite
from edge.sources.files.tables.columns import TableColumn
from edge.sources.files.tables.gaps import Rows, plain_rows
from edge.sources.files.tables.table import ROWS_TO_TIME, Table

_CELLS_AT_ONCE = 1 << 19


def is_npy(start: bytes) -> bool:
    """Whether a file's first bytes are those of a NumPy array."""
    return start.startswith(b"\x93NUMPY")


class NumpyArray(Table):
    """Read by hand, since `np.load` takes all at once and a memory map keeps what it has read."""

    def __init__(self, name: str, file: BinaryIO, options: ReadOptions) -> None:
        super().__init__(name)
        self._file = file
        shape, fortran_order, self._dtype = self._read_header()
        self._start = file.tell()
        sides = [side for side in shape if side != 1] or [1]
        if len(sides) > 2 or min(sides) < 0 or self._dtype.kind not in "iuf":
            raise EdgeError(
                f"{name} is not an array of real numbers with one or two dimensions. "
                "Save one recording a file, as samples or as samples by leads."
            )
        if not min(sides):
            raise EdgeError(f"{name} is empty. Give a recording with a second or more in it.")
        self._promised, self._width = max(sides), min(sides) if len(sides) == 2 else 1
        check_channel_count(self._width, name)
        self._interleaved = (sides[0] == self._promised) != fortran_order
        self._cells = (file.seek(0, os.SEEK_END) - self._start) // self._dtype.itemsize
        self._step = min(PIECE, _CELLS_AT_ONCE // self._width)

        head = self._columns(range(self._width), 0, min(self._step, ROWS_TO_TIME))
        if not len(head[0]):
            raise EdgeError(f"{name} is cut off before its first sample. Copy it again.")
        self._head = [TableColumn("", values) for values in head if len(values) == len(head[0])]
        self._choose_columns(self._head, None, options)
        self._length = min(map(self._rows_held, self._wanted))
        self.seconds = self._length / self.rate

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def _first_rows(self, indices: Sequence[int]) -> List[TableColumn]:
        return [self._head[index] for index in indices]

    def _read_header(self) -> Tuple[Tuple[int, ...], bool, np.dtype]:
        formats = np.lib.format
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about headers that Python 2 wrote
                if formats.read_magic(self._file) == (1, 0):
                    return formats.read_array_header_1_0(self._file)
                return formats.read_array_header_2_0(self._file)
        except (
            Exception
        ):  # NumPy evaluates the header as Python, and passes on whatever that raises
            raise EdgeError(f"The NumPy header of {self.name} is damaged. Save it again.") from None

    def _rows_held(self, column: int) -> int:
        if self._interleaved:
            return min(self._cells // self._width, self._promised)
        return min(max(self._cells - column * self._promised, 0), self._promised)

    def _columns(self, indices: Sequence[int], start: int, count: int) -> Sequence[np.ndarray]:
        counts = [min(count, self._rows_held(index) - start) for index in indices]
        if self._interleaved:
            table = self._numbers(start * self._width, counts[0] * self._width)
            return [table[index :: self._width].copy() for index in indices]
        return [self._numbers(at * self._promised + start, n) for at, n in zip(indices, counts)]

    def _numbers(self, first: int, count: int) -> np.ndarray:
        size = self._dtype.itemsize
        with reading(self.name):
            self._file.seek(self._start + min(first, self._cells) * size)
            return finite(np.frombuffer(self._file.read(count * size), self._dtype))

    def _read(self) -> Iterator[SourceEvent]:
        with self._file:
            yield from self._follow(self._rows())
        if self._length < self._promised:
            yield self._cut_off(self._length, self._promised)

    def _rows(self) -> Iterator[Rows]:
        for start in range(0, self._length, self._step):
            count = min(self._step, self._length - start)
            yield plain_rows(*self._columns(self._wanted, start, count))
