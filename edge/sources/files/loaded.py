"""What the formats share that are parsed whole, as a resting ECG of ten seconds can be."""

import logging
import os
import warnings
import zlib
from contextlib import contextmanager
from typing import (
    Any,
    BinaryIO,
    Callable,
    Dict,
    Iterator,
    List,
    NamedTuple,
    Optional,
    Sequence,
    Tuple,
)

import numpy as np

from edge.confinement import in_own_process
from edge.errors import EdgeError
from edge.events import SourceEvent
from edge.extras import require
from edge.leads import millivolts_per
from edge.sources.files.recording import ReadOptions, Recording, finite, kind_by_unit
from edge.sources.lead_names import check_channel_count
from edge.sources.leads import CHANNEL, FLAT, Signal

SIZE_LIMIT = 256 << 20  # bytes, unpacked
TREE_LIMIT = 64 << 20  # a tree of XML or JSON takes many times the size of its text

_LIBRARY_LOGS = ("pydicom", "bioread")
_MOST_SECONDS, _MOST_MEMORY = 900, 2 << 30  # of a parser in its own process
_SAMPLES_TO_JUDGE = 60_000


class Waveform(NamedTuple):
    """A segment of one channel. Segments with one name are put together by their starts."""

    name: str
    rate: float
    values: np.ndarray
    unit: Optional[str] = None  # as the file spells it
    start: float = 0.0  # seconds
    warning: Optional[str] = None


@contextmanager
def parsing(name: str, what: str) -> Iterator[None]:
    """Turn any failure into one plain error. A library's own words may quote the patient's name."""
    logs = [logging.getLogger(library) for library in _LIBRARY_LOGS]
    levels = [log.level for log in logs]
    try:
        for log in logs:
            log.setLevel(logging.CRITICAL + 1)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    except EdgeError:
        raise
    except Exception:  # libraries report a bad file with any exception
        raise EdgeError(
            f"{name} is damaged, or is a kind of {what} that cannot be read. "
            "Copy or export it again."
        ) from None
    finally:
        for log, level in zip(logs, levels):
            log.setLevel(level)


def parse_apart(name: str, what: str, parse: Callable[[], Any]) -> Any:
    """What `parse` returns in a process of its own, which may crash or run out of memory."""
    with parsing(name, what):
        return in_own_process(parse, _MOST_SECONDS, _MOST_MEMORY)


def library(name: str, what: str, module: str) -> Any:
    """Import a library of the extra `formats`, or name the format that needs it."""
    try:
        return require(module, "formats")
    except EdgeError as error:
        raise EdgeError(f"{name} is {what}. {error}") from None


def whole(name: str, file: BinaryIO, limit: Optional[int] = None) -> bytes:
    """All the file's bytes."""
    check_size(name, file.seek(0, os.SEEK_END), limit)
    file.seek(0)
    return file.read()


def check_size(name: str, size: int, limit: Optional[int] = None) -> None:
    """Refuse what would fill the memory."""
    limit = limit or SIZE_LIMIT
    if size > limit:
        raise EdgeError(
            f"{name} holds more than {limit >> 20} MiB, the limit for its format. "
            "Export the ECG as EDF or CSV, which have no limit."
        )


def unpacked_size(packed: bytes, window_bits: int = zlib.MAX_WBITS) -> int:
    """The size of a zlib stream's content, counted no further than just past the limit."""
    unpacker, size = zlib.decompressobj(window_bits), 0
    for start in range(0, len(packed), 1 << 14):
        size += len(unpacker.decompress(packed[start : start + (1 << 14)]))
        if size > SIZE_LIMIT or unpacker.eof:
            break
    return size


def one_after_another(groups: Sequence[List[Waveform]], pause: float = 0.0) -> List[Waveform]:
    """Groups of the same leads that state no time, or the same time, are parts in sequence."""
    ends: Dict[Any, float] = {}
    waveforms: List[Waveform] = []
    for group in filter(None, groups):
        key = (group[0].start, () if pause else tuple(each.name for each in group))
        shift = ends.get(key, 0.0)
        ends[key] = shift + max(len(each.values) / each.rate for each in group) + pause
        waveforms += [each._replace(start=each.start + shift) for each in group]
    return waveforms


