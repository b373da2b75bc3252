"""Logs with a packet of consecutive samples on each line, as Movesense's and Polar's are."""

import re
from collections import Counter
from itertools import groupby
from typing import Dict, Iterable, Iterator, List, NamedTuple, Optional

import numpy as np

from edge.sources.files.decoding import lines_of
from edge.sources.files.tables.columns import TableColumn, keeps_time
from edge.sources.files.tables.timestamps import counter_spacing, direction
from edge.sources.files.text.cells import NUMBER, Notation, find_notation, is_number
from edge.sources.lead_names import is_ecg, is_other_signal

_LINES_TO_JUDGE = 300
_FEWEST_PACKETS = 8
_MOST_INTERLEAVED = 3  # leads within a packet
_SEPARATOR = re.compile(r" *[,;|\t] *| +")
_WRAPPING = str.maketrans({"[": " [ ", "]": " ] ", **dict.fromkeys("\"'(){}", "")})


class Packets(NamedTuple):
    """Where the fields of a line are. The samples are counted from its end too, as sizes vary."""

    leads: List[slice]
    names: List[str]
    stamp: Optional[int]
    words: Dict[int, str]  # before the samples, where another sensor's lines have other ones
    decimal_comma: bool

    def unpacked(self, blocks: Iterable[str]) -> Iterator[str]:
        """The text with one sample a line. A packet's stamp goes to its first sample."""
        header, joint = "\t".join(self.names) + "\n", "\n" + "\t" * (self.stamp is not None)
        for block in blocks:
            lines = []
            for line in lines_of(block):
                fields = _fields(line, self.decimal_comma)
                leads = [fields[each] for each in self.leads]
                has_words = all(fields[at : at + 1] == [x] for at, x in self.words.items())
                if not has_words or not any(map(is_number, leads[0][:3])) or _numbers_them(leads):
                    lines.append(line.replace("\t", " ") + "\n")
                    continue
                if header:  # a damaged first cell would be taken for the header
                    leads = [[x if is_number(x) else "" for x in each] for each in leads]
                stamp = "" if self.stamp is None else f"{''.join(fields[self.stamp :][:1])}\t"
                rows = map("\t".join, zip(*leads)) if len(leads) > 1 else leads[0]
                lines.append(header + stamp + joint.join(row or "nan" for row in rows) + "\n")
                header = ""
            yield "".join(lines)


def are_packets(table: np.ndarray) -> bool:
    """Whether a signal runs on along each row and into the next, rather than down the columns."""
    if table.shape[1] < 2 or len(table) < _FEWEST_PACKETS:
        return False
    table = table.astype(float)
    steps = (np.diff(table, axis=1), table[1:, 0] - table[:-1, -1], np.diff(table, axis=0))
    with np.errstate(all="ignore"):
        sizes = [np.nan_to_num(np.abs(each)) for each in steps]
        # The mean of squares follows the QRS through noise, and the plain mean withstands a spike.
        for power in (1, 2):
            along, onward, down = (np.mean(each**power) ** (1 / power) for each in sizes)
            if 0 < along < 0.75 * down and onward < min(0.75 * down, 3 * along):
                return True
    return False


def find_packets(lines: List[str]) -> Optional[Packets]:
    """Judge by the later half of `lines`, which is past any preamble."""
    later = [line for line in lines[len(lines) // 2 :][:_LINES_TO_JUDGE] if line.strip()]
    if len(later) < _FEWEST_PACKETS:
        return None
    decimal_comma = bool(re.fullmatch(r"([^,;\t]*,?\d*[;\t]){2,}[^,]*,?\d*", later[0]))
    rows = [_fields(line, decimal_comma) for line in later]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    full = [row for row in rows if len(row) == width]
    if width < 2 or len(full) < _FEWEST_PACKETS:
        return None
    cells = [list(each) for each in zip(*full)]
    columns = [Notation().parse(each) for each in cells]
    is_sample = [
        np.mean(kinds == NUMBER) > 0.9 and len(set(each)) > 2 and not keeps_time(TableColumn("", x))
        for each, (x, kinds) in zip(cells, columns)
    ]
    runs = [list(run) for is_run, run in groupby(range(width), is_sample.__getitem__) if is_run]
    runs = [_without_strangers(run, [each.values for each in columns]) for run in runs]
    runs = [run for run in runs if len(run) == max(map(len, runs)) > 1]
    leads = [each for run in runs for each in _leads_in(rows, run, width)]
    if not leads:
        return None
    first = leads[0].start
    outside = (at for at in range(width) if not is_sample[at])
    stamp = next((at for at in outside if _rises(cells[at])), None)
    words = {at: cells[at][0] for at in range(first) if len(set(cells[at])) == 1}
    words = {at: word for at, word in words.items() if not is_number(word)}
    names = [_name(full[0][max(each.start - 2, 0) : each.start]) for each in leads]
    if stamp is not None:
        names, stamp = ["time", *names], stamp if stamp < first else stamp - width
    return Packets(leads, names, stamp, words, decimal_comma)


def _fields(line: str, decimal_comma: bool) -> List[str]:
    line = line.replace(",", ".") if decimal_comma else line
    if '"' in line or "(" in line:  # as a spreadsheet writes numbers
        line = re.sub(r'"-?[1-9]\d{0,2}(,\d{3})+[.\d]*"', lambda m: m[0].replace(",", ""), line)
        line = re.sub(r"\(([\d.]+)\)", r"-\1", re.sub(r'"(-?\d+),(\d+)"', r"\1.\2", line))
    return _SEPARATOR.split(line.translate(_WRAPPING).strip(" \t,;|"))


def _without_strangers(run: List[int], columns: List[np.ndarray]) -> List[int]:
    """A heart rate or the like may stand next to the samples, and lies far from its neighbour."""
    if len(run) <= 3:
        return run
    steps = np.nan_to_num(np.abs(np.diff([columns[at] for at in run], axis=0)))
    distances = np.median(steps, axis=1)
    near = np.flatnonzero(distances <= 3 * np.median(distances) + 0.5 * steps.mean())
    return run[near[0] : near[-1] + 2]


def _leads_in(rows: List[List[str]], run: List[int], width: int) -> List[slice]:
    """The leads that take turns in these fields, if the fields are packets."""
    end = run[-1] + 1 - width or None
    # Of packets that differ in size, the two ends show enough.
    for count in range(1, min(_MOST_INTERLEAVED, len(run) // 2) + 1):
        packets = [row[run[0] : end : count] for row in rows]
        usual = len(run) // count
        half = usual // 2
        ends = [x[: usual - half] + x[-half:] for x in packets if len(x) >= usual - half]
        table = Notation().parse([cell for each in ends for cell in each]).values
        if len(run) % count == 0 and are_packets(table.reshape(-1, usual)):
            return [slice(run[0] + lead, end, count) for lead in range(count)]
    return []


def _rises(cells: List[str]) -> bool:
    """As stamps do. A count of the packets would pass for a time in some unit."""
    values = find_notation(cells, None).parse(cells).values
    return direction(values) > 0 and not counter_spacing(values)


def _name(fields_before: List[str]) -> str:
    return next((each for each in fields_before if is_ecg(each) or is_other_signal(each)), "value")


def _numbers_them(leads: List[List[str]]) -> bool:
    """Whether a line is a header that numbers the columns, as pandas writes one."""
    cells, first = leads[0], int(leads[0][0] == "1")
    return len(cells) > 3 and cells == [str(first + at) for at in range(len(cells))]
