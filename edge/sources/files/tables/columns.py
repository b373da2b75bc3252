"""Tell a table's columns apart: times, counters, flags and signals."""

import re
from typing import Dict, List, NamedTuple, Optional, Sequence

import numpy as np

from edge.sources.ecg_likeness import beat_together
from edge.sources.files.recording import finite
from edge.sources.files.tables.timestamps import counter_spacing, direction
from edge.sources.lead_names import is_ecg, standard_lead
from edge.sources.leads import FLAT, LIVELY, NO_SIGNAL, Signal, is_named_voltage

TIME_NAME = re.compile(r"(?i)time|zeit|temps|tiempo|tempo|tijd|elapsed|millis|micros|^t\b")
# A unit ends the name, and has no factor before it, as in `(0.1 mV)` or `counts per mV`.
_UNIT = re.compile(
    r"(?i)(?:^|[(\[_]|(?<!per)(?<![/*x])(?<![\s(\[.]\d)(?<!\d\d) )"
    r"(?:(?P<milli>mv|millivolts?)|[u\u00b5\u03bc]v|microvolts?)[)\]]?$"
)


class TableColumn(NamedTuple):
    """A column's name, which may be empty, and its first values."""

    name: str
    values: np.ndarray
    clock: bool = False  # it holds clock times, here as seconds


def voltage_unit(column: TableColumn) -> Optional[str]:
    """`mV` or `uV`, if the name says so. Volts are mostly an amplifier's, and not the body's."""
    match = _UNIT.search(column.name.strip())
    return None if match is None else "mV" if match["milli"] else "uV"


def with_parts_joined(columns: Sequence[TableColumn]) -> List[TableColumn]:
    """Arrays of one name are the parts of one signal, unless they are leads of the same time."""
    groups: Dict[object, List[TableColumn]] = {}
    for number, column in enumerate(columns):
        groups.setdefault(column.name or number, []).append(column)
    joined = []
    for group in groups.values():
        if len(group) > 1 and not are_leads(group[0].values, group[1].values):
            group = [group[0]._replace(values=np.concatenate([each.values for each in group]))]
        joined += group
    return joined


def are_leads(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two arrays show the same heartbeats, and are no copies."""
    one, other = finite(first[:30_000]), finite(second[:30_000])
    return len(first) == len(second) and beat_together(one, other) and bool((one != other).any())


def keeps_time(column: TableColumn) -> bool:
    """Whether a column may hold times or count samples."""
    if column.clock:
        return True
    is_named = bool(TIME_NAME.search(column.name))
    if is_ecg(column.name):
        return is_named and direction(column.values) > 0  # such as `ecg_time`
    return bool(is_named or direction(column.values) or counter_spacing(column.values))


def signals_of(columns: Sequence[TableColumn]) -> List[Signal]:
    """What each column offers to the choice of leads."""
    channels, signals = set(_signal_columns(columns)), []
    for index, column in enumerate(columns):
        values = column.values[:4096]
        # Lead-off pins and markers have two values at most. A lead may just begin flat.
        is_lively = len(np.unique(values[~np.isnan(values)])) > 2 or standard_lead(column.name)
        kind = NO_SIGNAL if index not in channels else LIVELY if is_lively else FLAT
        signals.append(Signal(column.name, voltage_unit(column), kind))
    return signals


def _signal_columns(columns: Sequence[TableColumn]) -> List[int]:
    """The columns that hold a signal of any kind."""
    if len(columns) == 1:
        return [] if columns[0].clock else [0]
    possible = [
        index
        for index, column in enumerate(columns)
        if column.name != "Digital" and not keeps_time(column)
    ]
    if not possible:  # a test ramp rises as time does, and only its name can tell
        return [index for index, column in enumerate(columns) if is_named_voltage(column.name)]
    filled = {index: np.sum(~np.isnan(columns[index].values)) for index in possible}
    enough = max(filled.values()) / 2
    return [each for each in possible if filled[each] >= enough or is_ecg(columns[each].name)]
