"""NumPy's `.npy`: one lead, or a table with time along its longer side."""

import os
from typing import Any, BinaryIO

import numpy as np

from edge.errors import EdgeError
from edge.sources.files.loaded import parsing
from edge.sources.files.recording import ReadOptions
from edge.sources.files.tables.columns import TableColumn
from edge.sources.files.tables.table import ArrayTable
from edge.sources.files.text.packets import are_packets
from edge.sources.lead_names import check_channel_count

_CELLS_AT_ONCE = 1 << 19


class _Column:
    """Maps each slice anew, since a lasting map keeps in memory all that has been read."""

    def __init__(self, file: BinaryIO, dtype: np.dtype, start: int, cells: range) -> None:
        self._file, self._dtype, self._start, self._cells = file, dtype, start, cells

    def __len__(self) -> int:
        return len(self._cells)

    def __getitem__(self, rows: slice) -> np.ndarray:
        cells = self._cells[rows]
        if not cells:
            return np.empty(0)
        start, count = self._start + cells[0] * self._dtype.itemsize, cells[-1] - cells[0] + 1
        return np.array(np.memmap(self._file, self._dtype, "r", start, count)[:: cells.step])


def is_npy(start: bytes) -> bool:
    """Whether a file's first bytes are those of a NumPy array."""
    return start.startswith(b"\x93NUMPY")


def open_npy(name: str, file: BinaryIO, options: ReadOptions) -> ArrayTable:
    """Unlike `np.load`, this reads a file that is cut off as far as it goes."""
    npy = np.lib.format
    with parsing(name, "NumPy file"):
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(file)
    sides = [side for side in shape if side != 1] or [1]
    if len(sides) > 2 or min(sides) < 0 or dtype.kind not in "iuf":
        raise EdgeError(
            f"{name} is not an array of real numbers with one or two dimensions. "
            "Save one recording a file, as samples or as samples by leads."
        )
    start, length, width = file.tell(), max(sides), min(sides) if len(sides) == 2 else 1
    cells = range(min((file.seek(0, os.SEEK_END) - start) // dtype.itemsize, length * width))
    if not cells:
        raise EdgeError(f"{name} is empty or cut off. Give a recording of a second or more.")
    check_channel_count(width, name)
    head = _Column(file, dtype, start, cells)[: min(len(cells) // width, 300) * width]
    if (sides[0] == length) == fortran_order:
        parts = [cells[at * length : (at + 1) * length] for at in range(width)]
    elif are_packets(head.reshape(-1, width)):
        parts, length = [cells], length * width
    else:
        parts = [cells[: len(cells) // width * width][at::width] for at in range(width)]
    arrays: Any = [_Column(file, dtype, start, part) for part in parts]
    table = ArrayTable(name, [TableColumn("", each) for each in arrays], None, options)
    table.file, table.promised, table.piece = file, length, _CELLS_AT_ONCE // width
    return table
