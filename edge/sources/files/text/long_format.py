"""Tables in the long format, whose rows of time, lead and value are sorted into a column a lead."""

import re
import unicodedata
from collections import Counter, defaultdict
from typing import Dict, List, Optional, Tuple

import numpy as np

from edge.sources.files.loaded import check_size
from edge.sources.files.recording import ReadOptions
from edge.sources.files.tables.columns import TIME_NAME, TableColumn
from edge.sources.files.tables.table import ArrayTable
from edge.sources.files.tables.timestamps import direction
from edge.sources.files.text.cells import NUMBER, is_datum, trimmed
from edge.sources.files.text.source import TextFile
from edge.sources.lead_names import check_channel_count, find_preferred, is_ecg, is_other_signal

_KEY_NAME = re.compile(r"(?i)(lead|ch(an|annel)?|signal|sensor|variable)[ _]?(name|id|no|number)?")
_MOST_KEYS = 32

Lead = Tuple[np.ndarray, np.ndarray]  # stamps and values


def open_long_format(text: TextFile, options: ReadOptions) -> Optional[ArrayTable]:
    """The leads, read whole, if the text is in this format."""
    keys = [at for at in range(text.layout.width) if _is_key(text, at)]
    numbers = {
        at: each for at, each in enumerate(text.columns) if at not in keys and _is_number(each)
    }
    if not keys or not numbers:
        return None
    own = np.array(text.cells[keys[0]]) == Counter(text.cells[keys[0]]).most_common(1)[0][0]
    timers = [at for at in numbers if _keeps_time(text, at, own)]
    values = [at for at in numbers if at not in timers]
    if len(values) != 1:
        return None
    timer = max(timers, key=lambda at: bool(TIME_NAME.search(text.names[at])), default=None)
    leads = _sorted(text, keys[0], values[0] if timer is None else timer, values[0])
    most = max(len(stamps) for stamps, _ in leads.values())
    stray = [key for key, (stamps, _) in leads.items() if len(stamps) < min(most / 100, 10)]
    warnings = [f"Rows skipped, as they name no lead: {sum(len(leads[x][0]) for x in stray)}."]
    leads = {key: lead for key, lead in leads.items() if key not in stray}
    best = find_preferred(list(leads))
    # Of the leads that have the ECG's rate, the one that has lost the fewest rows gives the times.
    rows = most if best is None else len(list(leads.values())[best][0])
    stamps = max((each for each, _ in leads.values() if len(each) <= 1.1 * rows), key=len)
    unit = "".join(re.findall(r"[(\[].*", text.names[values[0]]))
    columns = [
        TableColumn(f"{key} {unit}".strip(), lead[1] if timer is None else _at(stamps, *lead))
        for key, lead in leads.items()
    ]
    columns += [] if timer is None else [text.columns[timer]._replace(values=stamps)]
    text.file.close()
    return ArrayTable(text.name, columns, text.rate, options, warnings * bool(stray))


def _is_number(column: TableColumn) -> bool:
    """Whether a column holds numbers, and more than a few different ones."""
    known = column.values[~np.isnan(column.values)]
    return 2 * len(known) > len(column.values) and len(np.unique(known)) > 2


def _keeps_time(text: TextFile, index: int, rows: np.ndarray) -> bool:
    return direction(text.notations[index].parse(text.cells[index]).values[rows]) > 0


def _is_key(text: TextFile, index: int) -> bool:
    """Whether a column names each row's lead. They take turns, or each has its rows together."""
    if text.layout.width < 2 or len(set(text.cells[index])) > 2 * _MOST_KEYS:
        return False
    cells = [cell for cell in map(trimmed, text.cells[index]) if cell]
    keys = set(cells)
    is_named = bool(_KEY_NAME.fullmatch(text.names[index]))
    are_signals = all(is_ecg(key) or is_other_signal(key) for key in keys)
    turns = sum(before != after for before, after in zip(cells, cells[1:]))
    if 2 * len(cells) <= len(text.cells[index]):
        return False
    if not is_named and not are_signals:
        return 4 * turns > len(cells) and not any(map(is_datum, keys))
    if len(keys) > 1:
        return True
    last = text.last_row()
    return last is None or trimmed(last[index]) not in (*keys, "")


def _sorted(text: TextFile, key: int, timer: int, value: int) -> Dict[str, Lead]:
    parts: Dict[str, List[np.ndarray]] = defaultdict(list)
    size = 0
    for block in text.blocks():
        keys, *cells = text.layout.columns(block, [key, timer, value])
        stamps, values = (text.parse(at, each) for at, each in zip((timer, value), cells))
        is_row = (stamps.kinds == NUMBER) | (values.kinds == NUMBER)
        rows = np.c_[stamps.values, values.values][is_row]
        names, numbers = np.unique(np.array([trimmed(x)[:80] for x in keys])[is_row], False, True)
        for number in dict.fromkeys(numbers.tolist()):
            parts[_key(str(names[number]))].append(rows[numbers == number])
        size += rows.nbytes
        check_size(text.name, size)
        check_channel_count(len(parts), text.name)
    tables = {name: np.concatenate(each) for name, each in parts.items()}
    return {name: (table[:, 0], table[:, 1]) for name, table in tables.items()}


def _key(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip(" .*_").lower()


def _at(grid: np.ndarray, stamps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A lead's values at the stamps of another, where it has lost rows or has another rate."""
    if len(stamps) == len(grid):
        return values
    order = np.argsort(stamps, kind="stable")
    places = order[np.minimum(np.searchsorted(stamps[order], grid), len(stamps) - 1)]
    return np.where(stamps[places] == grid, values[places], np.nan)
