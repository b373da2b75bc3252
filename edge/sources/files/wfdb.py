"""WFDB records, through the `wfdb` package."""

from pathlib import Path
from typing import Any, Iterator, Optional

import numpy as np

from edge.dsp.rates import checked_rate
from edge.errors import EdgeError
from edge.events import Samples, SourceEvent, Status
from edge.sources.base import Source
from edge.sources.files.leads import choose_lead

_PIECE = 1 << 18  # samples
_BITS_BY_FORMAT = {
    **dict.fromkeys(("8", "80"), 8),
    **dict.fromkeys(("310", "311"), 32 / 3),
    "212": 12,
    **dict.fromkeys(("16", "61", "160"), 16),
    "24": 24,
    "32": 32,
}


def find_header(path: Path) -> Optional[Path]:
    """The header of the record that `path` names: itself, its signal file or its bare name."""
    named = path.suffix.lower() in (".hea", ".dat", ".mat")
    header = path.with_suffix(".hea") if named else path.with_name(f"{path.name}.hea")
    return header if header.is_file() and (named or not path.is_file()) else None


class WfdbRecord(Source):
    """One lead of a record. A signal file that is cut off is read as far as it goes."""

    def __init__(self, name: str, header_path: Path, lead: Optional[str] = None) -> None:
        self.name = name
        self._header_path = header_path
        self._header = self._read("rdheader")
        if not getattr(self._header, "file_name", None):
            raise EdgeError(f"{name} lists no signal file. Give a single-segment WFDB record.")
        self.rate = checked_rate(self._header.fs)
        self._leads = [lead or f"ECG{i + 1}" for i, lead in enumerate(self._header.sig_name)]
        self._channel = choose_lead(self._leads, lead, name)
        self._length = self._samples_on_disk()
        self.seconds = self._length / self.rate

    def events(self) -> Iterator[SourceEvent]:
        """Yield the lead in physical units."""
        if len(self._leads) > 1:
            yield Status(0.0, "lead", f"Reading lead {self._leads[self._channel]}.", warning=False)
        for start in range(0, self._length, _PIECE):
            # wfdb cannot read part of a record whose header gives no length.
            end = min(start + _PIECE, self._length) if self._header.sig_len else None
            record = self._read("rdrecord", sampfrom=start, sampto=end, channels=[self._channel])
            yield Samples(start / self.rate, np.asarray(record.p_signal[:_PIECE, 0], float))
        if self._length < (self._header.sig_len or 0):
            yield Status(
                self._length / self.rate,
                "cut-off",
                f"The file is cut off: it holds {self._length / self.rate:.1f} s of the "
                f"{self._header.sig_len / self.rate:.1f} s that its header promises.",
            )

    def _samples_on_disk(self) -> int:
        header, channel = self._header, self._channel
        path = self._header_path.with_name(header.file_name[channel])
        if not path.is_file():
            raise EdgeError(f"{self.name} needs the signal file {path}. Put it beside the header.")
        if header.fmt[channel] not in _BITS_BY_FORMAT:  # compressed: the size says nothing
            return int(header.sig_len or 0)
        frame_bits = sum(
            _BITS_BY_FORMAT[header.fmt[channel]] * (per_frame or 1)
            for file, per_frame in zip(header.file_name, header.samps_per_frame)
            if file == path.name
        )
        size = max(path.stat().st_size - (header.byte_offset[channel] or 0), 0)
        on_disk = int(size * 8 / frame_bits)
        return min(on_disk, header.sig_len or on_disk)

    def _read(self, function: str, **options: Any) -> Any:
        import wfdb

        # An absolute path cannot be taken for the address of a remote database.
        record_name = str(self._header_path.absolute().with_suffix(""))
        try:
            return getattr(wfdb, function)(record_name, **options)
        except Exception as error:  # wfdb reports a bad file with any exception, even the base one
            raise EdgeError(
                f"{self.name} is not a readable WFDB record ({error}). Copy or export it again."
            ) from error
