"""WFDB records, in one segment or many. The `wfdb` package decodes the samples."""

import tempfile
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Dict, Generator, Iterator, List, Optional, Sequence, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.events import SourceEvent
from edge.sources.files.decoding import reading
from edge.sources.files.formats.wfdb_header import Header, SignalLine, beside, read_header
from edge.sources.files.recording import BAD_CHECKSUM, ReadOptions, Recording, kind_by_unit
from edge.sources.files.wfdb_package import read_counts
from edge.sources.leads import LEAD, Signal

_PIECE = 1 << 19  # samples, over all the signals of a record
_BITS = {"80": 8, "310": 10, "311": 10, "212": 12, "16": 16, "61": 16, "160": 16, "24": 24}
_BITS.update({"32": 32, "508": 8, "516": 16, "524": 24})
_FLAC_FORMATS = ("508", "516", "524")
_DEFAULT_GAIN = 200.0  # the format's own rule for a gain of 0
_NULL = "~"  # as the name of a segment or of a signal file


def find_header(path: Path) -> Optional[Path]:
    """The header of the record that `path` names: itself, its signal file or its bare name."""
    if path.suffix.lower() == ".hea" and path.is_file():
        return path
    if path.suffix.lower() in (".dat", ".mat"):
        return beside(path, f"{path.stem}.hea")
    return None if path.exists() and not path.is_dir() else beside(path, f"{path.name}.hea")


