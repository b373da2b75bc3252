"""WFDB records, in one segment or many. The `wfdb` package decodes the rarer storage formats."""

import tempfile
from functools import lru_cache
from pathlib import Path
from typing import Any, Iterator, List, NamedTuple, Optional

import numpy as np

from edge.errors import EdgeError
from edge.events import SourceEvent
from edge.sources.files.decoding import reading
from edge.sources.files.formats.wfdb_header import Header, Signal, beside, read_header
from edge.sources.files.formats.wfdb_samples import is_plain, read_plain
from edge.sources.files.lead_names import choose_lead
from edge.sources.files.recording import ReadOptions, Recording
from edge.sources.files.wfdb_package import read_record

_PIECE = 1 << 19  # samples, over all the signals in a file
_BITS_BY_FORMAT = {
    "80": 8,
    **dict.fromkeys(("310", "311"), 32 / 3),
    "212": 12,
    **dict.fromkeys(("16", "61", "160"), 16),
    "24": 24,
    "32": 32,
}
_FLAC_FORMATS = ("508", "516", "524")
_NULL = "~"  # as the name of a segment or of a signal file


def find_header(path: Path) -> Optional[Path]:
    """The header of the record that `path` names: itself, its signal file or its bare name."""
    if path.suffix.lower() == ".hea" and path.is_file():
        return path
    if path.suffix.lower() in (".dat", ".mat"):
        return beside(path, f"{path.stem}.hea")
    return None if path.exists() and not path.is_dir() else beside(path, f"{path.name}.hea")


class _SignalFile(NamedTuple):
    path: Path
    changed: int
    header: str
    smooth: bool


@lru_cache(maxsize=1)  # the package is slow to open a record, and twelve leads share each piece
def _decoded(file: _SignalFile, start: int, end: int) -> Any:
    # It opens a record only by name, so it gets a tidy header and a link to the data.
    with tempfile.TemporaryDirectory(prefix="ecg-edge-") as folder, np.errstate(all="ignore"):
        Path(folder, "record.hea").write_text(file.header)
        Path(folder, "record.dat").symlink_to(file.path)
        part = read_record(Path(folder, "record"), start, end, file.smooth)
    return part.p_signal.T if file.smooth else part.e_p_signal


class WfdbRecord(Recording):
    """One lead in physical units. A signal file that is cut off is read as far as it goes."""

    def __init__(self, name: str, header_path: Path, options: ReadOptions) -> None:
        super().__init__(name)
        self._header = header = read_header(header_path)
        # The first segment lists all signals, whether it is a layout header or holds samples.
        real = [segment for segment, _ in header.segments if segment != _NULL]
        signals = self._segment(real[0]).signals if real else header.signals
        if not signals:
            raise EdgeError(f"{name} has no segment with a signal in it. Give another record.")
        self._channel = choose_lead([signal.name for signal in signals], options.lead, name)
        self._lead = signals[self._channel]
        self.unit = self._lead.unit
        if len(signals) > 1:
            self._announce_lead(f"lead {self._lead.name}")
        self._stated_rate = header.rate * self._lead.per_frame
        self._set_rate(self._stated_rate, options.rate)
        self._frame_rate = self.rate / self._lead.per_frame
        frames = sum(length for _, length in header.segments)
        self.seconds = (
            frames if real else self._frames_held(header, self._lead)
        ) / self._frame_rate

    def _read(self) -> Iterator[SourceEvent]:
        if not self._header.segments:
            yield from self._read_signal(self._header, self._channel)
        lost = 0  # frames since the last sample
        for name, length in self._header.segments:
            header = (
                self._segment(name)._replace(length=length) if length and name != _NULL else None
            )
            channel = None if header is None else self._find_lead(header)
            if header is not None and channel is not None:
                yield from self._jump(lost / self._frame_rate)
                yield from self._read_signal(header, channel)
                lost = length - self._frames_held(header, header.signals[channel])
            else:
                lost += length
        yield from self._jump(lost / self._frame_rate)

    def _segment(self, name: str) -> Header:
        path = beside(self._header.path, f"{name}.hea")
        if path is None:
            raise EdgeError(f"{self.name} needs the segment {name}.hea. Put it beside the header.")
        return read_header(path)

    def _find_lead(self, segment: Header) -> Optional[int]:
        names = [signal.name if signal.file != _NULL else None for signal in segment.signals]
        if self._lead.name not in names:
            return None
        in_place = names[self._channel : self._channel + 1] == [self._lead.name]
        channel = self._channel if in_place else names.index(self._lead.name)
        if segment.rate * segment.signals[channel].per_frame != self._stated_rate:
            raise EdgeError(f"{segment.path} has another rate than {self.name}. Give it by itself.")
        return channel

    def _signal_file(self, header: Header, signal: Signal) -> Path:
        path = beside(header.path, signal.file)
        if path is None:
            raise EdgeError(
                f"{self.name} needs the signal file {signal.file}. Put it beside the header."
            )
        return path

    def _frames_held(self, header: Header, signal: Signal) -> int:
        path = self._signal_file(header, signal)
        if signal.format in _FLAC_FORMATS:  # compressed: the size says nothing
            return header.length
        if signal.format not in _BITS_BY_FORMAT:
            raise EdgeError(
                f"{self.name} is in WFDB format {signal.format}, which cannot be read. "
                "Convert it to format 16 with xform."
            )
        with reading(path):
            size = max(path.stat().st_size - signal.offset, 0)
        per_frame = sum(each.per_frame for each in header.signals if each.file == signal.file)
        held = int(size * 8 / (_BITS_BY_FORMAT[signal.format] * per_frame))
        return min(held, header.length or held)

    def _read_signal(self, header: Header, channel: int) -> Iterator[SourceEvent]:
        signal = header.signals[channel]
        frames = self._frames_held(header, signal)
        sharing = [each for each in header.signals if each.file == signal.file]
        channel = sum(each.file == signal.file for each in header.signals[:channel])
        step = max(_PIECE // sum(each.per_frame for each in sharing), 1)
        path = self._signal_file(header, signal)
        if is_plain(sharing):
            pieces = read_plain(path, sharing, channel, frames, step)
        else:
            file = self._for_package(path, header.rate, sharing, frames)
            ends = ((start, min(start + step, frames)) for start in range(0, frames, step))
            pieces = (self._decode(file, channel, *each) for each in ends)
        for piece in pieces:
            yield from self._samples(piece)
        if frames < header.length:
            yield self._cut_off(frames * signal.per_frame, header.length * signal.per_frame)

    def _for_package(
        self, path: Path, rate: float, sharing: List[Signal], frames: int
    ) -> _SignalFile:
        lines = [f"record {len(sharing)} {rate:f} {frames}"]
        lines += [f"record.dat {each.description} s{i}" for i, each in enumerate(sharing)]
        # Smoothing would average a signal that has several samples a frame down to one.
        smooth = self._lead.per_frame == 1
        with reading(self.name):
            changed = path.stat().st_ctime_ns
        return _SignalFile(path.absolute(), changed, "\n".join(lines) + "\n", smooth)

    def _decode(self, file: _SignalFile, channel: int, start: int, end: int) -> np.ndarray:
        try:
            return np.array(_decoded(file, start, end)[channel], float)
        except Exception as error:  # wfdb reports a bad file with any exception, even the base one
            cause = " ".join(str(getattr(error, "strerror", None) or error).split())
            raise EdgeError(
                f"{self.name} is not a readable WFDB record ({cause}). Copy or export it again."
            ) from error
