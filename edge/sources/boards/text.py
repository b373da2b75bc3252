"""The `text` board: any sketch that prints its samples as lines of text."""

import math
import re
from collections import Counter, deque
from itertools import groupby
from typing import Deque, List, Optional, Set, Tuple

import numpy as np

from edge.sources.boards.base import Decoder, Readings
from edge.sources.boards.text_layout import Layout, LayoutTrial, Pending
from edge.sources.boards.text_lines import (
    LONGEST_LINE,
    OTHER_QUANTITY,
    WAITING,
    Line,
    parse_line,
    parse_with_holes,
    quantity,
)

Sample = Tuple[float, int, Tuple[float, ...]]  # a value, its bytes on the wire, and its row

# A line that repeats with no sample between stands in for the samples.
_REPEATS_OF_WORDS, _REPEATS_OF_SIGNS = 3, 8
# At a baud rate 8% too high, digits read as the letters p to y.
_WORDS = re.compile(r"(?![p-y]{3})[A-Za-z]{3}|[^\W\x00-\x7f]{2}")
_MOST_REMEMBERED = 256  # different lines

_NUMBER = re.compile(rb"-?[0-9]{1,13}(\.[0-9]{1,20})?\r?")
_PLAIN_TO_SETTLE = 2  # lines, after which nothing is left of a lead-off

_ZEROS_TO_LEAD_OFF = 16
# An AD8232 on a 5 V converter of 10 bits, then the full scales of 10, 12, 14 and 16 bits.
_TOP_RAILS = (675, 1023, 4095, 16383, 65535)


