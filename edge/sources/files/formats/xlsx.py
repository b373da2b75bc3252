"""Excel's `.xlsx`. A library gives the cells, and a sheet is then read as its CSV would be."""

import datetime
import io
import itertools
import re
import zipfile
from importlib.util import find_spec
from typing import Any, BinaryIO, Iterable, Iterator, List, NamedTuple, Sequence, Tuple

from edge.errors import EdgeError
from edge.events import Status
from edge.sources.files.decoding import LINE_LIMIT
from edge.sources.files.loaded import check_size, parse_apart
from edge.sources.files.recording import ReadOptions, Recording
from edge.sources.files.text.rates import stated_rate
from edge.sources.files.text.reader import open_text
from edge.sources.lead_names import is_ecg, is_other_signal, standard_lead

_FEWEST_NUMBERS = 200  # a sheet with fewer holds notes
_HEADER_ROWS = 40
_MOST_ROWS = 1 << 20  # Excel's own limit
_ROWS_AT_ONCE = 1 << 12
_CELL_BYTES = 64  # in memory

Rows = Iterable[Sequence[Any]]


class _Sheet(NamedTuple):
    number: int
    title: str
    text: str
    numbers: int  # about how many cells hold one

    @property
    def head(self) -> List[str]:
        return self.text.split("\n", _HEADER_ROWS)[:-1]


def is_xlsx(start: bytes) -> bool:
    """Whether a file's first bytes are those of a ZIP archive with a workbook in it."""
    return start.startswith(b"PK\x03\x04") and (b"xl/" in start or b"[Content_Types]" in start)


def open_xlsx(name: str, file: BinaryIO, options: ReadOptions) -> Recording:
    """Read the first sheet of samples that names an ECG, else the one with the most samples."""
    with file:  # calamine aborts on a sheet with a cell in a far corner
        text, notices = parse_apart(name, "Excel workbook", lambda: _parse(name, file))
    sheet = io.BytesIO(text)
    recording = open_text(name, sheet, sheet.read(LINE_LIMIT), options)
    recording.add_notices(notices)
    return recording


def _parse(name: str, file: BinaryIO) -> Tuple[bytes, List[Status]]:
    with zipfile.ZipFile(file) as archive:  # which unpacks no more than an entry declares
        check_size(name, sum(entry.file_size for entry in archive.infolist()))
        if not any(entry.startswith("xl/") for entry in archive.namelist()):
            raise EdgeError(f"{name} is a document, but no workbook. Save the samples as CSV.")
    file.seek(0)
    sheets: List[_Sheet] = []
    for number, (title, rows) in enumerate(_worksheets(file), 1):
        text = _as_text(name, rows, sum(len(sheet.text) for sheet in sheets))
        sample = text[len(text) // 2 :][:LINE_LIMIT] if len(text) > LINE_LIMIT else text
        numbers = len(re.findall(r"[\t\n]-?\d", sample)) * len(text) // max(len(sample), 1)
        sheets.append(_Sheet(number, title, text, numbers))
    largest = max(sheets, key=lambda sheet: sheet.numbers)
    tables = [s for s in sheets if s.numbers >= max(_FEWEST_NUMBERS, largest.numbers / 30)]
    named = (s for s in tables if any(map(is_ecg, "\t".join([s.title, *s.head]).split("\t"))))
    chosen, notices = next(named, largest), []
    parts = [chosen, *itertools.takewhile(lambda s: _continues(s, chosen), sheets[chosen.number :])]
    if len(sheets) > 1:
        which = f"s {chosen.number} to {parts[-1].number}" if parts[1:] else f" {chosen.number}"
        has_others = any(each not in parts for each in tables)
        remedy = " To read another, save it as a file of its own." * has_others
        notices.append(
            Status(0.0, "sheet", f"Reading sheet{which} of {len(sheets)}.{remedy}", has_others)
        )
    notes = [line for s in sheets if s.numbers < _FEWEST_NUMBERS for line in s.text.split("\n")]
    rate = None if stated_rate(chosen.head) else stated_rate(notes)
    texts = [each.text.partition("\n")[2] if _has_header(each) else each.text for each in parts[1:]]
    return "".join([f"Sample rate: {rate!r}\n" * bool(rate), chosen.text, *texts]).encode(), notices


def _has_header(sheet: _Sheet) -> bool:
    return sheet.text.lstrip("\t")[:1].isalpha()


def _continues(sheet: _Sheet, first: _Sheet) -> bool:
    """A long export goes on in the next sheet: under the same header, or since the last is full."""
    if _has_header(sheet):
        return sheet.head[:1] == first.head[:1] and sheet.numbers > 0 and not _is_lead(sheet)
    return first.text.count("\n") == _MOST_ROWS and sheet.numbers >= _FEWEST_NUMBERS


def _is_lead(sheet: _Sheet) -> bool:
    return bool(standard_lead(sheet.title)) or is_other_signal(sheet.title)


def _worksheets(file: BinaryIO) -> Iterator[Tuple[str, Rows]]:
    if find_spec("python_calamine"):  # which an old Python and a Jetson lack
        from python_calamine import CalamineWorkbook

        workbook = CalamineWorkbook.from_filelike(file)
        for title in workbook.sheet_names:
            yield title, workbook.get_sheet_by_name(title).to_python(skip_empty_area=False)
    else:  # ten times slower
        import openpyxl

        for sheet in openpyxl.load_workbook(
            file, True, data_only=True, keep_links=False
        ).worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly, and it would end early
            yield sheet.title, itertools.islice(sheet.iter_rows(values_only=True), _MOST_ROWS)


def _as_text(name: str, rows: Rows, size: int) -> str:
    pieces, remaining = [], iter(rows)
    for block in iter(lambda: list(itertools.islice(remaining, _ROWS_AT_ONCE)), []):
        check_size(name, _CELL_BYTES * len(block) * max(map(len, block)))
        columns = [
            map(repr if set(map(type, column)) == {float} else _cell, column)
            for column in itertools.zip_longest(*block)
        ]
        text = "\n".join(map("\t".join, zip(*columns))) + "\n"
        pieces.append(text.replace(".0\t", "\t").replace(".0\n", "\n"))  # whole numbers are floats
        size += len(text)
        check_size(name, size)
    return "".join(pieces)


def _cell(cell: Any) -> str:
    if isinstance(cell, (datetime.datetime, datetime.time)):
        return cell.isoformat(timespec="milliseconds")
    if isinstance(cell, datetime.date):  # which is how calamine gives midnight
        return f"{cell.isoformat()}T00:00:00.000"
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    return "" if cell is None else " ".join(str(cell).split())