class WfdbRecord(Recording):
    """Samples in physical units. A signal file that is cut off is read as far as it goes."""

    def __init__(self, name: str, header_path: Path, options: ReadOptions) -> None:
        super().__init__(name, options)
        self._header = header = read_header(header_path)
        self.clock = header.clock
        # The first segment lists all signals, whether it is a layout header or holds samples.
        real = [segment for segment, _ in header.segments if segment != _NULL]
        self._lines = self._segment(real[0]).signals if real else header.signals
        if not self._lines:
            raise EdgeError(f"{name} has no segment with a signal in it. Give another record.")
        signals = [
            Signal(each.name, each.unit, kind_by_unit(each.unit), header.rate * each.per_frame)
            for each in self._lines
        ]
        self._offer(signals, LEAD)

    def _prepare(self) -> None:
        lines = [self._lines[index] for index in self._selected]
        self._set_rate(self._header.rate * lines[0].per_frame)
        self._frame_rate = self.rate / lines[0].per_frame
        frames = sum(length for _, length in self._header.segments)
        if not self._header.segments:
            frames = min(self._frames_held(self._header, each) for each in lines)
        self.seconds = frames / self._frame_rate

    def _first_samples(self, indices: Sequence[int]) -> List[Tuple[np.ndarray, float]]:
        rate = self._header.rate * self._lines[indices[0]].per_frame
        values = np.empty((0, len(indices)))
        for header, places, _ in self._segments(indices):
            if header is not None:
                with closing(self._pieces(header, places, {})) as pieces:
                    values = next(pieces, values)
                break
        return [(column, rate) for column in values.T]

    def _read(self) -> Iterator[SourceEvent]:
        lost, is_damaged = 0, False  # frames since the last sample
        for header, places, length in self._segments(self._selected):
            if header is None:
                lost += length
                continue
            yield from self._jump(lost / self._frame_rate)
            before, per_frame = self._count, self._lines[self._selected[0]].per_frame
            sums: Dict[int, int] = {}
            for piece in self._pieces(header, places, sums):
                yield from self._samples(piece)
            held = self._count - before
            lost = length - held // per_frame if self._header.segments else 0
            if held < length * per_frame:
                yield self._cut_off(held, length * per_frame)
            elif length and not is_damaged:
                is_damaged = not all(_agrees(header.signals[at], sums[at]) for at in sums)
                if is_damaged:
                    yield self._status("format", BAD_CHECKSUM)
        yield from self._jump(lost / self._frame_rate)

    def _segments(
        self, indices: Sequence[int]
    ) -> Iterator[Tuple[Optional[Header], List[Optional[int]], int]]:
        """Each one's header if it has any of these signals, their places in it, and its frames."""
        if not self._header.segments:
            yield self._header, list(indices), self._header.length
        for name, length in self._header.segments:
            places: List[Optional[int]] = []
            if length and name != _NULL:
                header = self._segment(name)._replace(length=length)
                places = [self._place_in(header, index) for index in indices]
            yield header if any(at is not None for at in places) else None, places, length

    def _segment(self, name: str) -> Header:
        path = beside(self._header.path, f"{name}.hea")
        if path is None:
            raise EdgeError(f"{self.name} needs the segment {name}.hea. Put it beside the header.")
        return read_header(path)

    def _place_in(self, segment: Header, index: int) -> Optional[int]:
        line = self._lines[index]
        names = [each.name if each.file != _NULL else None for each in segment.signals]
        if line.name not in names:
            return None
        place = index if names[index : index + 1] == [line.name] else names.index(line.name)
        if segment.rate * segment.signals[place].per_frame != self._header.rate * line.per_frame:
            raise EdgeError(f"{segment.path} has another rate than {self.name}. Give it by itself.")
        return place

    def _signal_file(self, header: Header, line: SignalLine) -> Path:
        path = beside(header.path, line.file) or beside(header.path, Path(line.file).name)
        if path is None:
            raise EdgeError(
                f"{self.name} needs the signal file {line.file}. Put it beside the header."
            )
        return path

    def _frames_held(self, header: Header, line: SignalLine) -> int:
        path = self._signal_file(header, line)
        if line.format in _FLAC_FORMATS:  # compressed: the size says nothing
            return header.length
        if line.format not in _BITS:
            raise EdgeError(
                f"{self.name} is in WFDB format {line.format}, which cannot be read. "
                "Convert it to format 16 with xform."
            )
        with reading(path):
            size = max(path.stat().st_size - line.offset, 0)
        bits = 32 / 3 if _BITS[line.format] == 10 else _BITS[line.format]
        per_frame = sum(each.per_frame for each in header.signals if each.file == line.file)
        held = int(size * 8 / (bits * per_frame))
        return min(held, header.length or held)

    def _pieces(
        self, header: Header, places: Sequence[Optional[int]], sums: Dict[int, int]
    ) -> Generator[np.ndarray, None, None]:
        """Yield the signals at these places, and add up their counts in `sums`."""
        lines = {at: header.signals[at] for at in sorted({x for x in places if x is not None})}
        files = {line.file: line for line in lines.values()}
        frames = min(self._frames_held(header, line) for line in files.values())
        linked = [at for at, each in enumerate(header.signals) if each.file in files]
        width = sum(header.signals[at].per_frame for at in linked)
        step = max(_PIECE // width, 1)
        is_uniform = all(line.per_frame == 1 for line in lines.values())
        wanted = [linked.index(at) for at in lines]
        with self._tidy_copy(header, linked, frames) as record:
            for start in range(0, frames, step):
                piece = range(start, min(start + step, frames))
                counts = dict(zip(lines, read_counts(record, wanted, piece, is_uniform)))
                values = np.full((len(places), max(map(len, counts.values()))), np.nan)
                for row, at in zip(values, places):
                    if at is not None:
                        _to_physical(counts[at], lines[at], row)
                for at, each in counts.items():
                    sums[at] = sums.get(at, 0) + int(each.sum())
                yield values.T

    @contextmanager
    def _tidy_copy(self, header: Header, linked: List[int], frames: int) -> Iterator[Path]:
        """The package opens a record only by name, so it gets a new header beside links."""
        lines = [header.signals[at] for at in linked]
        files = list({line.file: line for line in lines}.values())
        numbers = {line.file: number for number, line in enumerate(files)}
        text = f"record {len(lines)} 250 {frames}\n" + "".join(
            f"s{numbers[line.file]}.dat {line.storage} 1 0 0 0 0 0 s{number}\n"
            for number, line in enumerate(lines)
        )
        with tempfile.TemporaryDirectory(prefix="ecg-edge-") as folder:
            Path(folder, "record.hea").write_text(text)
            for number, line in enumerate(files):
                Path(folder, f"s{number}.dat").symlink_to(
                    self._signal_file(header, line).absolute()
                )
            try:
                yield Path(folder, "record")
            except Exception as error:  # wfdb reports a bad file with any exception
                cause = " ".join(str(getattr(error, "strerror", None) or error).split())
                raise EdgeError(
                    f"{self.name} is not a readable WFDB record ({cause}). Copy or export it again."
                ) from error


def _to_physical(counts: np.ndarray, line: SignalLine, out: np.ndarray) -> None:
    with np.errstate(all="ignore"):
        np.subtract(counts, float(line.baseline), out=out)
        out /= line.gain or _DEFAULT_GAIN
    out[counts == -(1 << _BITS[line.format] - 1)] = np.nan  # the lowest code marks a missing one


def _agrees(line: SignalLine, total: int) -> bool:
    """Many writers put 0 in place of a checksum. That of a skewed signal covers other samples."""
    return not line.checksum or bool(line.skew) or (total - line.checksum) % (1 << 16) == 0
