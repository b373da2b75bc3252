"""The parts of one stream's recording: what goes into which, and when the next begins."""

import errno
from pathlib import Path
from typing import Callable, List, Optional, Sequence, Union

from edge.events import Start
from edge.outputs.record.edf import HEADER_BYTES, Layout
from edge.outputs.record.folder import FULL
from edge.outputs.record.part import Part
from edge.outputs.record.records import Record
from edge.outputs.record.scale import Scale, choose_scale

Item = Union[Record, bytes]  # bytes are a line of the events file


class Series:
    """`heading` opens each events file. `new_part` gives the part of a name, with room made."""

    def __init__(
        self,
        name: Path,
        start: Start,
        heading: bytes,
        hours: float,
        new_part: Callable[[Path], Part],
    ) -> None:
        self.name = name
        self.part: Optional[Part] = None
        self.saved = 0  # the number of the first sample that is not on the disk
        self._start = start
        self._heading = heading
        self._most_records = max(round(3600 * hours * start.rate / int(start.rate)), 1)
        self._new_part = new_part
        self._number = 0
        self._scale: Optional[Scale] = None

    def save(self, items: Sequence[Item]) -> int:
        """Save as many of the first items as belong in one part, and return how many that is.

        After an error the same items can be given again, and none is saved twice.
        """
        count = 0 if self.part is None else self._count_fitting(items, self.part)
        if self.part is None or not count:
            self.part = None
            self.part = self._new_part(Path(f"{self.name}_{self._number + 1:04}"))
            self._number += 1
            count = max(self._count_fitting(items, self.part), 1)
        try:
            self._write(items[:count], self.part)
        except OSError as error:
            is_unused = not self.part.size and error.errno != errno.EEXIST
            if not (is_unused or (error.errno in FULL and self.part.is_counted)):
                self.part = None
            raise
        return count

    def _count_fitting(self, items: Sequence[Item], part: Part) -> int:
        """The first record that comes to a part settles its layout."""
        size, records = max(part.size, HEADER_BYTES + len(self._heading)), part.records
        for index, item in enumerate(items):
            if isinstance(item, bytes):
                size += len(item)
            elif item.first >= self.saved:
                if not records:
                    part.layout = Layout(self._start, self._scale_for(item), item.first)
                elif not self._continues(item, part, records):
                    return index
                assert part.layout is not None
                size += part.layout.record_bytes
                records += 1
            if size > part.limit:
                return index
        return len(items)

    def _continues(self, record: Record, part: Part, records: int) -> bool:
        return (
            part.layout is not None
            and records < self._most_records
            and record.first == part.layout.first + records * len(record.values)
            and part.layout.scale.suits(record.values[record.missing == 0], self._start.channel)
        )

    def _scale_for(self, record: Record) -> Scale:
        values, channel = record.values[record.missing == 0], self._start.channel
        if self._scale is None or not self._scale.suits(values, channel):
            self._scale = choose_scale(values, channel, is_first=self._scale is None)
        return self._scale

    def _write(self, items: Sequence[Item], part: Part) -> None:
        records = [each for each in items if isinstance(each, Record) and each.first >= self.saved]
        if records:
            part.append_records(records)
            self.saved = records[-1].first + len(records[-1].values)
        lines: List[bytes] = [each for each in items if isinstance(each, bytes)]
        if not part.has_events:
            lines.insert(0, self._heading)
        if lines:
            part.append_events(b"".join(lines))
