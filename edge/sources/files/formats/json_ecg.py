"""JSON: FHIR's SampledData, and any program's arrays, records or packets, also one to a line."""

import json
import re
from collections import defaultdict
from typing import Any, BinaryIO, Dict, Iterator, List, Optional, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.leads import millivolts_per
from edge.sources.files.decoding import decoded
from edge.sources.files.loaded import (
    TREE_LIMIT,
    LoadedRecording,
    Waveform,
    one_after_another,
    parsing,
    whole,
)
from edge.sources.files.recording import ReadOptions, Recording, finite
from edge.sources.files.tables.columns import TIME_NAME, TableColumn, are_leads, keeps_time
from edge.sources.files.tables.table import ArrayTable
from edge.sources.files.tables.timestamps import counter_spacing
from edge.sources.files.text.cells import NUMBER, find_notation
from edge.sources.files.text.packets import are_packets
from edge.sources.files.text.rates import stated_rate
from edge.sources.lead_names import is_ecg, is_other_signal, lead_in_code

_START = re.compile(r'\s*(?:(?:\[\s*)*\{\s*"|(?:\[\s*)+-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?\s*,)')
_BETWEEN = re.compile(r"[\s,\]}]*")
_LABEL = re.compile(r"(?i)(lead|channel|signal|sensor)_?(name|id|type)?|name|label")
_LIST = re.compile(r"\[?\s*(-?\d+(\.\d+)?[\s,;]+){3}")
_MOST_DAMAGED = 100  # lines
_SHORTEST_SIGNAL = 80  # samples; shorter arrays are settings
_MOST_PER_SAMPLE = 16  # leads or axes in a list that stands for one moment

Series = Dict[Tuple[str, ...], List[Any]]  # what stands under the same keys, in the file's order


def is_json(start: bytes) -> bool:
    """Whether a file begins as JSON, and that is not just a line above a table."""
    text = decoded(start) if re.match(rb"[\s\0\xef\xbb\xbf\xfe\xff]*[\[{]", start) else ""
    if not _START.match(text) or text.startswith('{"type": "start"'):
        return False
    try:
        end = json.JSONDecoder().raw_decode(text.lstrip())[1]
    except (ValueError, RecursionError):
        return True
    return text.lstrip()[end:].lstrip(", \t\n")[:1] in "[{"


def open_json(name: str, file: BinaryIO, options: ReadOptions) -> Recording:
    """Arrays that stand under the same keys are joined, unless they are leads of the same time."""
    with file, parsing(name, "JSON"):
        documents, damaged = _documents(decoded(whole(name, file, TREE_LIMIT)))
        sampled = list(_sampled_data(documents, ""))
        if sampled:
            return LoadedRecording(name, one_after_another(sampled), options)
        series: Series = defaultdict(list)
        _gather(documents, (), "", series)
        columns, rate = _columns(series), _rate(series)
    if not columns:
        raise EdgeError(f"{name} is JSON with no array of samples. Export it with its waveform.")
    warnings = [f"Lines skipped as damaged or cut off: {damaged}."] * bool(damaged)
    return ArrayTable(name, columns, rate, options, warnings)


def _documents(text: str) -> Tuple[List[Any], int]:
    """The values in a text, and how many lines were skipped to get from one to the next."""
    documents, place, damaged = [], len(text) - len(text.lstrip()), 0
    decoder = json.JSONDecoder()
    while place < len(text):
        try:
            document, place = decoder.raw_decode(text, place)
            documents.append(document)
        except ValueError:
            damaged, place = damaged + 1, text.find("\n", place) + 1 or len(text)
            has_records = documents or text[place : place + 80].lstrip().startswith(("{", "["))
            if damaged > _MOST_DAMAGED or not has_records:
                raise
        place = _BETWEEN.match(text, place).end()  # type: ignore[union-attr]
    return documents, damaged


def _sampled_data(node: Any, lead: str) -> Iterator[List[Waveform]]:
    """The waveforms of each FHIR SampledData, named by the code beside it."""
    if isinstance(node, dict) and isinstance(node.get("data"), str) and "origin" in node:
        origin, width = node["origin"], int(node.get("dimensions", 1))
        step = float(node.get("period") or node["interval"])
        step *= {"s": 1e3, "ms": 1}[node.get("intervalUnit", "ms")]
        values = np.array(re.sub(r"\b[EUL]\b", "nan", node["data"]).split(), float)
        values = values.reshape(-1, width) * float(node.get("factor", 1))
        values += float(origin.get("value", 0))
        units = [str(origin[key]) for key in ("code", "unit") if origin.get(key)]
        unit = next(filter(millivolts_per, units), units[0] if units else None)
        names = [f"ECG {n + 1}" for n in range(width)]
        yield [
            Waveform(lead if width == 1 else name, round(1000 / step, 3), each, unit)
            for name, each in zip(names, values.T)
        ]
    elif isinstance(node, dict):
        if isinstance(node.get("code"), dict):
            texts = [each.get("display", "") for each in node["code"].get("coding", ())]
            lead = lead_in_code(max([*texts, node["code"].get("text", "")], key=is_ecg))
        for child in node.values():
            yield from _sampled_data(child, lead)
    elif isinstance(node, list) and node and isinstance(node[0], (dict, list)):
        for child in node:
            yield from _sampled_data(child, lead)


