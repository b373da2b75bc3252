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
from edge.sources.files.text.cells import NUMBER, is_number, trimmed
from edge.sources.files.text.layout import OTHER_COLUMNS
from edge.sources.files.text.source import TextFile
from edge.sources.lead_names import check_channel_count, find_preferred, is_ecg, is_other_signal

_KEY_NAME = re.compile(r"(?i)(lead|ch(an|annel)?|signal|sensor|variable)[ _]?(name|id|no|number)?")
_MOST_KEYS = 64

Lead = Tuple[np.ndarray, np.ndarray]  # stamps and values


def open_long_format(text: TextFile, options: ReadOptions) -> Optional[ArrayTable]:
    """The leads, read whole, if the text is in this format."""
    found = (_fields_beside(text, at) for at in range(min(text.layout.width, OTHER_COLUMNS)))
    fields = next(filter(None, found), None)
    if fields is None:
        return None
    key, timer, value = fields
    leads = _sorted(text, key, value if timer is None else timer, value)
    most = max(len(stamps) for stamps, _ in leads.values())
    stray = [key for key, (stamps, _) in leads.items() if len(stamps) < min(most / 100, 10)]
    warnings = [f"Rows skipped, as they name no lead: {sum(len(leads[x][0]) for x in stray)}."]
    leads = {key: lead for key, lead in leads.items() if key not in stray}
    best = find_preferred(list(leads))
    # Of the leads that have the ECG's rate, the one that has lost the fewest rows gives the times.
    rows = most if best is None else len(list(leads.values())[best][0])
    stamps = max((each for each, _ in leads.values() if len(each) <= 1.1 * rows), key=len)
    unit = "".join(re.findall(r"[(\[].*", text.names[value]))
    columns = [
        TableColumn(f"{key} {unit}".strip(), lead[1] if timer is None else _at(stamps, *lead))
        for key, lead in leads.items()
    ]
    columns += [] if timer is None else [text.columns[timer]._replace(values=stamps)]
    text.file.close()
    return ArrayTable(text.name, columns, text.rate, options, warnings * bool(stray))


def _fields_beside(text: TextFile, key: int) -> Optional[Tuple[int, Optional[int], int]]:
    """The columns of the lead, the time and the value, if column `key` names each row's lead."""
    counts = Counter(text.cells[key])
    usual = counts.most_common(1)[0][0]
    if text.layout.width < 2 or len(counts) > _MOST_KEYS or not trimmed(usual):
        return None
    own = np.array(text.cells[key]) == usual
    numbers = {
        at: text.notations[at].parse(text.cells[at]).values
        for at, column in enumerate(text.columns[:OTHER_COLUMNS])
        if at != key and len(np.unique(column.values[~np.isnan(column.values)])) > 2
    }
    timers = [at for at in numbers if direction(numbers[at][own]) > 0]
    values = [at for at in numbers if at not in timers]
    if len(values) != 1:
        return None
    timer = max(timers, key=lambda at: bool(TIME_NAME.search(text.names[at])), default=None)
    names = [name for name in map(trimmed, counts) if name]
    if len(names) == 1:
        is_key = _has_later_leads(text, key, timer)
    elif all(is_ecg(x) or is_other_signal(x) for x in names) and any(map(is_ecg, names)):
        is_key = True
    else:
        stamps = np.arange(len(own)) if timer is None else numbers[timer]
        is_key = _takes_turns(text.names[key], own, stamps, numbers[values[0]])
    return (key, timer, values[0]) if is_key else None


def _takes_turns(name: str, own: np.ndarray, stamps: np.ndarray, values: np.ndarray) -> bool:
    """Whether the `own` rows are another signal than the rest, unlike those of a status."""
    lags = np.nan_to_num(np.diff(stamps))[own[1:] != own[:-1]]
    steps, own_steps = (np.abs(np.nan_to_num(np.diff(x))).sum() for x in (values, values[own]))
    zigzags = steps * own.mean() > 1.5 * own_steps
    shares_stamps = _KEY_NAME.fullmatch(name) and (lags == 0).any()
    return bool((len(lags) > 8 and (zigzags or shares_stamps)) or 3 * (lags < 0).sum() > len(lags))


def _has_later_leads(text: TextFile, key: int, timer: Optional[int]) -> bool:
    """Whether each lead has its rows together: then the last stamp is early for the file's size."""
    first, last = trimmed(text.cells[key][0]), text.last_row()
    if last is None or trimmed(last[key]) in (first, ""):
        return False
    if is_ecg(first) or is_ecg(trimmed(last[key])):
        return True
    if timer is None or (is_number(first) and not _KEY_NAME.fullmatch(text.names[key])):
        return False
    stamps = text.notations[timer].parse([*text.cells[timer], last[timer]]).values
    rows = text.size / (sum(len(cell) + 1 for each in text.cells for cell in each) / len(stamps))
    return bool(stamps[-1] - stamps[0] < 0.55 * rows * (stamps[-2] - stamps[0]) / len(stamps))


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
