"""Numbers and clock times, as people and spreadsheets write them."""

import csv
import datetime
import math
import re
import unicodedata
from collections import defaultdict
from functools import lru_cache
from typing import Dict, List, NamedTuple, Optional, Sequence, Set, Tuple

import numpy as np

from edge.sources.files.recording import finite
from edge.sources.lead_names import is_ecg

# What a cell holds.
NUMBER, MISSING, LEAD_OFF_MARK, EMPTY, TEXT = range(5)

MISSING_WORDS = "nan -nan na n/a #n/a #nv <na> null none inf -inf - -- ?".split()  # noqa: SIM905
# The label is what Arduino's Serial Plotter allows before a value: `ECG: 512` or `>ecg:512`.
_NUMBER = re.compile(
    r"(?:>?([a-z_]\w*)\s*:\s*)?([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?)"
    r"(?:\s?(?:[mu\u00b5\u03bc]?v|m?s)|)"
)
_LABEL = re.compile(r">?([a-z_]\w*)\s*:\s*[-+\u2212]?[\d.]")
_LONGEST_CELL = 400
_FOREIGN = re.compile(r"[^\D0-9]|[\uff0b\uff0d\uff0e\uff1a]")  # digits, and full-width + - . :
_SPACED_THOUSANDS = re.compile("(?<=[0-9])['\u2019\u00a0\u202f\u2009](?=[0-9]{3})")
# Only between groups of digits, as India also writes them: `2,5` is never 25.
_THOUSANDS = {
    mark: re.compile(rf"\{mark}(?<=\d.)(?=(?:\d\d\{mark})*\d{{3}}(?!\d))") for mark in ",."
}
_WRAPPING = " \t\r\x0b\x0c\u00a0\u200b\"'="
_CLOCK = re.compile(
    r"\[?(?P<date>(?:(?:\d[\w./-]*|[a-z]{3}),? +){1,4}|[0-9./-]{8,10}[t_])??"
    r"(?P<minute>(?:\d{1,3}:)?\d{1,3}):"
    r"(?P<second>\d\d?)(?:[.,:](?P<fraction>\d+))?(?P<zone> ?[a-z.]{0,4} ?(?:[-+]\d\d:?\d\d)?)\]?",
    re.ASCII,
)


class Column(NamedTuple):
    """Parsed cells. A value is NaN unless its kind is NUMBER."""

    values: np.ndarray
    kinds: np.ndarray


class Notation(NamedTuple):
    """How one column is written."""

    decimal: str = "."
    thousands: str = ""
    spaced: bool = False  # thousands are set apart by plain spaces
    clock: bool = False
    label: Optional[str] = None  # a value under another label is not of this column
    settled: bool = True  # whether its cells have shown their marks, or the user gave them
    doubtful: str = ""  # a cell such as `2,064`, if no other shows what that mark stands for

    def parse(self, cells: List[str]) -> Column:
        """Read a column. Clock times become seconds."""
        if self.clock:
            return _read_clocks(cells)
        text = "\n".join(cells)
        plain = _THOUSANDS[self.thousands].sub("", text) if self.thousands else text
        plain = plain.replace(" ", "") if self.spaced else plain
        plain = plain.replace(",", ".") if self.decimal == "," else plain
        cells = cells if plain == text else plain.split("\n")
        if "_" not in text:  # which Python alone allows in a number
            try:
                values = np.fromiter(map(float, cells), float, len(cells))
            except ValueError:
                pass
            else:
                return _bounded(values, np.full(len(values), NUMBER))
        known: Dict[str, Tuple[float, int]] = {
            cell: _read_number(cell, self.label) for cell in set(cells)
        }
        return _gathered([known[cell] for cell in cells])


def split_line(line: str, delimiter: str) -> List[str]:
    """The cells of one line."""
    if not delimiter:
        return [line]
    if '"' in line:
        text = line.replace("\0", "?")
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return line.split(None if delimiter == " " else delimiter)


