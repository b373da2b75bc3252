"""What `--record` wrote, restored to the stream that it was. docs/outputs.md has the format."""

import json
import math
import os
import re
from collections import Counter, defaultdict
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path
from typing import BinaryIO, Dict, Iterable, Iterator, List, Optional, Sequence, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.events import GAP, Channel, Gap, SourceEvent, Status
from edge.sources.files.decoding import reading
from edge.sources.files.formats.edf import EdfFile, is_edf
from edge.sources.files.recording import SHORTEST_REPORTED_GAP, ReadOptions, Recording
from edge.sources.leads import LEAD, Choice, Signal

_FORMATS = ("1", "2")
_MARK = re.compile(rb"Startdate \S+ X X ecg-edge format=\S*( leads=(?P<leads>[0-9]{1,3}))?")
_PART = re.compile(r"(.+_[0-9a-f]{6})_([0-9]{4,9})\.[eb]df")
_RECORDING_FIELD = slice(88, 168)
_TRANSDUCER, _PREFILTERING = (16, 80), (136, 80)
_PADDING = "padding"

Segment = Tuple[np.ndarray, Optional[str]]  # samples, and the reason for those that are missing


def is_recorded(start: bytes) -> bool:
    """Whether the first 256 bytes of a file are those of a part that the recorder wrote."""
    mark = _MARK.match(start[_RECORDING_FIELD])
    if mark is None or not is_edf(start):
        return False
    # An editor that drops a signal may keep the mark.
    return start[252:256].strip() == b"%d" % (2 * int(mark.group("leads") or 1) + 1)


def parts_by_recording(names: Iterable[str]) -> Dict[str, List[str]]:
    """Of a folder's file names, those that are parts: in order, by their recording's name."""
    parts = defaultdict(list)
    for match in sorted(filter(None, map(_PART.fullmatch, names)), key=lambda m: int(m.group(2))):
        parts[match.group(1)].append(match.group())
    return dict(parts)


def find_parts(path: Path) -> List[Path]:
    """The parts of the recording that has this name, or of the only one in this folder."""
    is_folder = os.path.isdir(str(path))  # noqa: PTH112 (Path.is_dir fails on a name too long)
    folder = path if is_folder else path.parent
    try:
        recordings = parts_by_recording(each.name for each in folder.iterdir())
    except OSError:
        return []  # opening the path itself tells why
    name = next(iter(recordings)) if is_folder and len(recordings) == 1 else path.name
    return [folder / each for each in recordings.get(name, [])]


