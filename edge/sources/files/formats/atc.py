"""AliveCor Kardia's `.atc`, by the ATC File Format Specification 1.7."""

import struct
from typing import BinaryIO, Dict, List, Optional, Tuple

import numpy as np

from edge.leads import LEADS
from edge.sources.files.loaded import Waveform, whole
from edge.sources.files.recording import BAD_CHECKSUM

_FIRST_BLOCK = 12
_LEAD_BLOCKS = dict(zip((b"ecg%c" % each for each in b" 23456789abc"), LEADS))
_INT16 = 1  # the only format of samples
_MOST_BLOCKS = 1000


def is_atc(start: bytes) -> bool:
    """Whether a file's first bytes are those of ATC."""
    return start.startswith(b"ALIVE\0\0\0")


def parse_atc(name: str, file: BinaryIO) -> List[Waveform]:
    """The leads, without the average beats."""
    blocks = _blocks(whole(name, file))
    description, format_warning = blocks[b"fmt "]
    kind, rate, nanovolts = struct.unpack_from("<BHH", description)
    if kind != _INT16 or not nanovolts:
        raise ValueError("an unknown format of samples")
    return [
        Waveform(
            _LEAD_BLOCKS[key],
            rate,
            np.frombuffer(data, "<i2", len(data) // 2) * float(nanovolts),
            "nV",
            warning=warning or format_warning,
        )
        for key, (data, warning) in blocks.items()
        if key in _LEAD_BLOCKS
    ]


def _blocks(data: bytes) -> Dict[bytes, Tuple[bytes, Optional[str]]]:
    """Each block's content, and what is wrong with it. It ends in the sum of its bytes."""
    blocks: Dict[bytes, Tuple[bytes, Optional[str]]] = {}
    start = _FIRST_BLOCK
    for _ in range(_MOST_BLOCKS):
        if start + 8 > len(data):
            break
        key, length = struct.unpack_from("<4sI", data, start)
        end, warning = start + 8 + length, None
        total = int(np.frombuffer(data[start:end], np.uint8).sum(dtype=np.uint32))
        if end + 4 > len(data):
            warning = "The file is cut off, and is read as far as it goes."
        elif total != struct.unpack_from("<I", data, end)[0]:
            warning = BAD_CHECKSUM
        blocks.setdefault(key, (data[start + 8 : end], warning))
        start = end + 4
    return blocks