class LoadedRecording(Recording):
    """Channels that are in memory whole. Those whose unit is a voltage come in mV."""

    def __init__(self, name: str, waveforms: Sequence[Waveform], options: ReadOptions) -> None:
        super().__init__(name, options)
        if not any(len(each.values) for each in waveforms):
            raise EdgeError(
                f"{name} has no samples of a rhythm strip. Export it with its waveforms."
            )
        if not all(0 < each.rate < 1e9 and abs(each.start) < 1e12 for each in waveforms):
            raise EdgeError(f"A sampling rate or a time in {name} is damaged. Export it again.")
        by_name: Dict[str, List[Waveform]] = {}
        for each in waveforms:
            by_name.setdefault(each.name, []).append(each)
        check_channel_count(len(by_name), name)
        self._leads = [_in_sequence(each) for each in by_name.values()]
        self._offer([_signal(each) for each in self._leads], CHANNEL)

    def _first_samples(self, indices: Sequence[int]) -> List[Tuple[np.ndarray, float]]:
        leads = (self._leads[index] for index in indices)
        return [(_joined(each, _SAMPLES_TO_JUDGE), each[0].rate) for each in leads]

    def _prepare(self) -> None:
        segments = [each for index in self._selected for each in self._leads[index]]
        if len({round(each.rate, 6) for each in segments}) > 1:
            rates = " and ".join(f"{rate:g}" for rate in sorted({each.rate for each in segments}))
            raise EdgeError(f"{self.name} has parts at {rates} Hz. Export each as a file.")
        for lead in (self._leads[index] for index in self._selected):
            unscaled = [each.unit for each in lead if not millivolts_per(each.unit)]
            if 0 < len(unscaled) < len(lead):
                raise EdgeError(
                    f"{self.name} has parts in volts, and one whose unit is "
                    f"{unscaled[0] or ''!r:.20}. Correct that to uV, mV or V."
                )
        self._set_rate(round(segments[0].rate, 6))
        self.seconds = max(_span(self._leads[index])[1] for index in self._selected) / self.rate
        first = min(each[0].start for each in self._leads) + 1 / segments[0].rate
        if any(self._leads[index][0].start > first for index in self._selected):
            self._warn("format", "The leads were recorded one after another, not at the same time.")
        for warning in filter(None, dict.fromkeys(each.warning for each in segments)):
            self._warn("format", warning)

    def _read(self) -> Iterator[SourceEvent]:
        """The longest lead has the gaps of all, and the others are filled up to its length."""
        leads = [self._leads[index] for index in self._selected]
        longest = max(leads, key=lambda lead: sum(len(each.values) for each in lead))
        table = np.full((len(leads), sum(len(each.values) for each in longest)), np.nan)
        for row, values in zip(table, map(_joined, leads)):
            row[: len(values)] = values
        given, end = 0, longest[0].start
        for segment in longest:
            yield from self._jump(max(segment.start - end, 0) * segment.rate / self.rate)
            yield from self._samples(table[:, given : given + len(segment.values)].T)
            given, end = given + len(segment.values), _end(segment)


def _end(segment: Waveform) -> float:
    return segment.start + len(segment.values) / segment.rate


def _in_sequence(segments: List[Waveform]) -> List[Waveform]:
    """A lead's segments by time, without what a longer or an earlier one holds too."""
    kept: List[Waveform] = []
    for each in sorted(segments, key=lambda each: (each.start, -len(each.values))):
        repeated = max(round((_end(kept[-1]) - each.start) * each.rate), 0) if kept else 0
        # A rounded time may seem to overlap by a sample.
        repeated *= repeated > 1
        if not kept or repeated < len(each.values):
            start = each.start + repeated / each.rate
            kept.append(each._replace(values=each.values[repeated:], start=start))
    return kept


def _span(lead: List[Waveform]) -> Tuple[float, int]:
    return round(lead[0].start, 2), round((_end(lead[-1]) - lead[0].start) * lead[0].rate)


def _signal(lead: List[Waveform]) -> Signal:
    first = lead[0]
    kind = kind_by_unit(first.unit) if len(first.values) else FLAT
    unit = "mV" if millivolts_per(first.unit) else first.unit
    return Signal(first.name, unit, kind, round(first.rate, 6), _span(lead))


def _joined(lead: List[Waveform], most: Optional[int] = None) -> np.ndarray:
    # Dividing by 1,000 gives the nearest decimal, and multiplying by 0.001 may not.
    parts = (finite(x.values[:most]) / (1 / (millivolts_per(x.unit) or 1)) for x in lead)
    return np.concatenate(list(parts))[:most]