class _Part(EdfFile):
    """Each lead's signal is followed by the one that says which of its samples are missing."""

    _lead_spacing = 2

    def __init__(self, name: str, file: BinaryIO, options: ReadOptions) -> None:
        super().__init__(name, file, options)
        self.select(range(len(self._places)))

    def _check_header_length(self) -> None:
        """After a power cut, anything may follow the last record."""

    def _read_signal(self) -> None:
        each_lead = list(map(self._facts, self._leads))
        facts = each_lead[0]
        if facts.get("format") not in _FORMATS:
            raise EdgeError(f"{self.name} was recorded in a later format. Upgrade ecg-edge.")
        try:
            self.stated_rate = float(facts["rate"])
            self._set_rate(self.stated_rate)
            self.first, self.leads_read = int(facts["first"]), int(facts.get("read", 1))
            self._reasons = [None, *facts["reasons"].split(",")]
            self._scales = [(float(each["step"]), float(int(each["shift"]))) for each in each_lead]
            self.utc = _utc(float(facts["start"])) if "start" in facts else None
            self.channels = tuple(map(_channel, each_lead, self.channels))
        except (KeyError, ValueError, OverflowError, OSError):
            raise self._damaged("description of the signal") from None
        if not (
            self._width == 2 * len(self._leads) + 1
            and set(self._sizes[:-1]) == {self.stated_rate // 1}
            and 0 <= self.first < 2**53
            and 0 < self.leads_read <= len(self._leads)
            and all(0 < step < 1e100 and abs(shift) < 2**53 for step, shift in self._scales)
        ):
            raise self._damaged("description of the signal")

    def _facts(self, signal: int) -> Dict[str, str]:
        texts = [self._field(*each)[signal : signal + 2] for each in (_TRANSDUCER, _PREFILTERING)]
        words = b" ".join((self._header[_RECORDING_FIELD], *texts[0], *texts[1]))
        return dict(re.findall(r"(\w+)=(\S+)", words.decode("latin-1")))

    def segments(self, leads: Sequence[int]) -> Iterator[Segment]:
        """Only what the header counts: after a power cut, the rest may be anything."""
        with self.file, reading(self.name):
            for table in self._tables(self.extent()[0] // self._per_record):
                values = np.array([self._values(table, lead) for lead in leads])
                codes = np.array([self._codes(table, 2 * lead + 1) for lead in leads])
                codes[(codes < 0) | (codes >= len(self._reasons))] = 1
                values[codes != 0] = np.nan
                code, in_all = codes.max(axis=0), codes.all(axis=0)
                changes = np.flatnonzero(np.diff(code) | np.diff(in_all))
                edges = [0, *(changes + 1).tolist(), len(code)]
                for start, end in zip(edges, edges[1:]):
                    if start < end and self._reasons[code[start]] != _PADDING:
                        yield values.T[start:end], self._reasons[code[start]]

    def extent(self) -> Tuple[int, int]:
        """The samples that the file holds, and those that its header promises."""
        held = min(self._promised, self._size // self._record_bytes)
        return held * self._per_record, self._promised * self._per_record

    def _codes(self, table: np.ndarray, signal: int) -> np.ndarray:
        return self._counts(self._part(table, signal)).ravel()

    def _values(self, table: np.ndarray, lead: int) -> np.ndarray:
        step, shift = self._scales[lead]
        counts, per_unit = self._codes(table, 2 * lead) + shift, 1 / step
        # Only a division gives 0.123 to the last bit, as it was read from a board's text.
        power = 10.0 ** round(math.log10(min(per_unit, 1e22)))
        return counts / power if step == 1 / power and power > 1 else counts * step


class Recorded(Recording):
    """The part in `file`, and then those in `later`, as one stream."""

    def __init__(
        self, name: str, file: BinaryIO, options: ReadOptions, later: Iterable[Path] = ()
    ) -> None:
        super().__init__(name, options)
        self._part = _Part(name, file, options)
        self._later = list(later)
        self._notices += self._part._notices
        self.rate, self.utc = self._part.rate, self._part.utc
        self._offer([Signal(each.name, each.unit) for each in self._part.channels], LEAD)
        self._first = self._part.first
        self.seconds = self._part.seconds
        if self._later:
            with self._open(self._later[-1]) as last:
                self.seconds = (last.first - self._first) / self.rate + (last.seconds or 0)
        self._gap = 0  # samples that have been missing for that reason, up to now
        if self._first:
            message = (
                f"This begins {self._first / self.rate:.0f} s into its recording, so the first "
                "decisions differ from the live ones."
            )
            self._notices.append(Status(0.0, "part", message, warning=False))

    def tell_of_other_parts(self, path: Path) -> None:
        """Say how to read the whole, if `path` is one part of several."""
        for name in parts_by_recording([path.name]):
            count = len(find_parts(path.with_name(name)))
            if count > 1:
                message = f"This is one of {count} parts. For all, give {path.with_name(name)}"
                self._notices.append(Status(0.0, "part", message, warning=False))

    def live_alarms(self) -> Dict[str, int]:
        """How often each alarm started, by the events files beside the parts that are read."""
        path = Path(self.name)
        counts: Dict[str, int] = Counter()
        for part in [path] if path.is_file() else find_parts(path):
            # The events only add a warning, so their loss or damage must not end a report.
            with suppress(OSError, ValueError, KeyError), part.with_suffix(".jsonl").open(
                "rb"
            ) as file:
                for line in file:
                    if line.startswith(b'{"type": "alarm"'):
                        alarm = json.loads(line.decode("utf-8"))
                        counts[str(alarm["name"])] += alarm["active"] is True
        return counts

    def _channels(self, indices: Sequence[int]) -> Tuple[Channel, ...]:
        return tuple(self._part.channels[index] for index in indices)

    def _choice(self, most: Optional[int]) -> Choice:
        """By default the leads that the monitor read, so that its decisions come again."""
        if self._options.leads:
            return super()._choice(most)
        count = self._part.leads_read if most not in (None, 1) else most
        return Choice(self.inventory.channels[:count])

    def _prepare(self) -> None:
        """Opening the first part has settled all."""

    def _first_samples(self, indices: Sequence[int]) -> List[Tuple[np.ndarray, float]]:
        return self._part._first_samples(indices)

    def close(self) -> None:
        """Close the part that is being read."""
        self._part.close()

    def _open(self, path: Path) -> _Part:
        with reading(str(path)):
            file = path.open("rb")
            try:
                part = _Part(str(path), file, self._options)
                if (part.stated_rate, part._width) != (self._part.stated_rate, self._part._width):
                    raise EdgeError(f"{path} is no part of {self.name}. Give it another name.")
            except BaseException:
                file.close()
                raise
        return part

    def _read(self) -> Iterator[SourceEvent]:
        yield from self._read_part(0)
        end = self._first + self._count
        for path in self._later:
            self._part = self._open(path)
            yield from self._jump(max(self._part.first - end, 0) / self.rate)
            before, repeated = self._count, max(end - self._part.first, 0)
            yield from self._read_part(repeated)
            end = max(end, self._part.first) + self._count - before

    def _read_part(self, repeated: int) -> Iterator[SourceEvent]:
        """After a failed write, a part may begin with samples that the last one holds too."""
        for segment, reason in self._part.segments(self._selected):
            values, repeated = segment[repeated:], max(repeated - len(segment), 0)
            is_gap = reason == GAP and np.isnan(segment[0]).all()
            before, self._gap = self._gap, self._gap + len(values) if is_gap else 0
            if before <= SHORTEST_REPORTED_GAP * self.rate < self._gap:
                yield Gap((self._count - before) / self.rate, "The monitor got no samples here.")
            yield from self._samples(values, reason or GAP)
        held, promised = self._part.extent()
        if held < promised:
            yield self._cut_off(held, promised)


def open_part(name: str, file: BinaryIO, options: ReadOptions) -> Recorded:
    """One part by itself, with a notice of how to read the whole."""
    part = Recorded(name, file, options)
    part.tell_of_other_parts(Path(name))
    return part


def _channel(facts: Dict[str, str], named: Channel) -> Channel:
    step, rails = float(facts["count"]) if "count" in facts else None, None
    if "rails" in facts:
        low, high = (float(each) * (step or 1) for each in facts["rails"].split(","))
        rails = (low, high)
    if not (np.isfinite(rails or ()).all() and 0 < (1 if step is None else step) < math.inf):
        raise ValueError("out of range")
    return Channel(named.name, named.unit, step, rails, facts["contact"] == "1")


def _utc(epoch: float) -> str:
    return datetime.fromtimestamp(epoch, timezone.utc).isoformat(timespec="milliseconds")
