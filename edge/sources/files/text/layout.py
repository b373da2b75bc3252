"""Find the shape of a text table from its first lines: delimiter, preamble and column names."""

import re
from typing import List, NamedTuple, Optional, Sequence, Set

import numpy as np

from edge.errors import EdgeError
from edge.sources.files.decoding import lines_of
from edge.sources.files.recording import ReadOptions
from edge.sources.files.tables.columns import TIME_NAME
from edge.sources.files.tables.timestamps import direction
from edge.sources.files.text.cells import (
    find_notation,
    is_datum,
    is_hexadecimal,
    is_number,
    label_of,
    split_line,
    trimmed,
)
from edge.sources.files.text.column_names import find_names
from edge.sources.files.text.preamble import is_apple_watch, known_header_length
from edge.sources.files.text.rates import stated_rate
from edge.sources.lead_names import CHANNEL_LIMIT, check_channel_count

_DELIMITERS = "\t;|, "  # a space stands for any run of white space
_PROBES = 40  # lines that speak for the table
OTHER_COLUMNS = 16  # times, counters and flags that may stand beside the channels
_ROWS_TO_COMPARE = 200  # a doubtful first row is held against so many


class Layout(NamedTuple):
    """A table's shape. Without a delimiter it is one column."""

    delimiter: str
    width: int
    preamble: List[str]  # every line above the first row of samples
    names: List[str]  # empty strings where there is no header

    def columns(self, block: str, wanted: Sequence[int]) -> List[List[str]]:
        """The `wanted` columns of a block of lines, with a cell for every line."""
        delimiter, stride = self.delimiter, self.width + 1
        if not delimiter:
            return [lines_of(block) for _ in wanted]
        if '"' not in block and block.endswith("\n"):
            # One split for the whole block. Each line's end becomes a cell, which proves its width.
            end = f"{delimiter}\0{delimiter}"
            cells = block.replace("\n", end).split(None if delimiter == " " else delimiter)
            rows = block.count("\n")
            ends = cells[self.width :: stride]
            if ends.count("\0") == len(ends) == rows and "\0" not in block:
                return [cells[index : rows * stride : stride] for index in wanted]
        table = [self._row(line) for line in lines_of(block)]
        return [[row[index] for row in table] for index in wanted]

    def _row(self, line: str) -> List[str]:
        cells = split_line(line, self.delimiter)
        if line.startswith("!") and len(cells) == 1:
            return ["!"] * self.width
        # Two rows run together, or a comma in a number: no cell is where it should be.
        if any(map(is_number, cells[self.width :])):
            return ["damaged"] * self.width
        return cells + [""] * (self.width - len(cells))


