"""Text whose samples run along a line: one long row, a row for each lead, or a list in a cell."""

import io
import re
from typing import BinaryIO, List, NamedTuple, Optional

import numpy as np

from edge.errors import EdgeError
from edge.sources.files.decoding import decoded
from edge.sources.files.loaded import LoadedRecording, Waveform, one_after_another
from edge.sources.files.recording import ReadOptions, Recording
from edge.sources.files.tables.columns import TableColumn, are_leads, with_parts_joined
from edge.sources.files.tables.table import ArrayTable
from edge.sources.files.tables.timestamps import direction
from edge.sources.files.text.cells import (
    TEXT,
    doubt_about,
    find_notation,
    is_number,
    split_line,
    trimmed,
)
from edge.sources.files.text.layout import OTHER_COLUMNS
from edge.sources.files.text.packets import are_packets
from edge.sources.files.text.rates import stated_rate
from edge.sources.lead_names import CHANNEL_LIMIT, check_channel_count

_LONG = CHANNEL_LIMIT + OTHER_COLUMNS  # more numbers than a table's row may have
_MOST_LINES = 100  # with more lines at its start, a file is a table under a long comment
_MOST_ROWS = 32
_MOST_FIELDS = 64  # beside a list
_SIZE_LIMIT = 32 << 20
_LIST = re.compile(rf'"([^"\[\]]{{{2 * _LONG},}})"|\[([^\[\]]{{{2 * _LONG},}})\]')
_BARE_LIST = re.compile(rf"(?:^|(?<=[;\t]))([^;\t]{{{2 * _LONG},}})")


class _Row(NamedTuple):
    samples: str
    before: str  # what stands on the line before the samples
    rest: str  # the line without them
    is_cell: bool = False


def has_samples_in_rows(start: bytes) -> bool:
    """Whether the file that begins with `start` has a line with more numbers than any table."""
    lines = decoded(start).split("\n")
    return len(lines) < _MOST_LINES and any(map(_is_long, lines))


def open_rows(name: str, file: BinaryIO, start: bytes, options: ReadOptions) -> Recording:
    """Read the rest of `file` whole. Each long row becomes a column."""
    with file:
        data = start + file.read(_SIZE_LIMIT)
    if len(data) > _SIZE_LIMIT:
        raise EdgeError(
            f"{name} has its samples in rows, which are read up to {_SIZE_LIMIT >> 20} MiB. "
            "Save it with one sample a line."
        )
    header: List[str] = []
    rows: List[_Row] = []
    for line in (each.rstrip("\n") for each in io.StringIO(decoded(data))):
        if _is_long(line):
            rows += _rows_of(line)
        elif line.strip():
            header.append(line)
    if sum(is_number(_cells(line)[0]) for line in header[:1000]) > _MOST_ROWS or not rows:
        raise EdgeError(f"{name} has both long and short rows. Save it with one sample a line.")
    warnings: List[str] = []
    if header and all(row.is_cell for row in rows):
        return _recordings(name, rows, header, options)
    width = len(_cells(rows[0].samples))
    columns = _unpacked([_column(row, options.decimal, warnings) for row in rows])
    if len(columns) > _MOST_ROWS:
        check_channel_count(width, name)
    if len(rows) > 1 and all(len(np.unique(each.values)) == 1 for each in columns):
        check_channel_count(width, name)  # nothing changes along these rows, so it is not time
    rate = _rate(header, rows)
    return ArrayTable(name, with_parts_joined(columns), rate, options, warnings)


