"""Recordings whose rows carry time stamps: a jump in time becomes a gap."""

from typing import Generator, Iterable, Iterator, NamedTuple, Optional, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.events import GAP, LEAD_OFF, SourceEvent
from edge.sources.files.recording import Recording
from edge.sources.files.tables.timestamps import Spacing

_LOOKAHEAD = 512  # rows in which stamps that were late or damaged must be right again
_DAY = 86_400
_WRAPS = (60, 3600, _DAY / 2, _DAY, 1 << 8, 1 << 16, 1 << 32)  # of clocks and of counters
_MOST_UNSTAMPED = 4096  # rows at the end of a file
_DRIFT = 0.1  # a share of the rate
_DRIFT_ROWS = 2048


class Rows(NamedTuple):
    """Consecutive rows of a file. A row is one sample, or a data record of several."""

    values: np.ndarray  # with the leads along the last axis
    stamps: np.ndarray  # NaN where a row has none
    lead_off: np.ndarray

    def part(self, start: int, end: Optional[int] = None) -> "Rows":
        """Some of the rows."""
        return Rows(*(array[start:end] for array in self))


def plain_rows(values: np.ndarray, stamps: Optional[np.ndarray] = None) -> Rows:
    """Rows of a format that has no mark for lead-off."""
    stamps = np.zeros(len(values)) if stamps is None else stamps
    return Rows(values, stamps, np.zeros(len(values), bool))


class TimedRecording(Recording):
    """A jump counts only if the stamps after it agree, so one damaged stamp changes nothing."""

    _spacing: Optional[Spacing] = None
    _lookahead = _LOOKAHEAD
    _is_timed_by_clock = _drift_told = False

    def _follow(self, blocks: Iterable[Rows]) -> Iterator[SourceEvent]:
        spacing = self._spacing
        if spacing is None:
            for rows in blocks:
                yield from self._give(rows)
            return
        held: Optional[Rows] = None  # its first row has been given, and is there for its stamp
        unstamped = 0
        for rows in blocks:
            if not len(rows.values):
                continue
            stamped = np.flatnonzero(~np.isnan(rows.stamps))
            unstamped = len(rows.stamps) + (-1 - stamped[-1] if len(stamped) else unstamped)
            if held is None:
                yield from self._give(rows.part(0, 1))
            else:
                rows = Rows(*map(np.concatenate, zip(held, rows)))
            rows = rows._replace(stamps=_mended(rows.stamps, spacing))
            done = yield from self._advance(rows, len(rows.values) - self._lookahead, spacing)
            held = rows.part(done - 1)
        if held is not None:
            yield from self._advance(held, len(held.values), spacing)
        if unstamped > _MOST_UNSTAMPED:
            yield self._status(
                "rate",
                f"The last {unstamped:,} rows have no time stamp, so that column may not be time. "
                f"If {self.rate:g} Hz is wrong, give --true-rate HZ.",
            )

    def _advance(self, rows: Rows, end: int, spacing: Spacing) -> Generator[SourceEvent, None, int]:
        """Give the rows from 1 to about `end`. Returns the index of the first that is left."""
        excess = np.diff(rows.stamps) - spacing.step
        excess[np.isnan(excess)] = 0
        suspect = (excess > spacing.tolerance) | (excess < -spacing.tolerance - spacing.step)
        yield from self._watch_drift(excess, suspect, spacing)
        given = trusted = 1
        for index in (np.flatnonzero(suspect[: max(end - 1, 0)]) + 1).tolist():
            if index < trusted:
                continue
            jump, passed = _judge(rows.stamps[index - 1 : index + self._lookahead], spacing)
            trusted = index + passed
            # The first and last stamps of a file have none to bear them out.
            at_end = (index == 1 and self._count == 1) or index == len(rows.values) - 1
            if jump and not (at_end and rows.values.ndim == 2):
                yield from self._give(rows.part(given, index))
                per_row = rows.values[0].size // len(self.channels)
                yield from self._jump(jump / spacing.step * per_row / self.rate)
                given = index
        end = max(end, trusted)
        yield from self._give(rows.part(given, end))
        return end

    def _watch_drift(
        self, excess: np.ndarray, suspect: np.ndarray, spacing: Spacing
    ) -> Iterator[SourceEvent]:
        """Stamps that step otherwise for long, by a little or by a jump at every row."""
        if np.abs(excess).max(initial=0) <= _DRIFT * spacing.step:
            return
        for start in range(0, len(excess) - _LOOKAHEAD, _DRIFT_ROWS):
            steps, jumps = (each[start : start + _DRIFT_ROWS] for each in (excess, suspect))
            steps = steps if jumps.mean() > 0.9 else steps[~jumps]
            allowed = _DRIFT * spacing.step * len(steps) + 2 * spacing.tolerance
            if len(steps) <= _LOOKAHEAD or abs(steps.sum()) <= allowed or self._drift_told:
                continue
            cause = f"no longer fit {self.rate:g} Hz"
            remedy = "Split the file where they change."
            if self._is_timed_by_clock and not spacing.bursts and steps.min() > -spacing.step:
                rate = self.rate * spacing.step / (spacing.step + steps[-_LOOKAHEAD // 4 :].mean())
                raise EdgeError(
                    f"The time stamps of {self.name} {cause}, but about {rate:.0f} Hz. {remedy}"
                )
            self._drift_told = True
            yield self._status("rate", f"The time stamps {cause}. {remedy}")

    def _give(self, rows: Rows) -> Iterator[SourceEvent]:
        values = rows.values.reshape(-1, len(self.channels))
        if not rows.lead_off.any():
            yield from self._samples(values)
            return
        # One event has one reason for its NaNs, so a new one starts where the reason changes.
        holes = np.flatnonzero(np.isnan(values).any(axis=1))
        reasons = rows.lead_off[holes]
        changes = np.flatnonzero(reasons[1:] != reasons[:-1]) + 1
        for piece, off in zip(np.split(values, holes[changes]), reasons[np.r_[0, changes]]):
            yield from self._samples(piece, LEAD_OFF if off else GAP)


def _mended(stamps: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Stamp the rows that have no stamp as if on time, and unwrap a counter."""
    absent = np.isnan(stamps)
    if absent.any():
        rows = np.arange(len(stamps))
        last = np.maximum.accumulate(np.where(absent, absent.argmin(), rows))
        stamps = stamps[last] + (rows - last) * spacing.step
    if spacing.period:
        lost = np.nan_to_num(np.diff(stamps) - spacing.step) % spacing.period
        lost[lost == spacing.period - spacing.step] = -spacing.step  # a row written twice
        # Two steps that add up to a whole turn are one damaged count.
        damaged = np.flatnonzero(lost[:-1] + lost[1:] == spacing.period)
        lost[damaged] = lost[damaged + 1] = 0
        return stamps[0] + np.r_[0, np.cumsum(lost + spacing.step)]
    return stamps


def _judge(stamps: np.ndarray, spacing: Spacing) -> Tuple[float, int]:
    """The time lost after the first stamp, and how many more stamps this judgement covers."""
    late = stamps[1:] - stamps[0] - spacing.step * np.arange(1, len(stamps))
    on_time = np.flatnonzero(np.abs(late) <= spacing.tolerance)
    if len(on_time):
        return 0.0, int(on_time[0]) + 1
    jump = float(late[0])
    if jump > 0:
        # The last row of a burst is the one that was stamped soonest after it was taken.
        return (float(late[late > 0].min()) if spacing.bursts else jump), 1
    if any(abs(jump + wrap) <= spacing.tolerance for wrap in _WRAPS):
        return 0.0, 1
    return jump, 1
