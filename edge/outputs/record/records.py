"""Cut a stream into data records of up to a second, each with its annotations."""

from collections import deque
from typing import Deque, Iterator, List, NamedTuple, Optional, Set, Tuple

import numpy as np

from edge.analysis.alarms.table import ALARMS
from edge.events import GAP, LARGEST_SAMPLE, LEAD_OFF, Alarm, Decision, Samples
from edge.outputs.steady import SteadyRhythm

PADDING = "padding"  # fills the last record up
REASONS = (GAP, LEAD_OFF, PADDING)  # why a sample is missing, coded from 1
NOTES_PER_RECORD = 3

_LONG_HOLE = 0.05  # seconds: a shorter one is annotated only if its own record has room
_MOST_WAITING_NOTES = 60


class Note(NamedTuple):
    """An annotation, timed from the start of the stream."""

    t: float
    text: str
    seconds: Optional[float] = None


class Record(NamedTuple):
    """Samples by leads from number `first` on. Where `missing` is not 0, a value is held."""

    first: int
    values: np.ndarray
    missing: np.ndarray
    notes: Tuple[Note, ...]
    alarms: Tuple[str, ...]  # those that were active as it began
    rhythm: Optional[Note] = None  # the steady one, from its onset
    is_new_rhythm: bool = False  # if so, `notes` leaves room for it

    @property
    def samples(self) -> int:
        """How many it holds, without the padding."""
        return int(np.count_nonzero(self.missing[:, 0] != _code(PADDING)))

    def present(self, lead: int) -> np.ndarray:
        """A lead's samples that are not missing."""
        return self.values[self.missing[:, lead] == 0, lead]


class Cutter:
    """Collects one stream's samples, alarms and rhythm."""

    def __init__(self, rate: float, leads: int) -> None:
        self.count = 0  # of the samples taken
        self._rate = rate
        self._size = int(rate)
        self._first = self._filled = 0
        self._values = np.empty((self._size, leads))
        self._missing = np.zeros((self._size, leads), np.uint8)
        self._held = np.zeros(leads)
        self._hole = (0, 0)  # the code of the newest sample, and the number at which it began
        self._active: Set[str] = set()
        self._alarm_notes: Deque[Alarm] = deque(maxlen=_MOST_WAITING_NOTES)
        self._hole_notes: Deque[Note] = deque(maxlen=_MOST_WAITING_NOTES)
        self._steady = SteadyRhythm()
        self._rhythm: Optional[Note] = None
        self._rhythm_waits = False

    def push(self, samples: Samples) -> Iterator[Record]:
        """Yield each record that the samples complete."""
        self.count += len(samples.values)
        return self._fill(samples.values, samples.missing if samples.missing in REASONS else GAP)

    def note(self, alarm: Alarm) -> None:
        """Have the alarm annotated in the next record that has room."""
        self._alarm_notes.append(alarm)

    def follow(self, decision: Decision) -> None:
        """Have a lasting change of rhythm annotated, once alarms and holes leave room."""
        if self._steady.follow(decision):
            self._rhythm = Note(self._steady.since, f"rhythm {self._steady.rhythm or 'unknown'}")
            self._rhythm_waits = True

    def finish(self) -> Iterator[Record]:
        """Yield the last samples, and further padding for as long as annotations need room."""
        while self._filled or self._alarm_notes or self._hole_notes or self._in_hole():
            yield from self._fill(np.full_like(self._values[self._filled :], np.nan), PADDING)

    def _in_hole(self) -> bool:
        return self._hole[0] not in (0, _code(PADDING))

    def _fill(self, values: np.ndarray, reason: str) -> Iterator[Record]:
        with np.errstate(invalid="ignore"):  # older NumPy warns when NaN is compared
            missing = ~(np.abs(values) < LARGEST_SAMPLE)
        codes = np.where(np.isnan(values), _code(reason), missing * _code(GAP))
        done = 0
        while done < len(values):
            count = min(self._size - self._filled, len(values) - done)
            place = slice(self._filled, self._filled + count)
            self._values[place] = values[done : done + count]
            self._missing[place] = codes[done : done + count]
            self._filled += count
            done += count
            if self._filled == self._size:
                yield self._cut()

    def _cut(self) -> Record:
        values, missing = self._values.copy(), self._missing.copy()
        short_holes: List[Note] = []
        if self._hole[0] or missing.any():
            known = np.maximum.accumulate(np.where(missing, -1, np.arange(self._size)[:, None]))
            values = np.where(known < 0, self._held, np.take_along_axis(values, known, axis=0))
            short_holes = self._note_holes(missing.min(axis=1))  # a hole is in every lead
        self._held = values[-1]
        alarms = tuple(name for name in ALARMS if name in self._active)
        notes = self._take_notes(short_holes)
        is_new_rhythm = self._rhythm_waits and len(notes) < NOTES_PER_RECORD
        self._rhythm_waits &= not is_new_rhythm
        record = Record(self._first, values, missing, notes, alarms, self._rhythm, is_new_rhythm)
        self._first, self._filled = self._first + self._size, 0
        return record

    def _note_holes(self, missing: np.ndarray) -> List[Note]:
        """Queue the long holes, and return the short ones."""
        short = []
        changes = np.flatnonzero(missing != np.r_[self._hole[0], missing[:-1]])
        for index in changes.tolist():
            code, began = self._hole
            if self._in_hole():
                seconds = (self._first + index - began) / self._rate
                note = Note(began / self._rate, REASONS[code - 1], seconds)
                if seconds >= _LONG_HOLE:
                    self._hole_notes.append(note)
                else:
                    short.append(note)
            self._hole = (int(missing[index]), self._first + index)
            if self._hole[0] == _code(PADDING):
                short.append(Note(self._hole[1] / self._rate, "Recording ends"))
        code, began = self._hole
        # Its length is known only at its end, which a power cut may forestall.
        if self._in_hole() and self._first - self._size < began <= self._first:
            self._hole_notes.append(Note(began / self._rate, f"{REASONS[code - 1]} starts"))
        return short

    def _take_notes(self, if_there_is_room: List[Note]) -> Tuple[Note, ...]:
        notes: List[Note] = []
        while self._alarm_notes and len(notes) < NOTES_PER_RECORD:
            alarm = self._alarm_notes.popleft()
            (self._active.add if alarm.active else self._active.discard)(alarm.name)
            change = "starts" if alarm.active else "ends"
            notes.append(Note(alarm.t, f"alarm {alarm.name} {change}"))
        while self._hole_notes and len(notes) < NOTES_PER_RECORD:
            notes.append(self._hole_notes.popleft())
        return (*notes, *if_there_is_room)[:NOTES_PER_RECORD]


def _code(reason: str) -> int:
    return REASONS.index(reason) + 1
