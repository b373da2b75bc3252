"""MATLAB's `.mat` up to version 7, which SciPy parses. Its numeric arrays become one table."""

import io
import re
import struct
from typing import Any, BinaryIO, Dict, Iterator, List, Optional, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.leads import DERIVED, LEADS
from edge.sources.files.loaded import (
    LoadedRecording,
    Waveform,
    check_size,
    one_after_another,
    parse_apart,
    unpacked_size,
    whole,
)
from edge.sources.files.recording import ReadOptions, Recording, finite
from edge.sources.files.tables.columns import TableColumn, with_parts_joined
from edge.sources.files.tables.table import ArrayTable
from edge.sources.files.text.packets import are_packets
from edge.sources.files.text.rates import stated_rate
from edge.sources.lead_names import check_channel_count, is_ecg

_HEADER = 128  # bytes, from version 5 on
_COMPRESSED = 15
_DEEPEST = 5  # structs and cells within each other
_MOST_ITEMS = 4096  # of a cell or a struct array, and of a text's rows
_SHORTEST_SIGNAL = 80  # samples; shorter arrays are settings
_NAME_LIST = re.compile(r"(?i)label|lead|title|name|channel|header|column|desc")
_GENERAL_NAME = re.compile(r"(?i)data|signal|samples|val(ues)?|[xy]")
_LAB_CHART = ("datastart", "dataend", "samplerate")

Variables = Dict[str, Any]  # arrays of real numbers and lists of strings, by paths such as `a.b(2)`


def is_mat(start: bytes) -> bool:
    """Whether a file's first bytes are those of a MAT-file. Version 4 has no mark of its own."""
    for order, machine in (("<", 0), (">", 1000)):
        kind, _, _, is_complex, length = struct.unpack_from(f"{order}5I", start.ljust(20))
        is_typed = kind - machine in (0, 1, 2, 10, 11, 20, 30, 40, 50, 51) and is_complex < 2
        if is_typed and length < 65 and re.fullmatch(rb"[A-Za-z]\w*\0", start[20 : 20 + length]):
            return True
    return start[124:_HEADER] in (b"\0\1IM", b"\1\0MI", b"\0\2IM")


def open_mat(name: str, file: BinaryIO, options: ReadOptions) -> Recording:
    """The rate comes from a variable such as `fs` or `dt`, or from a vector of times."""
    from scipy.io import loadmat

    with file:
        data = whole(name, file)
    if data[124:_HEADER] == b"\0\2IM":
        raise EdgeError(f"{name} is a MAT-file of version 7.3. Save it in MATLAB with -v7.")

    def parse() -> Any:
        _check_unpacked_size(name, data)
        loaded = loadmat(io.BytesIO(data)).items()
        variables = dict(each for key, x in loaded if key[0] != "_" for each in _flat(key, x, 0))
        if {"data", *_LAB_CHART} <= variables.keys():
            return _lab_chart(name, variables), None
        return _table(name, variables), _rate(variables)

    signals, rate = parse_apart(name, "MAT-file", parse)  # SciPy crashes on some damaged files
    if not signals or isinstance(signals[0], Waveform):
        return LoadedRecording(name, signals, options)
    if rate is None and options.rate is None and {each.name for each in signals} <= {"val", *LEADS}:
        stem = re.sub(r"(?i).*/|\.mat$", "", name)
        raise EdgeError(
            f"{name} does not state its sampling rate. Give it with --rate HZ, or if it is from "
            f"PhysioNet, put its header {stem}.hea beside it."
        )
    return ArrayTable(name, signals, rate, options)


def _check_unpacked_size(name: str, data: bytes) -> None:
    order, start, size = {b"IM": "<", b"MI": ">"}.get(data[126:_HEADER]), _HEADER, 0
    while order and start + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        start += 8 + length
        size += unpacked_size(data[start - length : start]) if kind == _COMPRESSED else length
        check_size(name, size * (start <= len(data)))


def _flat(path: str, array: Any, depth: int) -> Iterator[Tuple[str, Any]]:
    """Objects, and sparse and complex arrays are left out."""
    if type(array) is not np.ndarray or not array.size or depth > _DEEPEST:
        return
    items = array.ravel("F")[:_MOST_ITEMS]
    if array.dtype.kind in "iuf":
        yield path, array.squeeze()
    elif array.dtype.kind == "U":
        yield path, [str(text)[:80].partition("\0")[0].strip() for text in items]
    elif array.dtype.kind in "OV":
        found: List[Tuple[str, Any]] = []
        for number, item in enumerate(items, 1):
            place = f"{path}({number})" if len(items) > 1 else path
            for field in array.dtype.names or [""]:
                inner = (f"{place}.{field}", item[field]) if field else (place, item)
                found += _flat(*inner, depth + 1)
        if array.dtype.kind == "O" and all(isinstance(value, list) for _, value in found):
            found = [(path, [text for _, texts in found for text in texts])]
        yield from found


def _table(name: str, variables: Variables) -> List[TableColumn]:
    columns = [each for path in variables for each in _columns(name, path, variables)]
    if not columns:
        raise EdgeError(
            f"{name} has no samples in a plain array. Save the ECG as a vector or a matrix of real "
            "numbers, not as a table or an object."
        )
    columns = with_parts_joined(columns)
    longest = max(len(each.values) for each in columns)
    # Lists of beats and templates are often named after the ECG, but are far shorter.
    return [each for each in columns if 20 * len(each.values) > longest]


def _columns(name: str, path: str, variables: Variables) -> List[TableColumn]:
    """An array's signals, with time along its longer side."""
    array = variables[path]
    if isinstance(array, list) or array.ndim > 2 or max(array.shape, default=0) < _SHORTEST_SIGNAL:
        return []
    parent, _, own_name = path.rpartition(".")
    own_name, path = (re.sub(r"\(\d+\)", "", x) for x in (own_name, path))  # parts share a name
    rows = array[None] if array.ndim == 1 else array.T if len(array) >= array.shape[1] else array
    if are_packets(finite(rows[:, :300].T)):
        rows = rows.T.reshape(1, -1)
    check_channel_count(len(rows), name)
    lists = [
        (not key.startswith(f"{parent}."), each)
        for key, each in variables.items()
        if isinstance(each, list) and len(each) == len(rows)
        if _NAME_LIST.search(key.rpartition(".")[2])
    ]
    if len(rows) == 1:
        if not _GENERAL_NAME.fullmatch(own_name):
            return [TableColumn(own_name, rows[0])]
        # Each item of a struct array may have a name beside its samples.
        beside = [each[0] for is_apart, each in lists if not is_apart and parent.endswith(")")]
        return [TableColumn(next(iter(beside), path), rows[0])]
    names = min(lists, key=lambda each: (each[0], not any(map(is_ecg, each[1]))), default=(0, []))[
        1
    ]
    names = names or (list(LEADS) if _are_twelve_leads(rows) else [""] * len(rows))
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


def _lab_chart(name: str, variables: Variables) -> List[Waveform]:
    """LabChart puts every channel of every block into one vector, one after another."""
    titles = variables["titles"]
    check_channel_count(len(titles), name)
    blocks = zip(*(variables[key].reshape(len(titles), -1).T for key in _LAB_CHART))
    return one_after_another(
        [
            [
                Waveform(title, float(rate), variables["data"][int(start) - 1 : int(end)])
                for title, start, end, rate in zip(titles, *block)
                if start > 0
            ]
            for block in blocks
        ],
        pause=1.0,
    )
