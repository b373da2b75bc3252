"""BIOPAC AcqKnowledge's `.acq`, which `bioread` parses. Markers and the journal are not used."""

import struct
from typing import Any, BinaryIO, List, Sequence

import numpy as np

from edge.sources.files.loaded import (
    LoadedRecording,
    Waveform,
    check_size,
    library,
    parsing,
    unpacked_size,
)
from edge.sources.files.recording import ReadOptions
from edge.sources.lead_names import check_channel_count, find_named, is_ecg

_FORMAT = "BIOPAC AcqKnowledge"


def is_acq(start: bytes) -> bool:
    """The format has no mark, but starts with a version, a header's size and a channel count."""
    fields = (struct.unpack_from(f"{order}xxiih", start.ljust(12)) for order in "<>")
    return any(30 <= a <= 400 and 100 <= b <= 1 << 20 and 0 < c <= 512 for a, b, c in fields)


def open_acq(name: str, file: BinaryIO, options: ReadOptions) -> LoadedRecording:
    """A lab's file may hold hours of many signals, so only those that may be read are loaded."""
    library(name, _FORMAT, "bioread")  # it sets up its log as it is imported
    with file, parsing(name, _FORMAT):
        waveforms = _parse(name, file, options.leads)
    return LoadedRecording(name, waveforms, options)


def _parse(name: str, file: BinaryIO, wanted: Sequence[str]) -> List[Waveform]:
    bioread = library(name, _FORMAT, "bioread")
    reader = bioread.reader.Reader.read_headers(file)
    channels = reader.datafile.channels
    check_channel_count(len(channels), name)
    names = [str(channel.name) for channel in channels]
    # Amplifiers of one kind have one name.
    names = [f"{each} ({at + 1})" if each in names[:at] else each for at, each in enumerate(names)]
    chosen = [find_named(names, each) for each in wanted]
    indices = [at for at, each in enumerate(names) if is_ecg(each) or at in chosen]
    indices = indices or list(range(len(names)))
    check_size(name, sum(8 * abs(channels[at].point_count) for at in indices))
    if reader.is_compressed:
        _check_unpacked_size(name, file, reader.channel_compression_headers)
    file.seek(0)
    return [
        Waveform(
            each,
            channel.samples_per_second,
            channel.data if at in indices else np.empty(0),
            channel.units,
        )
        for at, (each, channel) in enumerate(zip(names, bioread.read(file, indices).channels))
    ]


def _check_unpacked_size(name: str, file: BinaryIO, headers: List[Any]) -> None:
    for header in headers:
        check_size(name, header.compressed_data_len)
        file.seek(header.compressed_data_offset)
        check_size(name, unpacked_size(file.read(header.compressed_data_len)))