def _is_long(line: str) -> bool:
    if len(line) < 2 * _LONG:
        return False
    cells = _cells(line[: 64 * _LONG])
    probes = cells[_LONG // 2 : _LONG : 10]
    return len(cells) > _LONG and 2 * sum(map(is_number, probes)) > len(probes)


def _cells(text: str) -> List[str]:
    for delimiter in "\t;|":
        if text.count(delimiter) >= _LONG:
            return text.split(delimiter)
    if '","' in text[len(text) // 2 :][:200]:
        return text.split('","')
    # In `0,5 0,6` the commas mark decimals.
    return text.split() if len(re.findall(r"\d +[-+\d]", text)) >= _LONG else text.split(",")


def _rows_of(line: str) -> List[_Row]:
    # A list with commas needs no quotes where semicolons or tabs part the cells.
    is_bare = 0 < line.count(";") + line.count("\t") < _MOST_FIELDS and not _LIST.search(line)
    pattern = _BARE_LIST if is_bare else _LIST
    lists = [match for match in pattern.finditer(line) if _is_long(match[1] or match[2])]
    if not lists:
        return [_Row(line.strip(" []()"), "", "")]
    rest = pattern.sub("", line)
    return [
        _Row(
            match[1] or match[2],
            line[max(match.start() - 40, 0) : match.start()],
            rest,
            is_cell=len(lists) == 1 and _is_record(rest),
        )
        for match in lists
    ]


def _is_record(rest: str) -> bool:
    """Whether a list stands among the fields of a table's row, rather than after its own name."""
    fields = re.findall(r"[^,;\t\s][^,;\t]*", rest)
    return "{" not in rest and (len(fields) > 1 or any(map(is_number, fields)))


def _unpacked(rows: List[TableColumn]) -> List[TableColumn]:
    """Rows that run on into each other are long packets, perhaps after a stamp each."""
    if len({len(each.values) for each in rows[:-1]}) != 1 or are_leads(
        rows[0].values, rows[1].values
    ):
        return rows
    table = np.array([each.values for each in rows[:-1]])
    start = int(direction(table[:, 0]) > 0)
    if not are_packets(table[:, start:]):
        return rows
    return [TableColumn("", np.concatenate([each.values[start:] for each in rows]))]


def _rate(header: List[str], rows: List[_Row]) -> Optional[float]:
    return stated_rate([*header, *(part for row in rows for part in row.rest.split(","))])


def _recordings(name: str, rows: List[_Row], header: List[str], options: ReadOptions) -> Recording:
    """Withings gives each recording a row of its own, so here `--lead` chooses a recording."""
    if options.leads and len(rows) > 1:
        wanted = options.leads[0].strip()
        if wanted not in map(str, range(1, len(rows) + 1)):
            raise EdgeError(f"{name} has no recording {wanted!r}. Give --lead 1 to {len(rows)}.")
        rows = [rows[int(wanted) - 1]]
    warnings: List[str] = []
    columns = [_column(row, options.decimal, warnings) for row in rows]
    rates = [
        _rate(
            [*header, *(x for line in header[:_MOST_LINES] for x in _fields(line, row.rest))], [row]
        )
        for row in rows
    ]
    options = options._replace(leads=())
    if len(rows) == 1:
        return ArrayTable(name, columns, rates[0], options, warnings)
    if len(set(rates)) > 1 or not (rates[0] or options.rate):
        raise EdgeError(
            f"{name} holds {len(rows)} recordings, which state no common rate. "
            f"Choose one with --lead, from 1 to {len(rows)}."
        )
    warnings.append(
        f"The file holds {len(rows)} recordings, which are read in turn, with a gap of 1 s between "
        f"them. To read one alone, give --lead 1 to {len(rows)}."
    )
    rate, warning = rates[0] or options.rate or 0, " ".join(warnings)
    parts = [[Waveform("ECG", rate, each.values, warning=warning)] for each in columns]
    return LoadedRecording(name, one_after_another(parts, pause=1.0), options)


def _fields(titles: str, row: str) -> List[str]:
    """A row's cells as lines of `title: value`."""
    delimiter = max(",;\t", key=titles.count)
    keys, values = (split_line(text[:9999], delimiter) for text in (titles, row))
    return [f"{key}: {value}" for key, value in zip(keys, values) if len(keys) == len(values)]


def _column(row: _Row, decimal: Optional[str], warnings: List[str]) -> TableColumn:
    cells = _cells(row.samples)
    while cells and not trimmed(cells[-1]):
        cells.pop()
    first = next((at for at, cell in enumerate(cells[:OTHER_COLUMNS]) if is_number(cell)), 0)
    key = re.search(r"(\w+)[\"' ]*[:=,;\t][ \[]*$", row.before)
    name = key[1] if key and not row.is_cell else " ".join(map(trimmed, cells[:first])).strip()
    notation = find_notation(cells[first : first + 2000], decimal)
    column = notation.parse(cells[first:])
    doubt = doubt_about(notation, ())
    if doubt and doubt not in warnings:
        warnings.append(doubt)
    damaged = int((column.kinds == TEXT).sum())
    if damaged:
        warnings.append(f"Cells read as missing samples, since they are not numbers: {damaged}.")
    return TableColumn(name, column.values, notation.clock)