def find_layout(name: str, lines: List[str], options: ReadOptions) -> Layout:
    """Judge by the later half of `lines`, which is past any preamble."""
    filled = [line for line in lines if line.strip(" \t,;|")]
    if not filled:
        raise EdgeError(f"{name} is empty. Give a recording with a second or more in it.")
    later = [line for line in filled[len(filled) // 2 :] if not line.startswith("!")] or ["!"]
    probes = later[:: len(later) // _PROBES + 1]
    widest = max(probes[0].count(mark) for mark in "\t;,") + 1
    if widest > 2 * (CHANNEL_LIMIT + OTHER_COLUMNS):
        check_channel_count(widest, name)
    delimiter = _find_delimiter(probes)
    layout = _layout_with(name, delimiter, lines, probes)
    if delimiter == "," and _is_decimal_comma(name, layout, lines, options):
        return _layout_with(name, "", lines, probes)
    return layout


def hexadecimal(name: str) -> EdgeError:
    """The error for samples in base 16, which do not show their width or their sign."""
    return EdgeError(
        f"{name} has its samples in hexadecimal. Convert them to decimal numbers, as the OpenBCI "
        "GUI does for a file from an SD card."
    )


def _find_delimiter(probes: List[str]) -> str:
    def share_of_data(delimiter: str) -> float:
        rows = [split_line(line, delimiter) for line in probes]
        if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return 0
        cells = [cell for row in rows for cell in row[:OTHER_COLUMNS] if trimmed(cell)]
        return sum(map(is_datum, cells)) / max(len(cells), 1)

    delimiter = max(_DELIMITERS, key=share_of_data)
    # The space in `ECG: 512` or `0.5 mV` parts nothing.
    if delimiter == " " and 2 * sum(map(is_number, probes)) > len(probes):
        return ""
    return delimiter if share_of_data(delimiter) else ""


def _layout_with(name: str, delimiter: str, lines: List[str], probes: List[str]) -> Layout:
    rows = sorted((split_line(line, delimiter) for line in probes), key=len)
    width = len(rows[len(rows) // 2])
    if width > CHANNEL_LIMIT + OTHER_COLUMNS:
        check_channel_count(width, name)
    dense = [
        index
        for index in range(min(width, OTHER_COLUMNS))
        if 2 * sum(index < len(row) and is_datum(row[index]) for row in rows) >= len(rows)
    ]

    labels = {label_of(cell) for row in rows for cell in row[:OTHER_COLUMNS]} | {""}
    first = _find_first_row(lines, delimiter, dense, labels)
    if first is None:
        if is_hexadecimal([cell for line in probes for cell in re.findall(r"\w+", line)]):
            raise hexadecimal(name)
        raise EdgeError(
            f"{name} has no samples: it is not a recording in a known format, and no line of it "
            "is a row of numbers. Give a format that docs/files.md lists."
        )
    if width > 1 and _is_numbering(lines[first:], delimiter):
        return Layout(delimiter, width, lines[: first + 1], [""] * width)
    columns = _first_columns(lines[first:], delimiter)[: dense[-1] + 1]
    rising = [direction(each) > 0 for each in columns] + [False] * (dense[-1] + 1 - len(columns))
    names = find_names(name, lines[:first], delimiter, width, rising)[
        : CHANNEL_LIMIT + OTHER_COLUMNS
    ]
    return Layout(delimiter, len(names), lines[:first], names)


def _is_numbering(lines: List[str], delimiter: str) -> bool:
    """Whether the first line only numbers the columns: from 0, as pandas does, or from 1."""
    cells = [trimmed(cell) for cell in split_line(lines[0], delimiter) if trimmed(cell)]
    numbers = [str(number) for number in range(len(cells) + 1)]
    return cells == numbers[:-1] or (cells == numbers[1:] and not _is_like_next(lines, delimiter))


def _find_first_row(
    lines: List[str], delimiter: str, dense: List[int], labels: Set[str]
) -> Optional[int]:
    """The first line with data in the `dense` columns, which are those that mostly hold some.

    `labels` are those that samples have, so that `Fs: 250` is not taken for one.
    """

    def data_in(line: str) -> List[bool]:
        row = split_line(line, delimiter)
        cells = [row[index] for index in dense if index < len(row) and re.search(r"\w", row[index])]
        return [is_datum(cell) and label_of(cell) in labels for cell in cells]

    start = known_header_length(lines)
    for number, line in enumerate(lines[start:] if dense else (), start):
        data = data_in(line)
        # One cell in a row of several is a title, though it may be a date.
        if line.startswith("!") or (all(data) and len(data) >= min(len(dense), 2)):
            # A first row with one damaged cell must not be taken for the header.
            is_damaged = number > start + 1 and any(data_in(lines[number - 1]))
            return number - (is_damaged and _is_damaged_row(lines[number - 1 :], delimiter))
    return None


def _is_damaged_row(lines: List[str], delimiter: str) -> bool:
    """Whether the first line, which has both text and data, is a row and not part of the header."""
    first = trimmed(split_line(lines[0], delimiter)[0])
    is_title = first.endswith(("=", ":")) or TIME_NAME.search(first) or stated_rate(lines[:1])
    return not is_title and _is_like_next(lines, delimiter)


def _is_like_next(lines: List[str], delimiter: str) -> bool:
    """Whether each number of the first line lies near the values below it."""
    for values in _first_columns(lines, delimiter):
        below = values[1:][~np.isnan(values[1:])]
        if len(below) and abs(values[0] - below[0]) > np.ptp(below) > 0:
            return False
    return True


def _first_columns(lines: List[str], delimiter: str) -> List[np.ndarray]:
    """The first values of the columns that the first line has."""
    rows = [split_line(line, delimiter) for line in lines[:_ROWS_TO_COMPARE]]
    width = min(len(rows[0]), OTHER_COLUMNS)
    columns = ([row[index] for row in rows if index < len(row)] for index in range(width))
    return [find_notation(cells, None).parse(cells).values for cells in columns]


def _is_decimal_comma(name: str, layout: Layout, lines: List[str], options: ReadOptions) -> bool:
    """Whether lines such as `12,5` are one number each."""
    rows = [line.strip() for line in lines[len(lines) // 2 :] if "," in line]
    pairs = [row for row in rows if re.fullmatch(r"[-+\u2212]?\d+,\d+([eE][-+]?\d+)?", row)]
    if len(pairs) <= 0.9 * len(rows):
        return False
    if options.decimal is not None:
        return options.decimal == ","
    if is_apple_watch(layout.preamble):
        return True
    # No whole number is written as -0 or 05.
    if sum(bool(re.search(r"^-0,|,0\d|[eE]", row)) for row in pairs) > len(pairs) // 200:
        return True
    firsts = [float(row.partition(",")[0].replace("\u2212", "-")) for row in pairs]
    rises = sum(after > before for before, after in zip(firsts, firsts[1:]))
    if rises >= 0.8 * (len(pairs) - 1) or layout.names[-1] or "".join(options.leads).isdigit():
        return False
    raise EdgeError(
        f"The commas in {name} could mark decimals or part two columns. "
        "Give --decimal comma for the first, or --decimal point for the second."
    )
