"""A text file as a table of cells: its layout, the notation of each column, and its numbers."""

import io
import itertools
import os
import re
import warnings
from typing import BinaryIO, Iterator, List, Optional, Sequence

import numpy as np

from edge.errors import EdgeError
from edge.sources.files.decoding import decoded, lines_of, read_blocks
from edge.sources.files.recording import ReadOptions, finite
from edge.sources.files.tables.columns import TableColumn
from edge.sources.files.text.cells import (
    EMPTY,
    MISSING_WORDS,
    Column,
    Notation,
    find_notation,
    is_in_doubt,
    reconciled,
)
from edge.sources.files.text.layout import find_layout
from edge.sources.files.text.packets import find_packets
from edge.sources.files.text.preamble import is_apple_watch, read_preamble
from edge.sources.lead_names import names_other_signal

_LINES_TO_JUDGE = 2000
_CHARACTERS_TO_JUDGE = 1 << 18
_PANDAS_FROM = 2 << 20  # characters; a shorter text is read sooner than pandas is imported
_PANDAS_BLOCK = 1 << 13  # and likewise a shorter block than pandas is set up
_BLOCKS_AT_ONCE = 8  # of a file. Those of a pipe are read as they come.


class TextFile:
    """It is read once from start to end, as a pipe must be. `cells` are its first ones."""

    def __init__(self, name: str, file: BinaryIO, start: bytes, options: ReadOptions) -> None:
        self.name, self.file, self._start = name, file, start
        self.size = self._read = 0
        if file.seekable():
            place, self.size = file.tell(), file.seek(0, os.SEEK_END)
            file.seek(place)
        self._blocks, self._head = read_blocks(name, file, start), ""
        self._packets = find_packets(lines_of(self.peek(_LINES_TO_JUDGE, _CHARACTERS_TO_JUDGE)))
        if self._packets:
            blocks, self._head = itertools.chain([self._head], self._blocks), ""
            self._blocks = self._packets.unpacked(blocks)
        lines = lines_of(self.peek(_LINES_TO_JUDGE, _CHARACTERS_TO_JUDGE))
        self.layout = layout = find_layout(name, lines, options)
        body = lines[len(layout.preamble) :]
        self._head = self._head.split("\n", len(layout.preamble))[-1] * bool(body)
        preamble = read_preamble(name, layout.preamble)
        self.rate = preamble.rate
        self.cells = layout.columns("\n".join(body) + "\n", range(layout.width))
        self.notations = reconciled([find_notation(each, options.decimal) for each in self.cells])
        names = (preamble.names or layout.names) + [""] * layout.width
        if layout.delimiter:
            names = [name or each.label or "" for name, each in zip(names, self.notations)]
        elif preamble.names is None:  # the line above a bare column may be any title
            title = names[0] or self.notations[0].label or ""
            names = [title * (names_other_signal(title) and len(title.split()) <= 3)]
        self.names = names[: layout.width]
        self.columns = self._table_columns(range(layout.width), self.cells)

    def peek(self, lines: int, characters: int) -> str:
        """The first whole lines within both bounds, which `blocks` will still give."""
        while self._head.count("\n") < lines and len(self._head) < characters:
            block = next(self._blocks, "")
            if not block:
                break
            self._head += block
        text = self._head[:characters]
        *whole, rest = text.split("\n", lines)
        return text[: len(text) - len(rest)] if len(whole) > 2 else text

    def blocks(self) -> Iterator[str]:
        """Yield the lines below the preamble, many at a time."""
        block, self._head = self._head, ""
        while block:
            self._read += len(block)
            yield block
            block = "".join(itertools.islice(self._blocks, _BLOCKS_AT_ONCE if self.size else 1))

    def last_row(self) -> Optional[List[str]]:
        """The cells of the last whole row. A pipe cannot tell."""
        if not self.size:
            return None
        place = self.file.tell()
        self.file.seek(max(self.size - 4096, 0) // 4 * 4)
        lines = decoded(self.file.read()).rpartition("\n")[0].rstrip().split("\n")
        self.file.seek(place)
        return [each[0] for each in self.layout.columns(lines[-1], range(self.layout.width))]

    def first_columns(self, indices: Sequence[int], lines: int) -> List[TableColumn]:
        """These columns, down to about so many lines."""
        text = self.peek(lines, 16 * _CHARACTERS_TO_JUDGE)
        values = self.regular(text, indices)
        if values is None:
            return self._table_columns(indices, self.layout.columns(text, indices))
        return [self.columns[at]._replace(values=each) for at, each in zip(indices, values.T)]

    def is_in_doubt(self, index: int) -> bool:
        """Whether all that is known of a column could have decimals as well as thousands."""
        marks_no_thousands = is_apple_watch(self.layout.preamble)
        return not marks_no_thousands and is_in_doubt(self.notations[index], self.notations)

    def settle(self, indices: Sequence[int]) -> None:
        """Look through the rest of a file for a number that shows what a column's mark is."""
        doubtful = [at for at in indices if self.is_in_doubt(at)]
        if not doubtful or not self.size or self._packets:
            return
        place = self.file.tell()
        self.file.seek(len(self._start))
        blocks = read_blocks(self.name, self.file, self._start)
        while doubtful:
            block = "".join(itertools.islice(blocks, _BLOCKS_AT_ONCE))
            block = block[: block.rfind("\n") + 1]  # a number that is cut off shows nothing
            if not block:
                break
            if self.regular(block, doubtful) is None:
                for at, cells in zip(doubtful, self.layout.columns(block, doubtful)):
                    self.notations[at] = self._revised(at, cells)
            doubtful = [at for at in doubtful if self.is_in_doubt(at)]
        self.file.seek(place)
        self.notations = reconciled(self.notations)

    def parse(self, index: int, cells: List[str]) -> Column:
        """Read the next cells of a column, which may show its marks only now."""
        before = self.notations[index]
        if not before.settled or (self.is_in_doubt(index) and not self.size):
            self.notations[index] = self._revised(index, cells)
        if before.doubtful and self.notations[index].thousands:
            raise EdgeError(
                f"Numbers such as {before.doubtful} in {self.name} turn out to have a thousands "
                f"mark. Give --decimal {'point' if before.decimal == ',' else 'comma'}."
            )
        return self.notations[index].parse(cells)

    def regular(self, block: str, indices: Sequence[int]) -> Optional[np.ndarray]:
        """Rows by columns, read by pandas, or None if the lines hold more than plain numbers."""
        notations = [self.notations[at] for at in indices]
        marks = {each.decimal for each in notations if each.settled and not each.clock}
        is_plain = not any(each.thousands or each.spaced or each.label for each in notations)
        is_long = max(self.size, self._read) >= _PANDAS_FROM and len(block) >= _PANDAS_BLOCK
        if not (is_long and is_plain) or len(marks) > 1 or "\0" in block:
            return None
        table = self._read_csv(block, indices, max(marks, default="."))
        if table is None:
            return None
        values = np.empty((len(indices), len(table[0])))
        for row, at, notation, column in zip(values, indices, notations, table):
            if notation.clock:
                parsed = notation.parse([x if isinstance(x, str) else "" for x in column])
                column = parsed.values if (parsed.kinds <= EMPTY).all() else column
            # Whole numbers that get a mark, and marked ones that lose it, tell what it stands for.
            if column.dtype.kind not in ("iuf" if notation.settled else "iu"):
                return None
            row[:] = finite(column)
            if self.is_in_doubt(at) and not ((abs(row) >= 1) & (abs(row) < 100)).all():
                return None
        return None if np.isnan(values).all(axis=0).any() else values.T

    def _read_csv(
        self, block: str, indices: Sequence[int], decimal: str
    ) -> Optional[List[np.ndarray]]:
        import pandas

        delimiter, data = self.layout.delimiter or "\x1f", block.encode()
        codes, is_quoted = np.frombuffer(data, np.uint8), b'"' in data
        lines, marks = (np.count_nonzero(codes == ord(each)) for each in ("\n", delimiter))
        # pandas looks for rows that have too many cells only if it reads all columns.
        per_line = block.count(delimiter, 0, block.find("\n"))
        is_even = marks == lines * per_line and not is_quoted and delimiter != " "
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                table = pandas.read_csv(
                    io.BytesIO(data),
                    sep=r"\s+" if delimiter == " " else delimiter,
                    header=None,
                    usecols=sorted(set(indices)) if is_even else None,
                    decimal=decimal,
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values=["", "NaN", "NA", *MISSING_WORDS],
                    low_memory=False,
                )
            width = per_line + 1 if is_even else table.shape[1]
            if width > self.layout.width or (is_quoted and len(table) != lines):
                return None
            return [table[at].to_numpy() for at in indices]
        except (ValueError, KeyError, OverflowError):
            return None

    def _revised(self, index: int, cells: List[str]) -> Notation:
        notation, text = self.notations[index], "\n".join(cells)
        mark = re.escape(notation.decimal)
        news = rf"(?m)^(?![-+ \"]*[1-9]\d?{mark}\d{{3}}\"?$).+" if notation.doubtful else "[.,]"
        if not re.search(news, text):
            return notation
        found = find_notation(self.cells[index] + cells, None)
        if found.thousands or found.decimal == notation.decimal:
            return found._replace(label=notation.label)
        return notation._replace(settled=found.settled)

    def _table_columns(self, indices: Sequence[int], cells: List[List[str]]) -> List[TableColumn]:
        parsed = [self.notations[index].parse(column) for index, column in zip(indices, cells)]
        is_row = np.any([column.kinds < EMPTY for column in parsed], axis=0)
        return [
            TableColumn(self.names[index], column.values[is_row], self.notations[index].clock)
            for index, column in zip(indices, parsed)
        ]
