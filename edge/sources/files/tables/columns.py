"""Tell a table's columns apart: which is the ECG, which keeps the time, and at what rate."""

import re
from typing import List, NamedTuple, Optional, Sequence

import numpy as np

from edge.errors import EdgeError
from edge.sources.files.lead_names import (
    check_channel_count,
    find_named,
    find_preferred,
    is_ecg,
    no_lead,
    standard_lead,
)
from edge.sources.files.tables.timestamps import (
    Spacing,
    counter_spacing,
    direction,
    stated_unit,
    time_spacing,
)

_COUNTER = re.compile(r"(?i)index|count(er)?\b|seq|^(samples?|n|nr|no|id|idx|row|#)\W*(#|n\w*)?$")
_TIME = re.compile(r"(?i)time|zeit|temps|tiempo|tempo|tijd|elapsed|millis|micros|^t\b")
_VOLTAGE = re.compile(r"(?i)volt|value|signal|adc|raw|ampl|(\b|_)[mu\u00b5\u03bc]v\b")
_HARMLESS = re.compile(r"(?i)\b(e[ckx]g|ch|channel|a)([ _]?(channel )?\d\d?)?\b")


class TableColumn(NamedTuple):
    """A column's name, which may be empty, and its first values."""

    name: str
    values: np.ndarray
    clock: bool = False  # it holds clock times, here as seconds


class Timing(NamedTuple):
    """The column that shows where samples are missing. Only a time column gives a rate."""

    column: int
    spacing: Spacing
    rate: Optional[float] = None


def keeps_time(column: TableColumn) -> bool:
    """Whether a column holds times or counts samples."""
    if column.clock or is_ecg(column.name):
        return column.clock
    return bool(
        _TIME.search(column.name) or direction(column.values) or counter_spacing(column.values)
    )


def choose_column(path: str, columns: Sequence[TableColumn], wanted: Optional[str]) -> int:
    """The index of the ECG column."""
    channels = signal_columns(columns)
    check_channel_count(len(channels), path)
    if not channels:
        raise EdgeError(f"{path} has no column of samples. Give a file with an ECG in it.")
    names = [column.name for column in columns]
    if wanted is None:
        index = _likeliest(columns, channels)
    elif len(channels) == 1 and not any(names):
        index = channels[0]  # one --lead serves many files, and here there is nothing to choose
    else:
        index = find_named(names, wanted)
    if index is None or columns[index].clock:
        raise no_lead(path, wanted, [describe_column(columns, each) for each in channels])
    return index


def signal_columns(columns: Sequence[TableColumn]) -> List[int]:
    """The columns that could be the ECG."""
    if len(columns) == 1:
        return [] if columns[0].clock else [0]
    possible = [
        index
        for index, column in enumerate(columns)
        if column.name != "Digital" and not keeps_time(column)
    ]
    if not possible:  # a test ramp rises as time does, and only its name can tell
        return [index for index, column in enumerate(columns) if _VOLTAGE.search(column.name)]
    filled = {index: np.sum(~np.isnan(columns[index].values)) for index in possible}
    enough = max(filled.values()) / 2
    return [each for each in possible if filled[each] >= enough or is_ecg(columns[each].name)]


def describe_column(columns: Sequence[TableColumn], index: int) -> str:
    """A column's number, and of its name only a lead: what seems a header may be a person's."""
    name = columns[index].name
    lead, harmless = standard_lead(name), _HARMLESS.search(name)
    label = lead.upper() if lead else harmless.group() if harmless else ""
    return f"{index + 1} ({label})" if label else str(index + 1)


def find_timing(
    path: str, columns: Sequence[TableColumn], stated: Optional[float], given: Optional[float]
) -> Optional[Timing]:
    """The best witness of time among `columns`, which are those that keep it."""
    counters, clocks = [], []
    for index, column in enumerate(columns):
        if direction(column.values) < 0 and (column.clock or _TIME.search(column.name)):
            raise EdgeError(f"Time runs backwards in {path}. Sort its rows with the oldest first.")
        unit = 1.0 if column.clock else stated_unit(column.name)
        counter = counter_spacing(column.values) if unit is None else None
        spacing = time_spacing(column.values) if direction(column.values) > 0 else None
        if counter and (spacing is None or spacing.step == 1 or _COUNTER.search(column.name)):
            counters.append(Timing(index, counter))
        elif spacing is not None:
            unit = unit or spacing.only_unit(stated or given)
            clocks.append(Timing(index, spacing, None if unit is None else spacing.rate(unit)))
    # A device's own stamps are steadier than those of the phone that received them.
    clocks.sort(
        key=lambda each: (each.rate is None, each.spacing.bursts, columns[each.column].clock)
    )
    rated = [each for each in clocks if each.rate is not None]
    return next(iter(counters + clocks if stated else rated + counters + clocks), None)


def _likeliest(columns: Sequence[TableColumn], channels: List[int]) -> Optional[int]:
    # Lead-off pins and markers have two values at most.
    lively = [each for each in channels if len(set(_known(columns[each].values[:4096]))) > 2]
    named = [each for each in channels if is_ecg(columns[each].name)]
    if named:
        named = [
            each for each in named if each in lively or standard_lead(columns[each].name)
        ] or named
        return named[find_preferred([columns[each].name for each in named]) or 0]
    voltages = [each for each in lively if _VOLTAGE.search(columns[each].name)]
    for choices in (channels, lively, voltages):
        if len(choices) == 1:
            return choices[0]
    return None if any(columns[each].name for each in channels) else (lively or channels)[0]


def _known(values: np.ndarray) -> List[float]:
    return values[~np.isnan(values)].tolist()
