"""Text in any layout, from a bare column of numbers to a logger's or a watch's CSV."""

import re
from typing import BinaryIO, Iterator, List, Optional, Sequence

import numpy as np

from edge.errors import EdgeError
from edge.events import SourceEvent
from edge.sources.files.decoding import lines_of
from edge.sources.files.recording import ReadOptions, Recording, TrueRate
from edge.sources.files.tables.columns import TableColumn
from edge.sources.files.tables.gaps import Rows, plain_rows
from edge.sources.files.tables.table import ROWS_TO_TIME, Table
from edge.sources.files.text.cells import (
    EMPTY,
    LEAD_OFF_MARK,
    NUMBER,
    TEXT,
    doubt_about,
    is_datum,
    is_hexadecimal,
    split_line,
)
from edge.sources.files.text.layout import hexadecimal
from edge.sources.files.text.long_format import open_long_format
from edge.sources.files.text.rates import restated_rate, stated_rate
from edge.sources.files.text.rows import has_samples_in_rows, open_rows
from edge.sources.files.text.source import TextFile
from edge.sources.lead_names import find_named, is_ecg
from edge.sources.leads import is_named_voltage

_RATE_COLUMN = re.compile(r"(?i)\W*(fs|sampl\w*[ _]?(rate|freq\w*))\b\D*$")
_OTHER_RATE = 0.05  # a sketch may print the rate that it has measured


def open_text(name: str, file: BinaryIO, start: bytes, options: ReadOptions) -> Recording:
    """Open a text, of which `start` has been read from `file` already."""
    if has_samples_in_rows(start):
        return open_rows(name, file, start, options)
    text = TextFile(name, file, start, options)
    _refuse_hexadecimal(text, options.leads)
    return open_long_format(text, options) or TextTable(text, options)


def _refuse_hexadecimal(text: TextFile, wanted: Sequence[str]) -> None:
    """A column of flags or checksums may be so, beside one that is surely the ECG."""
    names = text.names
    found = [at for at, cells in enumerate(text.cells) if is_hexadecimal(cells)]
    chosen = [find_named(names, each) for each in wanted]
    chosen = chosen or [at for at, name in enumerate(names) if is_ecg(name)]
    for at in found:
        if at in chosen or (not chosen and (not names[at] or is_named_voltage(names[at]))):
            raise hexadecimal(text.name)


def _rate_in(columns: Sequence[TableColumn]) -> Optional[float]:
    """The rate in a column such as `sample_rate`, which has one value however often."""
    named = (each for each in columns if _RATE_COLUMN.match(each.name))
    known = ((each.name, np.unique(each.values[~np.isnan(each.values)])) for each in named)
    return stated_rate([f"{name}: {values[0]:f}" for name, values in known if len(values) == 1])


class TextTable(Table):
    """Numbers, `nan` or an empty cell for a missing one, and `!` for lead-off.

    Other lines are counted and skipped.
    """

    def __init__(self, text: TextFile, options: ReadOptions) -> None:
        self._text, self.file = text, text.file
        self._skipped = self._first_skipped = 0
        self._is_cut_off = False
        super().__init__(text.name, text.columns, text.rate or _rate_in(text.columns), options)

    def share_read(self) -> Optional[float]:
        if self._text.file.closed:
            return 1
        return self._text.file.tell() / self._text.size if self._text.size else None

    def _first_rows(self, indices: Sequence[int]) -> List[TableColumn]:
        self._text.settle(indices)
        return self._text.first_columns(indices, ROWS_TO_TIME)

    def _read(self) -> Iterator[SourceEvent]:
        text = self._text
        with text.file:
            text.settle(self._wanted)
            yield from self._follow(self._rows())
        doubted = (text.notations[at] for at in self._wanted if text.is_in_doubt(at))
        for doubt in dict.fromkeys(doubt_about(each, text.notations) for each in doubted):
            if doubt:
                yield self._status("format", doubt)
        if self._skipped:
            yield self._status(
                "garbage",
                f"Lines skipped as not numbers: {self._skipped}, "
                f"the first being line {self._first_skipped}.",
            )
        if self._is_cut_off:
            yield self._status("cut-off", "The file is cut off in the middle of its last line.")

    def _rows(self) -> Iterator[Rows]:
        number = len(self._text.layout.preamble) + 1
        for block in self._text.blocks():
            end = block.rfind("\n") + 1
            if end < len(block):
                self._is_cut_off = self._is_partial(block[end:])
                block = block[:end] if self._is_cut_off else f"{block}\n"
            regular = self._text.regular(block, self._wanted)
            if regular is not None:
                yield plain_rows(regular[:, : len(self._selected)], regular[:, -1])
            elif block:
                yield self._parse(block, number)
            number += block.count("\n")

    def _is_partial(self, line: str) -> bool:
        """Whether a last line that has no end also lacks something else."""
        cells = split_line(line, self._text.layout.delimiter)
        if "\0" in line or line.strip() in ("-", "+"):
            return True
        if not cells or not is_datum(cells[0]) or line.startswith("!"):
            return False
        return len(cells) <= max(self._wanted) or cells[max(self._selected)].strip() in ("", "-")

    def _parse(self, block: str, first_line: int) -> Rows:
        layout, count = self._text.layout, len(self._selected)
        columns = list(map(self._text.parse, self._wanted, layout.columns(block, self._wanted)))
        values, kinds = (np.array(each) for each in zip(*columns))
        rows = Rows(values[:count].T, values[-1], (kinds[:count] == LEAD_OFF_MARK).any(axis=0))
        garbage, keep = (kinds == TEXT).any(axis=0), kinds[:count].min(axis=0) < EMPTY
        is_timed = len(columns) > count
        lines = lines_of(block) if not keep.all() else []
        if is_timed:
            keep = (keep & (kinds[-1] != TEXT)) | (kinds[-1] == NUMBER)
        for index in np.flatnonzero(~keep).tolist() if lines else ():
            if not self._is_timed_by_clock:
                self._check_rate(lines[index], first_line + index)
            # With no time to go by, a row holds a place if any other cell of it has a number.
            if layout.delimiter and not is_timed:
                keep[index] = any(map(is_datum, split_line(lines[index], layout.delimiter)))
        if garbage.any():
            self._skipped += int(garbage.sum())
            self._first_skipped = self._first_skipped or first_line + int(garbage.argmax())
        return rows if keep.all() else Rows(*(array[keep] for array in rows))

    def _check_rate(self, line: str, number: int) -> None:
        rate = restated_rate(line, self._text.layout.preamble)
        is_overruled = isinstance(self._options.rate, TrueRate)
        before = (self._text.rate or rate) if is_overruled else self.rate
        if rate and before and abs(rate / before - 1) > _OTHER_RATE:
            raise EdgeError(
                f"Line {number:,} of {self.name} changes the rate from {before:g} to {rate:g} Hz. "
                "Split the file there."
            )