def trimmed(cell: str) -> str:
    """A cell without the spaces and quotes around it."""
    return cell.strip(_WRAPPING)


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some notation, or the mark for a missing one."""
    cell = re.sub(r"(?<=[0-9])[.,](?=[0-9]{3}[.,])", "", cell[: _LONGEST_CELL + 1])
    return _read_number(cell.replace(",", "."))[1] < EMPTY


def is_datum(cell: str) -> bool:
    """Whether a cell could belong to a row of samples, rather than to a header."""
    return is_number(re.sub(r"(?<=[0-9]) (?=[0-9]{3}\b)", "", cell)) or _is_clock(cell)


def is_hexadecimal(cells: Sequence[str]) -> bool:
    """Whether nearly all cells are numbers in base 16, and a good part of them in no other."""
    filled = [cell for cell in map(trimmed, cells[:: len(cells) // 200 + 1]) if cell]
    fitting = [cell for cell in filled if re.fullmatch(r"(?i)(0x)?[0-9a-f]{1,8}", cell)]
    lettered = {cell for cell in fitting if not is_number(cell)}
    return len(fitting) > 0.9 * len(filled) and len(lettered) > 3


def label_of(cell: str) -> str:
    """The `ecg` of `ECG: 512`, or an empty string."""
    match = ":" in cell and _LABEL.match(trimmed(cell).lower())
    return match.group(1) if match else ""


def find_notation(cells: Sequence[str], decimal: Optional[str]) -> Notation:
    """Tell a column's notation from its first cells. `decimal` is the mark, if the user gave it."""
    filled = [cell for cell in map(trimmed, cells) if cell]
    probes = filled[:: len(filled) // 20 + 1]
    if 2 * sum(map(_is_clock, probes)) > len(probes):
        return Notation(clock=True)
    return _number_notation(filled, decimal)._replace(label=_main_label(filled))


def reconciled(table: Sequence[Notation]) -> List[Notation]:
    """Let a column that surely marks its thousands speak for those in which that is in doubt."""
    sure = {each.thousands: each.decimal for each in table if each.thousands}
    return [
        each._replace(decimal=sure[each.decimal], thousands=each.decimal, doubtful="")
        if each.doubtful and each.decimal in sure
        else each
        for each in table
    ]


def is_in_doubt(notation: Notation, table: Sequence[Notation]) -> bool:
    """Whether a column's mark may stand for thousands, and no other column rules that out."""
    return bool(notation.doubtful) and notation.decimal not in _decimal_marks(table)


def _decimal_marks(table: Sequence[Notation]) -> Set[str]:
    return {each.decimal for each in table if each.settled and not (each.doubtful or each.clock)}


def doubt_about(notation: Notation, table: Sequence[Notation]) -> Optional[str]:
    """A warning for a column that stays in doubt to its end, where only the scale can be wrong."""
    # A point is the usual decimal mark, so it is doubted only in a table with decimal commas.
    if not notation.doubtful or notation.decimal in (_decimal_marks(table) or {"."}):
        return None
    mark, other = ("comma", "point") if notation.decimal == "," else ("point", "comma")
    return (
        f"In numbers such as {notation.doubtful}, the {mark} is read as a decimal mark. "
        f"If it marks thousands, give --decimal {other}."
    )


def _main_label(cells: List[str]) -> Optional[str]:
    """Of the labels that a column often has: an ECG's, else the one with the most values."""
    by_label = defaultdict(list)
    for cell in cells:
        if ":" in cell or cell[-1].isdigit():
            by_label[label_of(cell)].append(cell)
    most = max(map(len, by_label.values()), default=0)
    usual = [label for label, each in by_label.items() if 2 * len(each) > most]
    return max(usual, key=lambda label: (is_ecg(label), len(set(by_label[label]))), default=None)


def _number_notation(filled: List[str], decimal: Optional[str]) -> Notation:
    text = "\n".join(filled)
    few = len(filled) // 200  # so many odd cells are noise on the line, and no notation
    spaced = len(re.findall(r"(?m)^[-+]?\d{1,3}(?: \d{3})+(?:[.,]\d+)?$", text)) > few
    if decimal is not None:
        return Notation(decimal, "." if decimal == "," else ",", spaced)
    doubtful = ""
    for mark, other in (",.", ".,"):
        grouped = _grouped_cells(mark, other, text) if mark in text else []
        if grouped and _marks_thousands(mark, other, grouped, text):
            return Notation(other, mark, spaced)
        doubtful = doubtful or "".join(grouped[:1])
    # A column that starts with nothing but zeros has yet to show its mark.
    comma = text.count(",") > few or set(filled) == {"0"}
    settled = max(map(text.count, ",.")) > few
    return Notation("," if comma else ".", "", spaced, settled=settled, doubtful=doubtful * settled)


def _grouped_cells(mark: str, other: str, text: str) -> List[str]:
    """The cells with this mark, if in all of them it could set thousands apart."""
    marked = [cell.lstrip("+-\u2212") for cell in text.split("\n") if mark in cell]
    marked = [cell for cell in marked if not re.search(r"[^\W\deE]", cell)]  # nor a line of text
    grouped = re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d+)?")
    return marked if all(map(grouped.fullmatch, marked)) else []


def _marks_thousands(mark: str, other: str, grouped: List[str], text: str) -> bool:
    # `1,234` alone could be either. Beside `1,234.5`, `1,234,567` or `998` it is a thousand.
    return any(other in cell or cell.count(mark) > 1 for cell in grouped) or bool(
        re.search(rf"(?m)^-?\d{{3}}(\{other}\d+)?$", text)
        and any(cell[1] == mark for cell in grouped)
    )


def _gathered(cells: List[Tuple[float, int]]) -> Column:
    values, kinds = zip(*cells) if cells else ((), ())
    return _bounded(np.array(values, float), np.array(kinds, int))


def _bounded(values: np.ndarray, kinds: np.ndarray) -> Column:
    values = finite(values)
    absent = np.isnan(values)
    kinds[absent & (kinds == NUMBER)] = MISSING
    return Column(values, kinds)