class TextDecoder(Decoder):
    """A line is a sample, stands in for one while a lead is off, or is counted and skipped.

    While it is open which column is the ECG, the values are those of the first, and the whole rows
    gather in `undecided` until `choose_column` is called.
    """

    name = "text"
    bauds = (9600, 115200)
    damage_message = "Lines skipped as not samples: {damaged}."

    def __init__(self, channel: Optional[int] = None) -> None:
        super().__init__(channel)
        self.layout: Optional[Layout] = None
        self.undecided: List[Tuple[float, ...]] = []  # one for each value given out since
        self.lead_off_lines = 0  # since the last sample
        self.unknown_phrase: Optional[str] = None  # if that is what stands in for the samples
        self._trial = LayoutTrial(channel)
        self._counts = _Counts()
        self._partial = b""
        # The port opened somewhere in a line, and the `37` of a `337` looks like a sample.
        self._in_broken_line = True
        self._position = self._sample_end = 0  # in bytes from the start of the stream
        self._samples: List[Sample] = []
        self._repeats: "Counter[str]" = Counter()  # of the text since the last sample
        self._this_pass: Set[str] = set()  # the lines of one pass of the loop, during lead-off
        self._followed_one_line, self._plain_in_a_row = False, 0
        self._skipped: Set[str] = set()
        self._holed: "Counter[Tuple[str, ...]]" = Counter()  # such lines in a row, by their labels

    def feed(self, data: bytes) -> Readings:
        """Decode the lines that `data` completes."""
        *lines, self._partial = (self._partial + data).split(b"\n")
        self._samples = []
        if lines and self._in_broken_line:
            lines, self._in_broken_line = lines[1:], False
        for is_plain, group in groupby(lines, _is_plain):
            run = deque(group)
            while run and not (is_plain and self._plain_in_a_row >= _PLAIN_TO_SETTLE):
                is_one_column = self.layout is not None and self.layout.kinds == [("",)]
                self._plain_in_a_row = self._plain_in_a_row + 1 if is_plain and is_one_column else 0
                self._read(run.popleft())
            if run:
                self._take_plain(run)
        if len(self._partial) > LONGEST_LINE:
            self.damaged += not self._in_broken_line
            self._partial, self._in_broken_line = b"", True
        self.rails = self._counts.rails
        values, wire_bytes, rows = zip(*self._samples) if self._samples else ((), (), ())
        return Readings(np.array(values, float), (), np.array(wire_bytes, float), rows)

    @property
    def channel(self) -> int:
        return (self.layout and self.layout.column) or 0

    def choose_column(self, column: int) -> np.ndarray:
        """Read that column from now on, and return its values in the `undecided` rows."""
        assert self.layout is not None
        values = [row[column] for row in self.undecided]
        self.layout.column, self.undecided = column, []
        marked = [value for each in values for value, *_ in self._counts.push((each, 0, ()))]
        marked += [value for value, *_ in self._counts.flush()]
        self.rails = self._counts.rails
        return np.array(marked)

    def _take_plain(self, lines: Deque[bytes]) -> None:
        """As `_read` on each, but many times as fast. Most sketches print little else."""
        assert self.layout is not None
        values, sizes = list(map(float, lines)), [len(line) + 1 for line in lines]
        self._samples += zip(values, sizes, zip(values))
        self._counts.note(values)
        self.layout.rows += len(lines)
        self.accepted += sum(sizes)
        self._position = self._sample_end = self._position + sum(sizes)

    def _read(self, data: bytes) -> None:
        start, self._position = self._position, self._position + len(data) + 1
        line = parse_line(data)
        if line is None:
            self.damaged += 1
            return
        self.accepted += len(data) + 1
        line = self._with_holes(data, line)
        if self.layout and self.layout.holds(line):
            self._take(line, self._position)
        elif line.values:
            if not self.layout and max(map(quantity, line.labels)) != OTHER_QUANTITY:
                self._repeats.clear()  # it may prove to be a sample
            self._skip(line)
            self._try(Pending(line, start, self._position, self.layout.rows if self.layout else 0))
        elif line.text:
            self._trial.header = [cell.strip() for cell in re.split("[,;\t]", line.text)]
            self._read_text(line)

    def _with_holes(self, data: bytes, line: Line) -> Line:
        """A column that keeps having no value must not cost the others theirs."""
        layout = self.layout
        if layout and layout.holds(line):
            self._holed.pop(line.labels, None)
            return line
        holed = None if line.says_lead_off else parse_with_holes(data)
        # A line that can be read without them may never have had those columns.
        if holed is None or not (layout.holds(holed) if layout else not line.values):
            return line
        known = [x for x, value in zip(holed.labels, holed.values) if not math.isnan(value)]
        is_part = layout is not None and len(layout.kinds) > 1
        if not is_part and all(quantity(label) == OTHER_QUANTITY for label in known):
            return line
        if len(self._holed) > _MOST_REMEMBERED:
            self._holed.clear()
        self._holed[holed.labels] += 1
        return holed if self._holed[holed.labels] >= _REPEATS_OF_WORDS else line

    def _try(self, pending: Pending) -> None:
        adopted = self._trial.add(pending, self.layout)
        if adopted is None:
            return
        self.layout, lines = adopted
        self.channels, self.undecided, self._counts = len(self.layout.names), [], _Counts()
        self.channel_names = self.layout.names
        self.damaged -= len(lines)
        self.routine = min(max(self.routine - len(lines), 0), self.damaged)
        self._sample_end = lines[0].start
        for each in lines:
            self._take(each.line, each.end)

    def _take(self, line: Line, end: int) -> None:
        assert self.layout is not None
        row = self.layout.row(line)
        if row is None:
            return
        # Some sketches print their warning and the sample too. The warning has taken its place.
        follows_one_line = self.lead_off_lines == 1
        is_taken = follows_one_line and (self._followed_one_line or self._this_pass != {"!"})
        self._followed_one_line, self.lead_off_lines = follows_one_line, 0
        self.unknown_phrase = None
        self._repeats.clear()
        self._this_pass.clear()
        if not is_taken:
            self._give(row, end)

    def _read_text(self, line: Line) -> None:
        if not line.says_lead_off and not self.layout and WAITING.search(line.text):
            self._skip(line)
        elif line.says_lead_off or self.lead_off_lines:
            self._continue_lead_off(line)
        else:
            self._skip(line)
            self._count_repeat(line.text)

    def _continue_lead_off(self, line: Line) -> None:
        """One sample is missing for each pass of the loop, however many lines a pass prints."""
        wording = _without_digits(line.text)
        if wording in self._this_pass or not self.lead_off_lines:
            self._this_pass.clear()
            self._give_missing()
        else:
            self._skip(line)
        if len(self._this_pass) < _MOST_REMEMBERED:
            self._this_pass.add(wording)

    def _count_repeat(self, text: str) -> None:
        if len(self._repeats) > _MOST_REMEMBERED:
            self._repeats.clear()
        self._repeats[text] += 1
        has_words = _WORDS.search(text)
        needed = _REPEATS_OF_WORDS if has_words else _REPEATS_OF_SIGNS
        if self._repeats[text] == needed and (has_words or self.layout):
            self.unknown_phrase, self._this_pass = text, {_without_digits(text)}
            self.damaged -= needed
            self.routine = min(self.routine, self.damaged)
            for _ in range(needed):
                self._give_missing()

    def _give_missing(self) -> None:
        self.lead_off_lines += 1
        self._give((math.nan,) * self.channels, self._position)

    def _give(self, row: Tuple[float, ...], end: int) -> None:
        size, self._sample_end = end - self._sample_end, end
        column = self.layout.column if self.layout else 0
        if column is None:
            self.undecided.append(row)
            self._samples.append((row[0], size, row))
        else:
            self._samples += self._counts.push((row[column], size, row))

    def _skip(self, line: Line) -> None:
        wording = _without_digits(line.text)
        self.damaged += 1
        self.routine += self.layout is None or any(line.labels) or wording in self._skipped
        if len(self._skipped) < _MOST_REMEMBERED:
            self._skipped.add(wording)


