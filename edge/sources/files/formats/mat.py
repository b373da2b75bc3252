"""MATLAB's `.mat` up to version 7. Its numeric arrays become one table."""

import re
from typing import BinaryIO, List, NamedTuple, Optional

import numpy as np

from edge.errors import EdgeError
from edge.heart.leads import DERIVED, LEADS
from edge.sources.files.formats.loaded import parse_once, whole
from edge.sources.files.formats.mat_variables import (
    HEADER,
    Variables,
    read_variables,
    version_4_order,
)
from edge.sources.files.lead_names import check_channel_count, is_ecg
from edge.sources.files.recording import ReadOptions, finite
from edge.sources.files.tables.columns import TableColumn
from edge.sources.files.tables.table import LoadedTable
from edge.sources.files.text.rates import stated_rate

_SHORTEST_SIGNAL = 80  # samples; shorter arrays are settings
_NAME_LIST = re.compile(r"(?i)label|lead|title|name|channel|header|column")


class _Content(NamedTuple):
    columns: List[TableColumn]
    rate: Optional[float]
    warnings: List[str]


def is_mat(start: bytes) -> bool:
    """Whether a file's first bytes are those of a MAT-file of any version."""
    return bool(version_4_order(start)) or start[124:HEADER] in (b"\0\1IM", b"\1\0MI", b"\0\2IM")


def open_mat(name: str, file: BinaryIO, options: ReadOptions) -> LoadedTable:
    """The rate comes from a variable such as `fs` or `dt`, or from a vector of times."""
    columns, rate, warnings = parse_once(name, file, options, "MAT-file", _parse)
    if rate is None and options.rate is None and {each.name for each in columns} <= {"val", *LEADS}:
        stem = re.sub(r"(?i).*/|\.mat$", "", name)
        raise EdgeError(
            f"{name} does not state its sampling rate. Give it with --rate HZ, or if it is from "
            f"PhysioNet, put its header {stem}.hea beside it."
        )
    return LoadedTable(name, columns, rate, options, warnings)


def _parse(name: str, file: BinaryIO) -> _Content:
    if file.read(HEADER).endswith(b"\0\2IM"):
        raise EdgeError(f"{name} is a MAT-file of version 7.3. Save it in MATLAB with -v7.")
    variables = read_variables(name, whole(name, file))
    if {"data", "datastart", "dataend", "samplerate"} <= variables.keys():
        return _lab_chart(name, variables)
    columns = [each for path in variables for each in _columns(name, path, variables)]
    if not columns:
        raise EdgeError(
            f"{name} has no samples in a plain array. Save the ECG as a vector or a matrix of real "
            "numbers, not as a table or an object."
        )
    longest = max(len(each.values) for each in columns)
    # Lists of beats and templates are often named after the ECG, but are far shorter.
    columns = [each for each in columns if 20 * len(each.values) > longest]
    check_channel_count(len(columns), name)
    return _Content(columns, _rate(variables), [])


def _columns(name: str, path: str, variables: Variables) -> List[TableColumn]:
    """An array's signals, with time along its longer side."""
    array = variables[path]
    if isinstance(array, list) or array.ndim > 2 or max(array.shape, default=0) < _SHORTEST_SIGNAL:
        return []
    own_name = path.rpartition(".")[2]
    if array.ndim == 1:
        is_general = re.fullmatch(r"(?i)data|signal|samples|val(ues)?|[xy]", own_name)
        return [TableColumn(path if is_general else own_name, array)]
    rows = array.T if array.shape[0] >= array.shape[1] else array
    check_channel_count(len(rows), name)
    lists = (each for key, each in variables.items() if _NAME_LIST.search(key.rpartition(".")[2]))
    names = next(
        (each for each in lists if isinstance(each, list) and len(each) == len(rows)), None
    )
    if names is None:
        names = list(LEADS) if _are_twelve_leads(rows) else [""] * len(rows)
    return [TableColumn(*each) for each in zip(names, rows)]


def _are_twelve_leads(rows: np.ndarray) -> bool:
    """Whether rows 3 to 6 follow from rows 1 and 2 as the limb leads do, in the standard order."""
    if len(rows) != len(LEADS):
        return False
    limbs = finite(rows[:6, :5000])
    return all(
        np.std(limbs[LEADS.index(lead)] - np.dot(weights, limbs[:2])) < 0.1 * np.std(limbs[:2])
        for lead, weights in DERIVED.items()
    )


def _rate(variables: Variables) -> Optional[float]:
    """Where several signals have rates of their own, only the ECG's will do."""
    rates = {}
    for path, value in variables.items():
        if not isinstance(value, list) and value.size == 1:
            unit = variables.get(f"{path}_units")  # as AcqKnowledge saves `isi`
            unit = "".join(unit) if isinstance(unit, list) else ""
            rates[path] = stated_rate([f"{path.rpartition('.')[2]} = {float(value)!r} {unit}"])
    found = {rate for path, rate in rates.items() if rate and is_ecg(path)}
    found = found or set(filter(None, rates.values()))
    return found.pop() if len(found) == 1 else None


def _lab_chart(name: str, variables: Variables) -> _Content:
    """LabChart puts every channel of every block into one vector, one after another."""
    titles = variables["titles"]
    check_channel_count(len(titles), name)
    starts, ends, rates = (
        variables[key].reshape(len(titles), -1) for key in ("datastart", "dataend", "samplerate")
    )
    filled = [at for at in range(len(titles)) if starts[at, 0] > 0]
    rate = rates[next((at for at in filled if is_ecg(titles[at])), filled[0]), 0]
    columns = [
        TableColumn(titles[at], variables["data"][int(starts[at, 0]) - 1 : int(ends[at, 0])])
        for at in filled
        if rates[at, 0] == rate
    ]
    warning = f"The file holds {starts.shape[1]} blocks, and only the first is read."
    return _Content(columns, float(rate), [warning] * (starts.shape[1] > 1))
