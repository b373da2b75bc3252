"""Find the column that keeps the time, and weigh its rate against a header's and the user's."""

import re
from typing import List, NamedTuple, Optional, Sequence, Tuple

import numpy as np

from edge.dsp.rates import LOWEST_RATE
from edge.errors import EdgeError
from edge.sources.files.recording import same_rate
from edge.sources.files.tables.columns import TIME_NAME, TableColumn
from edge.sources.files.tables.timestamps import (
    HIGHEST_UNSTATED_RATE,
    Spacing,
    counter_spacing,
    direction,
    stated_unit,
    time_spacing,
)

_COUNTER = re.compile(r"(?i)index|count(er)?\b|seq|^(samples?|n|nr|no|id|idx|row|#)\W*(#|n\w*)?$")
_EVENT_LIST = re.compile(r"(?i)(?<![a-z])(rr|ibi)|peak|beat|steps|distance")
_BURST_ERROR = 0.02  # of a rate that is measured by stamps which rows share
_ABSURD_RATE = 10  # nobody samples an ECG slower, so such stamps are in another unit than they say


class Timing(NamedTuple):
    """A column that shows where samples are missing. Only a time column gives a rate."""

    column: int
    spacing: Spacing
    rate: Optional[float] = None
    is_doubtful: bool = False  # it may be no time at all, so its rate gives way to any other


class Decision(NamedTuple):
    """The file's own rate, the column to find gaps by, and a warning if they were in dispute."""

    rate: Optional[float]
    timing: Optional[Timing]
    warning: Optional[str] = None


def decide_rate(
    path: str, columns: Sequence[TableColumn], stated: Optional[float], given: Optional[float]
) -> Decision:
    """`columns` may keep the time. `stated` is a header's rate, and `given` the user's."""
    counters, clocks = _timings(path, columns, stated or given)
    if not clocks or clocks[0].rate is None:
        return Decision(stated, next(iter(counters + clocks), None))
    clock, measured = clocks[0], clocks[0].rate
    other, for_gaps = stated or given, (counters + clocks)[0]
    if other is None or (stated is None and not clock.is_doubtful):
        return Decision(measured, clock)
    if same_rate(measured, other) or (
        clock.spacing.bursts and abs(measured / other - 1) <= _BURST_ERROR
    ):
        return Decision(stated, for_gaps) if stated else Decision(measured, clock)
    # Rows that were lost within a burst make the rate seem lower than it is.
    is_lossy = clock.spacing.bursts and any(_has_lost_rows(columns, each) for each in counters)
    is_in_other_unit = measured < _ABSURD_RATE or same_rate(measured, 1000 * other)
    if clock.is_doubtful or is_lossy or is_in_other_unit:
        used = f"The header's {other:g} Hz" if stated else f"--rate {other:g}"
        return Decision(stated, for_gaps, f"{used} is used, but the times give {measured:g} Hz.")
    warning = (
        f"The header says {other:g} Hz, but the times give {measured:g} Hz. The times count. "
        f"If the header is right, give --true-rate {other:g}."
    )
    return Decision(measured, clock, warning)


def unsettled_rate(path: str, number: int, timing: Optional[Timing]) -> EdgeError:
    """The error for a table whose column `number` seems to keep time, yet gives no rate."""
    cause = "it may count samples, be too coarse or stop early"
    if timing is not None and timing.spacing.step != 1:
        for unit, word in ((1.0, "seconds"), (1e-3, "milliseconds")):
            if 1 < timing.spacing.rate(unit) < LOWEST_RATE:
                cause = (
                    f"in {word} it gives {timing.spacing.rate(unit):.3g} Hz, which is under the "
                    f"lowest rate of {LOWEST_RATE} Hz, but it may have another unit"
                )
    return EdgeError(
        f"{path} does not state its sampling rate, and column {number} does not settle it: "
        f"{cause}. Give it with --rate HZ."
    )


def _timings(
    path: str, columns: Sequence[TableColumn], expected: Optional[float]
) -> Tuple[List[Timing], List[Timing]]:
    """The sample counters, and the time columns with the best first."""
    counters, clocks = [], []
    for index, column in enumerate(columns):
        unit = 1.0 if column.clock else stated_unit(column.name)
        is_named = column.clock or bool(TIME_NAME.search(column.name))
        way = direction(column.values)
        if way < 0 and is_named:
            raise EdgeError(f"Time runs backwards in {path}. Sort its rows with the oldest first.")
        if not _rises_throughout(column.values) or (
            _EVENT_LIST.search(column.name) and not is_named
        ):
            continue
        counter = counter_spacing(column.values) if unit is None else None
        spacing = time_spacing(column.values) if way > 0 else None
        if counter and (spacing is None or spacing.step == 1 or _COUNTER.search(column.name)):
            counters.append(Timing(index, counter))
        elif spacing is not None and unit is not None:
            clocks.append(Timing(index, spacing, spacing.rate(unit)))
        elif spacing is not None:
            clocks.append(_without_unit(index, spacing, expected, is_named))
    # A device's own stamps are steadier than those of the phone that received them.
    clocks.sort(
        key=lambda each: (
            each.rate is None,
            each.is_doubtful,
            (each.rate or 0) < LOWEST_RATE,
            each.spacing.bursts,
            columns[each.column].clock,
        )
    )
    return counters, clocks


def _without_unit(index: int, spacing: Spacing, expected: Optional[float], named: bool) -> Timing:
    unit = spacing.only_unit(expected)
    if unit is None:
        return Timing(index, spacing)
    rate = spacing.rate(unit)
    is_odd = rate > HIGHEST_UNSTATED_RATE or (not named and (spacing.bursts or rate < LOWEST_RATE))
    return Timing(index, spacing, rate, is_odd)


def _rises_throughout(values: np.ndarray) -> bool:
    """A list of beat times beside the samples rises too, but only in the first few rows."""
    known = np.flatnonzero(~np.isnan(values))
    rises = known[1:][np.diff(values[known]) > 0]
    return len(rises) > 0 and rises[-1] - rises[0] + 2 >= len(values) / 2


def _has_lost_rows(columns: Sequence[TableColumn], counter: Timing) -> bool:
    counts = columns[counter.column].values
    excess = np.diff(counts[~np.isnan(counts)]) - counter.spacing.step
    return bool((excess % counter.spacing.period if counter.spacing.period else excess).any())