class _Counts:
    """Follows the ECG's values, to find the converter's rails and a 0 or -1 that means lead-off.

    A signal that clips reaches 0 by steps. A sketch that marks lead-off jumps there and stays.
    """

    def __init__(self) -> None:
        self._recent: Deque[float] = deque(maxlen=32)
        self._held: List[Sample] = []  # zeros that may yet prove to be samples
        self._is_off = self._has_fractions = False
        self._lowest, self._highest = math.inf, -math.inf

    @property
    def rails(self) -> Optional[Tuple[float, float]]:
        """The sketch does not say what converter it reads, but the range of its counts does."""
        tops = [top for top in _TOP_RAILS if self._highest <= 1.01 * top]
        are_counts = tops and 0 <= self._lowest <= self._highest and not self._has_fractions
        return (0, tops[0]) if are_counts else None

    def push(self, sample: Sample) -> List[Sample]:
        """The samples that are certain now, with NaN for lead-off."""
        value = sample[0]
        if value not in (0, -1) or not (self._is_off or self._held or self._jumped()):
            self._is_off = False
            self._held.append(sample)
            return self.flush()
        self._held.append(sample)
        # No converter that has only given counts gives -1.
        is_certain = value == -1 and len(self._recent) == self._recent.maxlen
        self._is_off = self._is_off or is_certain or len(self._held) == _ZEROS_TO_LEAD_OFF
        if self._is_off:
            self._held = [
                (math.nan, size, tuple(math.nan if each in (0, -1) else each for each in row))
                for _, size, row in self._held
            ]
        return self.flush() if self._is_off else []

    def flush(self) -> List[Sample]:
        """Give out whatever is held."""
        samples, self._held = self._held, []
        self.note([value for value, *_ in samples if not math.isnan(value)])
        return samples

    def note(self, values: List[float]) -> None:
        """Take values that are surely samples."""
        if values:
            self._recent.extend(values)
            self._lowest = min(self._lowest, *values)
            self._highest = max(self._highest, *values)
            self._has_fractions = self._has_fractions or not all(map(float.is_integer, values))

    def _jumped(self) -> bool:
        level = sorted(self._recent)[len(self._recent) // 2] if self._recent else math.nan
        swing = max(self._recent, default=0) - min(self._recent, default=0)
        is_far_above_zero = self._lowest >= 0 and level > swing / 4
        return not self._recent or (is_far_above_zero and self._recent[-1] > level / 2)


def _is_plain(line: bytes) -> bool:
    """Whether it is one bare number, and none that may mean lead-off."""
    return _NUMBER.fullmatch(line) is not None and float(line) not in (0, -1)


def _without_digits(text: str) -> str:
    return re.sub("[0-9]", "", text)


def encode_text(counts: np.ndarray) -> bytes:
    """What the board sends for some converter counts. NaN is lead-off."""
    return b"".join(b"!\r\n" if math.isnan(count) else b"%d\r\n" % count for count in counts)
