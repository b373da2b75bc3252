"""The names of a table's columns: from its header, a row of units, or a list above the table."""

import re
from itertools import takewhile
from typing import List, Optional

from edge.errors import EdgeError
from edge.sources.files.tables.columns import TIME_NAME
from edge.sources.files.text.cells import split_line, trimmed
from edge.sources.lead_names import is_ecg

_UNIT = re.compile(
    r"[(\[]?([munk\u00b5\u03bc]?[vs]|(m|milli|micro)?(sec(ond)?|volt)s?|(h+:)?m+:s+[.\w]*|adu|counts?|-|"
    r"|no.?units?|n/?a|a\.?u\.?|m?g|%|bpm|k?hz|k?ohms?|mmhg|k?pa|lsb|ticks|min|\W?[cf]|deg\w*"
    r"|\w{1,4}/\(?[\w^]{1,4}\)?)[)\]]?\*?"
)
_NAME_LIST = re.compile(
    r"(?i)\W*(?:(?:channel|column|signal|lead)[ _]?(?:title|name|label)?s?|labels|fields)"
    r"\"?\s*[:=]+\s*[,;]?(.*)"
)
_NUMBERED_NAME = re.compile(r"(?i)\W*(?:ch(?:annel)?|col(?:umn)?)[ _.]?\d+(?: name)?\s*[:=]\s*(.+)")
_YAML_NAME = re.compile(r"(?i)(?:\s+|\s*-\s+)name:\s*(.+)")


def find_names(
    path: str, preamble: List[str], delimiter: str, width: int, rising: List[bool]
) -> List[str]:
    """At least `width` names, which may be empty.

    `rising` says of each column, up to the last that holds numbers, whether it rises as time does.
    """
    rows, used = [], len(rising)
    for line in [line for line in preamble if re.search(r"\w", line)][-4:]:
        text = line.lstrip("#%/ ")
        if delimiter == " ":  # `Time (s)` is one name
            text = re.sub(r" +(?=[(\[])", "", text)
        rows.append([trimmed(cell) for cell in split_line(text, delimiter)])
    names = _with_units(rows) if rows else []
    # A last line such as `Range= 10 V` is a setting, however many cells it has.
    is_setting = bool(names and re.search(r"[=:](\s|$)", names[0]))
    if delimiter == "," and len(names) > 1 and used == 2 * len(names) and not is_setting:
        raise EdgeError(
            f"{path} has {len(names)} column names and {used} columns, so its commas seem to mark "
            "decimals too. Save it with semicolons between the columns."
        )
    if len(names) < used or (delimiter == " " and len(names) != width):
        names = []
    listed = _list_that_fits(preamble, rising)
    if listed and (is_setting or not names):
        names = listed
    elif listed and any(map(is_ecg, listed)) and not any(map(is_ecg, names)):
        names = [own if is_time else other for own, other, is_time in zip(names, listed, rising)]
    return names + [""] * (width - len(names))


def _with_units(rows: List[List[str]]) -> List[str]:
    """The last row. If that holds units, the names are in a row above it."""
    units = rows[-1]
    filled = sum(map(bool, units))
    others = [cell for cell in units if not _UNIT.fullmatch(cell.lower())]
    if 3 * len(others) > filled or any(is_ecg(cell) or TIME_NAME.search(cell) for cell in others):
        return units
    # A title that a spreadsheet has filled up with empty cells names no columns.
    alike = list(
        takewhile(
            lambda row: len(row) == len(units) and 2 * sum(map(bool, row)) > filled, rows[-2::-1]
        )
    )
    if not alike:
        return units
    # Shimmer also gives a row to the device, and one to the word CAL.
    titles = max(alike, key=lambda row: len(set(row)))
    return [f"{title} ({unit})" if unit else title for title, unit in zip(titles, units)]


def _list_that_fits(preamble: List[str], rising: List[bool]) -> Optional[List[str]]:
    """A list with a name for each column. It may leave out the time, which then comes first."""
    for listed in _listed_names(preamble):
        names = ["", *listed] if rising[0] and len(listed) == len(rising) - 1 else listed
        calls_time_an_ecg = any(is_time and is_ecg(name) for name, is_time in zip(names, rising))
        if len(listed) > 1 and len(names) == len(rising) and not calls_time_an_ecg:
            return names
    return None


def _listed_names(lines: List[str]) -> List[List[str]]:
    """Each list of names in a header block, such as `Columns: t, ecg` or `Channel 2: ECG`."""
    lists = [
        _split_names(match[1]) for match in map(_NAME_LIST.fullmatch, reversed(lines)) if match
    ]
    for pattern in (_NUMBERED_NAME, _YAML_NAME):
        lists.append([match[1].strip(" ,;\t") for match in map(pattern.fullmatch, lines) if match])
    return [names for names in lists if any(re.search(r"[^\W\d]", each) for each in names)]


def _split_names(text: str) -> List[str]:
    text = text.strip(" \t,;[]")
    delimiter = next((mark for mark in "\t;,|" if mark in text), None)
    if delimiter is None:  # `Time (s)` is one name
        text = re.sub(r" +(?=[(\[])", "", text)
    return [each.strip(" \"'") for each in text.split(delimiter)]
