"""What text tables and NumPy arrays share: columns, of which one is the ECG."""

from typing import List, Optional, Sequence

from edge.errors import EdgeError
from edge.events import Status
from edge.sources.files.recording import ReadOptions
from edge.sources.files.tables.columns import (
    TableColumn,
    choose_column,
    describe_column,
    find_timing,
    keeps_time,
    signal_columns,
)
from edge.sources.files.tables.gaps import TimedRecording

ROWS_TO_TIME = 30_000  # a rate is measured over so many rows
_CONTRADICTION = 0.02  # between a header's rate and the time column's


class Table(TimedRecording):
    """`_wanted` is the ECG's column, followed by the one that keeps the time if there is one."""

    _wanted: List[int]

    def _choose_lead(self, columns: Sequence[TableColumn], options: ReadOptions) -> List[int]:
        """Choose the ECG's column, and return those that could keep the time."""
        self.names_its_leads = any(column.name for column in columns)
        lead = choose_column(self.name, columns, options.lead)
        self._wanted = [lead]
        if len(signal_columns(columns)) > 1:
            self._announce_lead(f"column {describe_column(columns, lead)}")
        return [index for index, each in enumerate(columns) if index != lead and keeps_time(each)]

    def _choose_timing(
        self,
        indices: Sequence[int],
        columns: Sequence[TableColumn],
        stated: Optional[float],
        options: ReadOptions,
    ) -> None:
        """Settle the rate. `columns` are those at `indices`, and `stated` is a header's rate."""
        timing = find_timing(self.name, columns, stated, options.rate)
        measured = None if timing is None else timing.rate
        if columns and stated is None and measured is None and options.rate is None:
            raise EdgeError(
                f"{self.name} does not state its sampling rate, and column {indices[0] + 1} does "
                "not settle it: it may count samples, or be too coarse. Give it with --rate HZ."
            )
        self._set_rate(measured if stated is None else stated, options.rate)
        if timing is not None:
            self._spacing = timing.spacing
            self._wanted.append(indices[timing.column])
        if measured is not None and abs(measured / self.rate - 1) > _CONTRADICTION:
            message = f"The header's {self.rate:g} Hz is used, but the times give {measured:g} Hz."
            self._notices.append(Status(0.0, "rate", message))
