"""What tables of every format share: columns, of which some are leads and one may keep the time."""

from abc import abstractmethod
from typing import Iterator, List, Optional, Sequence, Tuple

import numpy as np

from edge.events import SourceEvent
from edge.sources.files.recording import PIECE, ReadOptions, TrueRate, finite
from edge.sources.files.tables.columns import TableColumn, keeps_time, signals_of
from edge.sources.files.tables.gaps import TimedRecording, plain_rows
from edge.sources.files.tables.timing import decide_rate, unsettled_rate
from edge.sources.leads import COLUMN

ROWS_TO_TIME = 30_000  # the rate and the ECG's column are judged by so many rows


class Table(TimedRecording):
    """`columns` are the first rows, and `stated` is a header's rate."""

    def __init__(
        self,
        name: str,
        columns: Sequence[TableColumn],
        stated: Optional[float],
        options: ReadOptions,
    ) -> None:
        super().__init__(name, options)
        self._head, self._stated = columns, stated
        self._timer: Optional[List[int]] = None  # the column that gaps are found by, if any
        self._offer(signals_of(columns), COLUMN)

    @property
    def _wanted(self) -> List[int]:
        return [*self._selected, *(self._timer or ())]

    @abstractmethod
    def _first_rows(self, indices: Sequence[int]) -> List[TableColumn]:
        """These columns, down to about row `ROWS_TO_TIME`."""

    def _first_samples(self, indices: Sequence[int]) -> List[Tuple[np.ndarray, float]]:
        self._settle_rate(indices)
        return [(column.values, self.rate) for column in self._first_rows(indices)]

    def _prepare(self) -> None:
        self._settle_rate(self._selected)

    def _is_beside(self, timer: int, leads: Sequence[int]) -> bool:
        """Whether a column has a row for each of the leads', as all have in a true table."""
        return True

    def _settle_rate(self, leads: Sequence[int]) -> None:
        if self._timer is not None:
            return
        timers = [
            index
            for index, column in enumerate(self._head)
            if index not in leads and keeps_time(column) and self._is_beside(index, leads)
        ]
        # A lead comes along, since a row may have a sample and no stamp.
        columns = self._first_rows([leads[0], *timers])[1:] if timers else []
        given = self._options.rate
        rate, timing, warning = decide_rate(self.name, columns, self._stated, given)
        if columns and rate is None and given is None:
            raise unsettled_rate(self.name, timers[timing.column if timing else 0] + 1, timing)
        if warning and not isinstance(given, TrueRate):
            self._warn("rate", warning)
        self._set_rate(rate)
        self._timer = [timers[timing.column]] if timing else []
        if timing is not None:
            self._spacing = timing.spacing
            self._is_timed_by_clock = bool(timing.rate and not timing.is_doubtful)


class ArrayTable(Table):
    """Columns that can be sliced. They may differ in length."""

    promised = 0  # rows, where a header says
    piece = PIECE
    _may_be_parts = True

    def __init__(
        self,
        name: str,
        columns: Sequence[TableColumn],
        stated: Optional[float],
        options: ReadOptions,
        warnings: Sequence[str] = (),
    ) -> None:
        self._columns = columns
        super().__init__(name, self._first_rows(range(len(columns))), stated, options)
        self._signals = [
            signal._replace(span=(0.0, len(column.values)))
            for signal, column in zip(self._signals, columns)
        ]
        for warning in warnings:
            self._warn("format", warning)

    def _first_rows(self, indices: Sequence[int]) -> List[TableColumn]:
        columns = (self._columns[index] for index in indices)
        return [each._replace(values=finite(each.values[:ROWS_TO_TIME])) for each in columns]

    def _is_beside(self, timer: int, leads: Sequence[int]) -> bool:
        return len({len(self._columns[index].values) for index in (timer, *leads)}) == 1

    def _prepare(self) -> None:
        super()._prepare()
        self._length = max(len(self._columns[index].values) for index in self._selected)
        self.seconds = self._length / self.rate

    def _read(self) -> Iterator[SourceEvent]:
        step = min(self.piece, PIECE)
        pieces = (self._rows(start, start + step) for start in range(0, self._length, step))
        count = len(self._selected)
        yield from self._follow(plain_rows(each[:, :count], each[:, -1]) for each in pieces)
        if self._length < self.promised:
            yield self._cut_off(self._length, self.promised)

    def _rows(self, start: int, end: int) -> np.ndarray:
        table = np.full((len(self._wanted), min(end, self._length) - start), np.nan)
        for row, index in zip(table, self._wanted):
            values = finite(self._columns[index].values[start : start + len(row)])
            row[: len(values)] = values
        return table.T