def _in_ascii(cell: str) -> str:
    """A trimmed cell with the digits of any script as ours, since `float` reads them all."""
    return _FOREIGN.sub(
        lambda match: str(unicodedata.decimal(match[0], unicodedata.normalize("NFKC", match[0]))),
        trimmed(cell),
    )


def _read_number(cell: str, label: Optional[str] = None) -> Tuple[float, int]:
    text = _in_ascii(cell).lower().replace("\u2212", "-").replace("\u2013", "-")
    if text.startswith("(") and text.endswith(")"):  # a spreadsheet's way to write a negative
        text = f"-{text[1:-1]}"
    elif text.endswith("-") and text[0].isdigit():  # and another
        text = f"-{text[:-1]}"
    number = len(text) <= _LONGEST_CELL and _NUMBER.fullmatch(_SPACED_THOUSANDS.sub("", text))
    # The start of a label may be lost on the line.
    if number and (label is None or label.endswith(number.group(1) or "")):
        return float(number.group(2)), NUMBER
    if text.startswith("!"):
        return math.nan, LEAD_OFF_MARK
    # A lone pair of quotes is how a file of one column writes an empty cell.
    return math.nan, MISSING if text in MISSING_WORDS or cell == '""' else TEXT if text else EMPTY


def _is_clock(cell: str) -> bool:
    return ":" in cell and read_clock(cell)[1] == NUMBER


def _read_clocks(cells: List[str]) -> Column:
    """Most cells differ from the one before in their seconds alone, and those are read at once."""
    values, kinds = np.full(len(cells), np.nan), np.full(len(cells), NUMBER)
    lengths = np.fromiter(map(len, cells), int, len(cells))
    for length in np.unique(lengths).tolist():
        rows = np.flatnonzero(lengths == length)
        alike = cells if len(rows) == len(cells) else [cells[row] for row in rows.tolist()]
        values[rows] = _times_of_one_shape(alike)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        values[row], kinds[row] = read_clock(cells[row]) if cells[row] else (math.nan, EMPTY)
    return _bounded(values, kinds)


def _times_of_one_shape(cells: List[str]) -> np.ndarray:
    """NaN for the cells that have their seconds in other places than the first has."""
    times = np.full(len(cells), np.nan)
    shape = re.search(r":\d\d:(\d\d)(?:[.,](\d{1,12}))?(?![\d.,:])", cells[0], re.ASCII)
    if not shape:
        return times
    codes = np.frombuffer("".join(cells).encode("ascii", "replace"), np.uint8)
    codes = codes.reshape(len(cells), -1)
    places = [*range(*shape.span(1)), *range(*shape.span(2))]
    digits = codes[:, places] - np.uint8(ord("0"))
    scale = 10.0 ** (len(places) - 2)
    seconds = digits @ 10.0 ** np.arange(len(places))[::-1] / scale
    others = np.delete(codes, places, axis=1)
    starts = [0, *(np.flatnonzero((others[1:] != others[:-1]).any(axis=1)) + 1).tolist()]
    for start, end in zip(starts, [*starts[1:], len(cells)]):
        same = shape.re.search(cells[start])
        if same and same.regs == shape.regs:
            zeroed = f"{cells[start][: shape.start(1)]}00{cells[start][shape.end() :]}"
            times[start:end] = read_clock(zeroed)[0] + seconds[start:end]
    return np.where((digits < 10).all(axis=1), times, np.nan)


def read_clock(cell: str) -> Tuple[float, int]:
    """A clock time in seconds, and the kind of cell that it is."""
    text = _in_ascii(cell)
    clock = len(text) < 64 and _CLOCK.fullmatch(text.lower().replace("\u202f", " "))
    if not clock:
        return math.nan, TEXT if text else EMPTY
    date, minute, second, fraction, zone = clock.groups()
    if date and ":" not in minute:  # after a date, two fields are hours and minutes
        minute, second = f"{minute}:{second}", "0"
    return _start_of_minute(date, minute, zone) + float(f"{second}.{fraction or 0}"), NUMBER


@lru_cache(maxsize=16)
def _start_of_minute(date: Optional[str], minute: str, zone: str) -> float:
    hours, minutes = map(int, f"0:{minute}".split(":")[-2:])
    half_day = re.match(r" ?([ap])\.?m", zone)
    if half_day:
        hours = hours % 12 + 12 * (half_day.group(1) == "p")
    offset = re.search(r"([-+])(\d\d):?(\d\d)", zone)
    if offset:
        minutes -= int(f"{offset.group(1)}1") * (60 * int(offset.group(2)) + int(offset.group(3)))
    # Only a date that begins with its year has a certain order. Others count by the time of day.
    day = re.match(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", date or "")
    try:
        days = (
            (datetime.date(*map(int, day.groups())) - datetime.date(2020, 1, 1)).days if day else 0
        )
    except ValueError:
        return math.nan
    return 60.0 * (minutes + 60 * (hours + 24 * days))
