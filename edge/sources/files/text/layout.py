"""Find the shape of a text table from its first lines: delimiter, preamble and column names."""

import csv
import re
from typing import List, NamedTuple, Optional, Sequence

import numpy as np

from edge.errors import EdgeError
from edge.sources.files.decoding import lines_of
from edge.sources.files.lead_names import CHANNEL_LIMIT, check_channel_count
from edge.sources.files.recording import ReadOptions
from edge.sources.files.text.cells import is_datum, is_number, trimmed
from edge.sources.files.text.preamble import is_apple_watch, stated_rate

_DELIMITERS = "\t;|, "  # a space stands for any run of white space
_LOADTXT_IS_IN_C = np.lib.NumpyVersion(np.__version__) >= "1.23.0"
_PROBES = 40  # lines that speak for the table
_OTHER_COLUMNS = 16  # times, counters and flags that may stand beside the channels
_UNIT = re.compile(
    r"[(\[]?([munk\u00b5\u03bc]?[vs]|sec(onds)?|(h+:)?m+:s+[.\w]*|adu|counts|-|)[)\]]?"
)


class Layout(NamedTuple):
    """A table's shape. Without a delimiter it is one column."""

    delimiter: str
    width: int
    preamble: List[str]  # every line above the first row of samples
    names: List[str]  # empty strings where there is no header

    def plain_numbers(self, block: str) -> Optional[np.ndarray]:
        """The quickest way to read a block, if it holds full rows of numbers and nothing else."""
        if not _LOADTXT_IS_IN_C or block.isspace():
            return None
        lines = lines_of(block)
        delimiter = None if self.delimiter == " " else self.delimiter or ","
        try:
            table = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return None
        return table if table.shape == (len(lines), self.width) else None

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


def split_line(line: str, delimiter: str) -> List[str]:
    """The cells of one line."""
    if not delimiter:
        return [line]
    if '"' in line:
        text = line.replace("\0", "?")
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return line.split(None if delimiter == " " else delimiter)


def find_layout(name: str, lines: List[str], options: ReadOptions) -> Layout:
    """Judge by the later half of `lines`, which is past any preamble."""
    filled = [line for line in lines if line.strip(" \t,;|")]
    if not filled:
        raise EdgeError(f"{name} is empty. Give a recording with a second or more in it.")
    later = [line for line in filled[len(filled) // 2 :] if not line.startswith("!")] or ["!"]
    probes = later[:: len(later) // _PROBES + 1]
    widest = max(probes[0].count(mark) for mark in "\t;,") + 1
    if widest > 2 * (CHANNEL_LIMIT + _OTHER_COLUMNS):
        check_channel_count(widest, name)
    delimiter = _find_delimiter(probes)
    layout = _layout_with(name, delimiter, lines, probes)
    if delimiter == "," and _is_decimal_comma(name, layout, lines, options):
        return _layout_with(name, "", lines, probes)
    return layout


def _find_delimiter(probes: List[str]) -> str:
    def share_of_data(delimiter: str) -> float:
        rows = [split_line(line, delimiter) for line in probes]
        if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return 0
        cells = [cell for row in rows for cell in row[:_OTHER_COLUMNS] if trimmed(cell)]
        return sum(map(is_datum, cells)) / max(len(cells), 1)

    delimiter = max(_DELIMITERS, key=share_of_data)
    # The space in `ECG: 512` or `0.5 mV` parts nothing.
    if delimiter == " " and 2 * sum(map(is_number, probes)) > len(probes):
        return ""
    return delimiter if share_of_data(delimiter) else ""


def _layout_with(name: str, delimiter: str, lines: List[str], probes: List[str]) -> Layout:
    rows = sorted((split_line(line, delimiter) for line in probes), key=len)
    width = len(rows[len(rows) // 2])
    if width > CHANNEL_LIMIT + _OTHER_COLUMNS:
        check_channel_count(width, name)
    dense = [
        index
        for index in range(min(width, _OTHER_COLUMNS))
        if 2 * sum(index < len(row) and is_datum(row[index]) for row in rows) >= len(rows)
    ]

    first = _find_first_row(lines, delimiter, dense)
    if first is None:
        raise EdgeError(
            f"{name} is not a recording that can be read. Give WFDB, EDF, BDF, NumPy, "
            "or text with one sample a line."
        )
    # pandas heads the columns that have no name with their numbers.
    numbers = [trimmed(cell) for cell in split_line(lines[first], delimiter) if trimmed(cell)]
    if width > 1 and numbers == [str(number) for number in range(len(numbers))]:
        return Layout(delimiter, width, lines[: first + 1], [""] * width)
    names = _find_names(name, lines[:first], delimiter, width, dense[-1] + 1)
    return Layout(delimiter, len(names), lines[:first], names)


def _find_first_row(lines: List[str], delimiter: str, dense: List[int]) -> Optional[int]:
    """The first line with data in the `dense` columns, which are those that mostly hold some."""

    def data_in(line: str) -> List[bool]:
        row = split_line(line, delimiter)
        cells = [row[index] for index in dense if index < len(row)]
        return [is_datum(cell) for cell in cells if re.search(r"\w", cell)]

    for number, line in enumerate(lines if dense else ()):
        data = data_in(line)
        # One cell in a row of several is a title, though it may be a date.
        if line.startswith("!") or (all(data) and len(data) >= min(len(dense), 2)):
            # A first row with one damaged cell must not be taken for the header.
            above = lines[max(number - 1, 0) : number]
            return number - (number > 1 and any(data_in(*above)) and stated_rate(above) is None)
    return None


def _find_names(name: str, preamble: List[str], delimiter: str, width: int, used: int) -> List[str]:
    rows = []
    for line in [line for line in preamble if re.search(r"\w", line)][-2:]:
        text = line.lstrip("#%/ ")
        if delimiter == " ":  # `Time (s)` is one name
            text = re.sub(r" +(?=[(\[])", "", text)
        rows.append([trimmed(cell) for cell in split_line(text, delimiter)])
    names = rows[-1] if rows else []
    if len(rows) == 2 and len(rows[0]) == len(names) and all(map(_is_unit, names)):
        names = [f"{title} ({unit})" if unit else title for title, unit in zip(*rows)]
    if delimiter == "," and len(names) > 1 and used == 2 * len(names):
        raise EdgeError(
            f"{name} has {len(names)} column names and {used} columns, so its commas seem to mark "
            "decimals too. Save it with semicolons between the columns."
        )
    if len(names) < used or (delimiter == " " and len(names) != width):
        return [""] * width
    return (names + [""] * (width - len(names)))[: CHANNEL_LIMIT + _OTHER_COLUMNS]


def _is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text.lower()))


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
    if rises >= 0.8 * (len(pairs) - 1) or layout.names[-1] or (options.lead or "").isdigit():
        return False
    raise EdgeError(
        f"The commas in {name} could mark decimals or part two columns. "
        "Give --decimal comma for the first, or --decimal point for the second."
    )
