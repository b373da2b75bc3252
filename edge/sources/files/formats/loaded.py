"""What the formats share that are parsed whole, as a resting ECG of ten seconds can be."""

import logging
import os
import warnings
import zlib
from contextlib import contextmanager
from typing import Any, BinaryIO, Callable, Iterator, List, NamedTuple, Optional, Sequence, TypeVar

import numpy as np

from edge.errors import EdgeError
from edge.events import SourceEvent
from edge.extras import require
from edge.sources.files.lead_names import check_channel_count, choose_channel, describe_channel
from edge.sources.files.recording import ReadOptions, Recording, finite

SIZE_LIMIT = 256 << 20  # bytes, unpacked
BAD_CHECKSUM = "A checksum in the file is wrong, so its samples may be damaged. Copy it again."

_LIBRARY_LOGS = ("pydicom", "bioread")
_PER_MILLIVOLT = {"nv": 1e6, "uv": 1e3, "\u03bcv": 1e3, "mv": 1.0, "v": 1e-3}
_SAMPLES_TO_JUDGE = 60_000

Parsed = TypeVar("Parsed")


class Waveform(NamedTuple):
    """A stretch of one channel. Stretches with one name are put together by their starts."""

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


def parse_once(
    name: str,
    file: BinaryIO,
    options: ReadOptions,
    what: str,
    parse: Callable[[str, BinaryIO], Parsed],
) -> Parsed:
    """What `parse` makes of the file, which is closed afterwards. `what` names the format."""
    parsed: Any = {} if options.parsed is None else options.parsed
    with file:
        if name not in parsed:
            with parsing(name, what):
                parsed[name] = parse(name, file)
    return parsed[name]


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


class LoadedRecording(Recording):
    """One of the `channels`, in mV if its unit is a voltage."""

    def __init__(self, name: str, channels: Sequence[Waveform], options: ReadOptions) -> None:
        super().__init__(name)
        if not any(len(channel.values) for channel in channels):
            raise EdgeError(
                f"{name} has no samples of a rhythm strip. Export it with its waveforms."
            )
        check_channel_count(len(channels), name)
        if not all(0 < each.rate < 1e9 and abs(each.start) < 1e12 for each in channels):
            raise EdgeError(f"A sampling rate or a time in {name} is damaged. Export it again.")
        names = list(dict.fromkeys(each.name for each in channels))
        by_name = {
            n: max((c for c in channels if c.name == n), key=lambda c: len(c.values)) for n in names
        }
        signals = [(finite(by_name[n].values[:_SAMPLES_TO_JUDGE]), by_name[n].rate) for n in names]
        index = choose_channel(name, names, signals, options.lead)
        if len(names) > 1:
            self._announce_lead(describe_channel(names, index))
        main = by_name[names[index]]
        self._set_rate(round(main.rate, 6), options.rate)
        self._per_millivolt = _per_millivolt(main.unit)
        self.unit = "mV" if self._per_millivolt else None
        self._stretches = self._in_sequence(main, [c for c in channels if c.name == main.name])
        first, last = self._stretches[0], self._stretches[-1]
        self.seconds = (
            round((last.start - first.start) * main.rate) + len(last.values)
        ) / self.rate
        if first.start > min(each.start for each in channels) + 1 / main.rate:
            self._warn("format", "The leads were recorded one after another, not at the same time.")
        for warning in dict.fromkeys(each.warning for each in self._stretches):
            if warning:
                self._warn("format", warning)

    def _in_sequence(self, main: Waveform, stretches: List[Waveform]) -> List[Waveform]:
        """The longest stretch and those that lie before or after it, as far as they are alike."""
        kept = [main]
        for each in stretches:
            if not len(each.values) or any(_overlap(each, other) for other in kept):
                continue
            if (each.rate, each.unit) == (main.rate, main.unit):
                kept.append(each)
            else:
                self._warn("format", "A stretch of this lead with another rate is left out.")
        return sorted(kept, key=lambda each: each.start)

    def _read(self) -> Iterator[SourceEvent]:
        end = self._stretches[0].start
        for stretch in self._stretches:
            yield from self._jump(max(stretch.start - end, 0) * stretch.rate / self.rate)
            yield from self._samples(finite(stretch.values) / (self._per_millivolt or 1))
            end = stretch.start + len(stretch.values) / stretch.rate


def _overlap(one: Waveform, other: Waveform) -> bool:
    ends = (each.start + (len(each.values) - 0.5) / each.rate for each in (one, other))
    return max(one.start, other.start) < min(ends)


def _per_millivolt(unit: Optional[str]) -> Optional[float]:
    word = (unit or "").strip().casefold().rstrip("s")
    for long, short in (("nano", "n"), ("micro", "u"), ("milli", "m"), ("volt", "v")):
        word = word.replace(long, short)
    return _PER_MILLIVOLT.get(word)