def _gather(node: Any, path: Tuple[str, ...], label: str, series: Series) -> None:
    if isinstance(node, dict):
        for key, value in node.items():
            if isinstance(value, str) and _LABEL.fullmatch(key):
                label = value if is_ecg(value) or is_other_signal(value) else label
        for key, value in node.items():
            _gather(value, (*path, key), label, series)
    elif isinstance(node, list) and node and isinstance(node[0], (dict, list)):
        for child in node:
            _gather(child, path, label, series)
    elif isinstance(node, str) and _LIST.match(node):
        series[(label, *path)].append(re.split(r"[\s,;]+", node.strip("[] ")))
    elif node != []:
        series[(label, *path)].append(node if isinstance(node, list) else [node])


def _name(path: Tuple[str, ...]) -> str:
    """The last key if it says what this is, else the label beside it, else all keys."""
    own = path[-1]
    if is_ecg(own) or is_other_signal(own) or TIME_NAME.search(own):
        return own
    return path[0] or " ".join(path).strip()


def _column(name: str, items: List[Any]) -> TableColumn:
    if not any(isinstance(each, str) for each in items):
        return TableColumn(name, np.array(items, float))
    cells = [str(each) for each in items]
    notation = find_notation(cells[:2000], None)
    parsed = notation.parse(cells)
    is_text = 2 * np.count_nonzero(parsed.kinds == NUMBER) < len(cells)
    return TableColumn(name, np.empty(0) if is_text else parsed.values, notation.clock)


def _columns(series: Series) -> List[TableColumn]:
    columns, packets, singles = [], [], []
    for path, parts in series.items():
        column = _column(_name(path), [item for part in parts for item in part])
        sizes = [len(part) for part in parts]
        if max(sizes) == 1:
            singles.append(column)
        if len(column.values) < _SHORTEST_SIGNAL:
            continue
        split = _side_by_side(column.values, sizes)
        columns += [column._replace(values=each) for each in split or [column.values]]
        if max(sizes) > 1 and not split:
            packets.append(sizes)
    for sizes in packets:  # a packet's stamp goes to its first sample
        for each in singles:
            is_timer = keeps_time(each) and not counter_spacing(each.values)
            if is_timer and len(each.values) == len(sizes) > 2:
                stamps = np.full(sum(sizes), np.nan)
                stamps[np.cumsum([0, *sizes[:-1]])] = each.values
                columns = [*(x for x in columns if x is not each), each._replace(values=stamps)]
    longest = max((len(each.values) for each in columns), default=0)
    per_packet = {len(sizes) for sizes in packets} - {longest}
    return [x for x in columns if 20 * len(x.values) > longest and len(x.values) not in per_packet]


def _side_by_side(values: np.ndarray, sizes: List[int]) -> List[np.ndarray]:
    """The signals in arrays that each hold one moment or one lead. Parts in sequence give none."""
    if len(sizes) == 1 or len(set(sizes)) > 1 or sizes[0] == 1:
        return []
    table = values.reshape(len(sizes), -1)
    if len(sizes) > sizes[0]:
        is_moments = sizes[0] < _MOST_PER_SAMPLE and not are_packets(finite(table[:300]))
        return list(table.T) if is_moments else []
    first, second = finite(table[:2, :30_000])
    is_timed = keeps_time(TableColumn("", first)) and not keeps_time(TableColumn("", second))
    is_leads = len(sizes) < _MOST_PER_SAMPLE and are_leads(first, second)
    return list(table) if is_timed or is_leads else []


def _rate(series: Series) -> Optional[float]:
    """By a setting that has one value, however often it is repeated."""
    return stated_rate(
        [
            f"{path[0]} {path[-2] if len(path) > 2 else ''} {path[-1]}: {parts[0][0]}".strip()
            for path, parts in series.items()
            if len(parts[0]) == 1 and parts.count(parts[0]) == len(parts)
        ]
    )
