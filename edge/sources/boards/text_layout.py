"""Which of a sketch's lines hold the samples, and which of their columns may be the ECG."""

import math
import re
from collections import Counter
from typing import Dict, List, NamedTuple, Optional, Sequence, Tuple

from edge.sources.boards.text_lines import ECG, OTHER_QUANTITY, Line, quantity

Labels = Tuple[str, ...]

_LINES_TO_ADOPT = 16
_LONGEST_TRIAL = 512  # lines
_ESTABLISHED = 500  # samples, which is more than a sketch prints while it waits for a network
_PLAINLY_A_SAMPLE = re.compile(r"((raw[ _]?)?e[ck]g([ _]?(raw|value)|[0-9])?)?", re.IGNORECASE)


class Layout:
    """The lines that a sketch prints on every pass of its loop, joined into one row.

    `column` is the ECG's, from 0. It is None while several `candidates` are left.
    """

    def __init__(
        self, kinds: Sequence[Labels], header: Sequence[str], channel: Optional[int]
    ) -> None:
        ranks = {labels: max(map(quantity, labels)) for labels in kinds}
        self.rank = max(ranks.values())
        # Sorted, so that a column has the same number wherever in the loop the port was opened.
        self.kinds = sorted(labels for labels in kinds if ranks[labels] == self.rank)
        if self.rank == ECG:
            del self.kinds[1:]
        self.names = [label for labels in self.kinds for label in labels]
        if len(header) == len(self.names) > 1 and not any(self.names):
            self.names = list(header)
        self.rows = 0
        self._newest: Dict[Labels, Tuple[float, ...]] = {}

        quantities = [quantity(name) for name in self.names]
        self.candidates = [i for i, each in enumerate(quantities) if each == max(quantities)]
        self.column: Optional[int] = None
        if channel:
            self.column = min(channel, len(self.names)) - 1
        elif ECG in quantities or len(self.candidates) == 1:
            self.column = self.candidates[0]

    def holds(self, line: Line) -> bool:
        """Whether the line is part of a row."""
        return line.labels in self.kinds or self._has_ecg_label(line)

    def row(self, line: Line) -> Optional[Tuple[float, ...]]:
        """Take a line that it `holds`, and return the row if the line ends one."""
        if line.labels not in self.kinds:  # a field has come or gone, as a heart rate may
            values = dict(zip(line.labels[::-1], line.values[::-1]))
            row = tuple(values.get(name, math.nan) for name in self.names)
        else:
            self._newest[line.labels] = line.values
            if line.labels != self.kinds[-1] or len(self._newest) < len(self.kinds):
                return None
            row = tuple(value for labels in self.kinds for value in self._newest[labels])
        self.rows += 1
        return row

    def _has_ecg_label(self, line: Line) -> bool:
        if self.rank != ECG or self.column is None:
            return False
        return bool(self.names[self.column]) and self.names[self.column] in line.labels


class Pending(NamedTuple):
    """A line of numbers that is not of the present layout."""

    line: Line
    start: int  # in bytes from the start of the stream
    end: int
    rows_before: int  # of the present layout


class LayoutTrial:
    """Watches the other lines of numbers, in case they are the samples.

    Banners hold numbers too, but do not repeat. Status lines repeat, but come between samples.
    """

    def __init__(self, channel: Optional[int]) -> None:
        self.header: List[str] = []  # the cells of the last line of text
        self._channel = channel
        self._pending: List[Pending] = []
        self._counts: "Counter[Labels]" = Counter()

    def add(
        self, new: Pending, present: Optional[Layout]
    ) -> Optional[Tuple[Layout, List[Pending]]]:
        """A layout that is to replace `present`, if there is one now, with its lines so far."""
        labels = new.line.labels
        if present is None and len(labels) == 1 and _PLAINLY_A_SAMPLE.fullmatch(labels[0]):
            return Layout([labels], (), self._channel), [new]
        self._pending.append(new)
        self._counts[labels] += 1
        if self._counts[labels] < _LINES_TO_ADOPT and len(self._pending) < _LONGEST_TRIAL:
            return None
        kinds = [each for each, count in self._counts.items() if count >= _LINES_TO_ADOPT - 2]
        pending, self._pending, self._counts = self._pending, [], Counter()
        if not kinds:
            return None
        layout = Layout(kinds, self.header, self._channel)
        lines = [each for each in pending if each.line.labels in layout.kinds]
        return (layout, lines) if _replaces(layout, lines, present) else None


def _replaces(layout: Layout, lines: List[Pending], present: Optional[Layout]) -> bool:
    if layout.rank == OTHER_QUANTITY:  # some sketches call the converter's count "heart rate"
        values = [each.line.values for each in lines]
        changes = sum(before != after for before, after in zip(values, values[1:]))
        return present is None and 2 * changes > len(values)
    if present is None:
        return True
    rows_between = present.rows - lines[0].rows_before
    if layout.rank > present.rank:
        return rows_between <= 2 * _LINES_TO_ADOPT
    has_grown = layout.kinds[0][: len(present.kinds[0])] == present.kinds[0]
    return 4 * rows_between < _LINES_TO_ADOPT and (has_grown or present.rows < _ESTABLISHED)
