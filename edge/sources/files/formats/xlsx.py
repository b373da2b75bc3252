"""Excel's `.xlsx`. `openpyxl` gives the cells, and a sheet is then read as its CSV would be."""

import datetime
import io
import zipfile
from typing import Any, BinaryIO, List, NamedTuple, Tuple

from edge.errors import EdgeError
from edge.events import Status
from edge.sources.files.decoding import LINE_LIMIT
from edge.sources.files.loaded import check_size, parsing
from edge.sources.files.recording import ReadOptions, Recording
from edge.sources.files.text.rates import stated_rate
from edge.sources.files.text.reader import open_text
from edge.sources.lead_names import is_ecg

_FEWEST_NUMBERS = 200  # a sheet with fewer holds notes
_HEADER_ROWS = 40
_MOST_ROWS = 1 << 20  # Excel's own limit


class _Sheet(NamedTuple):
    number: int
    lines: List[str]
    numbers: int  # cells that are not empty, and do not begin with a letter
    names_an_ecg: bool


def is_xlsx(start: bytes) -> bool:
    """Whether a file's first bytes are those of a ZIP archive with a workbook in it."""
    return start.startswith(b"PK\x03\x04") and (b"xl/" in start or b"[Content_Types]" in start)


def open_xlsx(name: str, file: BinaryIO, options: ReadOptions) -> Recording:
    """Read the first sheet of samples that names an ECG, else the one with the most samples."""
    with file, parsing(name, "Excel workbook"):
        text, notices = _parse(name, file)
    sheet = io.BytesIO(text)
    recording = open_text(name, sheet, sheet.read(LINE_LIMIT), options)
    recording.add_notices(notices)
    return recording


def _parse(name: str, file: BinaryIO) -> Tuple[bytes, List[Status]]:
    import openpyxl

    with zipfile.ZipFile(file) as archive:  # which unpacks no more than an entry declares
        check_size(name, sum(entry.file_size for entry in archive.infolist()))
        if not any(entry.startswith("xl/") for entry in archive.namelist()):
            raise EdgeError(f"{name} is a document, but no workbook. Save the samples as CSV.")
    workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    sheets: List[_Sheet] = []
    for number, worksheet in enumerate(workbook.worksheets, 1):
        used = sum(len(line) for sheet in sheets for line in sheet.lines)
        sheets.append(_sheet(name, number, worksheet, used))
    largest = max(sheets, key=lambda sheet: sheet.numbers)
    tables = [s for s in sheets if s.numbers >= max(_FEWEST_NUMBERS, largest.numbers / 30)]
    chosen = next((sheet for sheet in tables if sheet.names_an_ecg), largest)
    lines, notices = chosen.lines, []
    if len(sheets) > 1:
        message = f"Reading sheet {chosen.number} of {len(sheets)}."
        remedy = " To read another, save it as a file of its own." * (len(tables) > 1)
        notices.append(Status(0.0, "sheet", message + remedy, warning=len(tables) > 1))
    notes = [line for s in sheets if s.numbers < _FEWEST_NUMBERS for line in s.lines]
    rate = None if stated_rate(lines[:_HEADER_ROWS]) else stated_rate(notes)
    return "".join([f"Sample rate: {rate!r}\n"] * bool(rate) + lines).encode("utf-8"), notices


def _sheet(name: str, number: int, worksheet: Any, size: int) -> _Sheet:
    worksheet.reset_dimensions()  # some writers state them wrongly, which would cut the sheet short
    rows, numbers = [], 0
    for _, row in zip(range(_MOST_ROWS), worksheet.iter_rows(values_only=True)):
        cells = [_as_text(cell) for cell in row]
        numbers += sum(bool(cell) and not cell[0].isalpha() for cell in cells)
        size += len(cells) + sum(map(len, cells))
        check_size(name, size)
        rows.append("\t".join(cells) + "\n")
    words = [worksheet.title, *(cell for row in rows[:_HEADER_ROWS] for cell in row.split("\t"))]
    return _Sheet(number, rows, numbers, any(map(is_ecg, words)))


def _as_text(cell: Any) -> str:
    if isinstance(cell, (datetime.datetime, datetime.time)):
        return cell.isoformat(timespec="milliseconds")
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    return "" if cell is None else " ".join(str(cell).split())
