"""SCP-ECG and Philips XML. `ecgdatakit` undoes their compression, on Python 3.10 and later."""

import binascii
import struct
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any, BinaryIO, List

import numpy as np

from edge.errors import EdgeError
from edge.sources.files.formats.xml_ecg import parse_xml
from edge.sources.files.loaded import Waveform, library, whole
from edge.sources.files.recording import BAD_CHECKSUM

_SIZE_LIMIT = 4 << 20  # both unpack many times over, and ten seconds take a tenth of this
_PULSE_MICROVOLTS = 1000


def is_scp(start: bytes) -> bool:
    """Whether section 0 follows the first six bytes, with its mark or with a pointer to itself."""
    points_to_itself = start[22:24] == b"\0\0" and start[28:32] in (b"\7\0\0\0", b"\6\0\0\0")
    return start[8:10] == b"\0\0" and (start[16:22] == b"SCPECG" or points_to_itself)


def parse_scp(name: str, file: BinaryIO) -> List[Waveform]:
    """The rhythm data, with the reference beats added back."""
    parser = _module(name, "SCP-ECG", "scp_ecg").SCPECGParser()
    data = whole(name, file, _SIZE_LIMIT)
    if data[28] == 6:
        raise EdgeError(
            f"{name} is HealForce's own kind of SCP-ECG, which cannot be read. Export it from "
            "the maker's program as CSV or EDF."
        )
    return _waveforms(parser, _numbered_from_one(bytearray(data)))


def _numbered_from_one(data: bytearray) -> bytes:
    """Contec numbers the samples from 0. A checksum that was right is made right again."""
    (size,) = struct.unpack_from("<I", data, 10)
    pointers = (struct.unpack_from("<HII", data, at) for at in range(22, size - 3, 10))
    length, start = next(((n, place - 1) for number, n, place in pointers if number == 3), (0, 0))
    leads = range(start + 18, start + 18 + 9 * data[start + 16], 9) if length else range(0)
    if not leads or struct.unpack_from("<I", data, leads[0])[0]:
        return bytes(data)
    spans = [(start, start + length), (0, len(data))]
    sound = [(a, b) for a, b in spans if data[a : a + 2] == _checksum(data[a + 2 : b])]
    for at in leads:
        (last,) = struct.unpack_from("<I", data, at + 4)
        struct.pack_into("<II", data, at, 1, last + last % 2)  # 5,000 samples end at 4,999 or 5,000
    for a, b in sound:
        data[a : a + 2] = _checksum(data[a + 2 : b])
    return bytes(data)


def _checksum(data: bytearray) -> bytes:
    return struct.pack("<H", binascii.crc_hqx(data, 0xFFFF))


def parse_philips(name: str, file: BinaryIO) -> List[Waveform]:
    """The rhythm strips. The calibration pulse at their end is read as missing samples."""
    data = whole(name, file, _SIZE_LIMIT)
    parse_xml(name, data)  # so that entities are refused here, whatever the library does
    waveforms = _waveforms(_module(name, "Philips XML", "sierra_xml").SierraXMLParser(), data)
    pulse = max((_pulse_length(each.values) for each in waveforms), default=0)
    for each in waveforms:
        each.values[len(each.values) - pulse :] = np.nan
    warning = "The calibration pulse at the end is read as missing samples." if pulse else None
    return [each._replace(warning=each.warning or warning) for each in waveforms]


def _module(name: str, what: str, module: str) -> Any:
    if sys.version_info < (3, 10):
        raise EdgeError(
            f"{name} is {what}, which needs Python 3.10 or later. Read it on another computer, "
            "or export it as DICOM or HL7 aECG."
        )
    return library(name, what, f"ecgdatakit.parsing.parsers.{module}")


def _waveforms(parser: Any, data: bytes) -> List[Waveform]:
    # The library opens a file only by name, and this one may have come through a pipe.
    with tempfile.NamedTemporaryFile() as copy, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        copy.write(data)
        copy.flush()
        leads = parser.parse(Path(copy.name)).leads
    is_damaged = any(each.category.__name__ == "ChecksumWarning" for each in caught)
    return [
        Waveform(
            f"ECG {lead.label}",
            lead.sampling_rate,
            lead.samples * lead.resolution + lead.offset if lead.is_raw else lead.samples * 1.0,
            lead.resolution_unit,
            warning=BAD_CHECKSUM if is_damaged else None,
        )
        for lead in leads
    ]


def _pulse_length(values: np.ndarray) -> int:
    """How many of the last samples are a square pulse of 1 mV and the zeros around it."""
    length = int(np.cumprod(np.isin(values[::-1], (0, _PULSE_MICROVOLTS))).sum())
    return length if values[len(values) - length :].any() else 0
