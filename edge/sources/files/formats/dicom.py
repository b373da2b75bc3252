"""DICOM waveforms (PS3.3, C.10.9). `pydicom` parses the file; the patient's fields are not used."""

import io
import re
import struct
import zlib
from typing import Any, BinaryIO, List

import numpy as np

from edge.errors import EdgeError
from edge.sources.files.loaded import (
    Waveform,
    check_size,
    one_after_another,
    unpacked_size,
    whole,
)

_DEFLATED = b"1.2.840.10008.1.2.1.99"
_BIG_ENDIAN = "1.2.840.10008.1.2.2"
_META_LENGTH = 140  # where the length of the meta information stands
_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4"}
# The SCP-ECG and MDC coding schemes number the leads alike.
_LEAD_CODE = re.compile(r"(?:5\.6\.3-9-|2:)(\d+)")
_LEADS = {
    **dict(enumerate(("I", "II", "V1", "V2", "V3", "V4", "V5", "V6"), 1)),
    **dict(enumerate(("III", "aVR", "aVL", "aVF"), 61)),
}
_BEAT = re.compile(r"(?i)median|average|represent|template")
_LONGEST_BEAT = 2.0  # seconds
_SHORTEST_PADDING = 0.2  # seconds


def is_dicom(start: bytes) -> bool:
    """Whether a file's first bytes are those of DICOM, with its preamble or without."""
    is_bare = start[:2] in (b"\2\0", b"\x08\0") or start.startswith(b"DICM")
    return start[128:132] == b"DICM" or (is_bare and b"1.2.840.10008." in start[:1024])


def parse_dicom(name: str, file: BinaryIO) -> List[Waveform]:
    """The rhythm strips, without the median beats."""
    import pydicom

    data = whole(name, file)
    if data[128:132] != b"DICM" and data[:2] != b"\x08\0":
        data = bytes(128) + b"DICM" * (data[:4] != b"DICM") + data
    end = _META_LENGTH + 4 + struct.unpack_from("<I", data, _META_LENGTH)[0]
    if _DEFLATED in data[:4096]:
        check_size(name, unpacked_size(data[end:], -zlib.MAX_WBITS))
    dataset = pydicom.dcmread(io.BytesIO(data), force=True)
    groups = list(dataset.get("WaveformSequence") or ())
    if not groups:
        raise EdgeError(
            f"{name} is DICOM with no samples, such as a picture or a PDF of an ECG, or is cut "
            "off. Export it as an ECG waveform."
        )
    strips = [group for group in groups if not _is_beat(group)]
    originals = [group for group in strips if group.get("WaveformOriginality") == "ORIGINAL"]
    order = ">" if dataset.file_meta.get("TransferSyntaxUID") == _BIG_ENDIAN else "<"
    return one_after_another([_waveforms(group, order) for group in originals or strips])


def _is_beat(group: Any) -> bool:
    is_short = group.NumberOfWaveformSamples < _LONGEST_BEAT * float(group.SamplingFrequency)
    is_derived = group.get("WaveformOriginality") == "DERIVED"
    return bool(_BEAT.search(group.get("MultiplexGroupLabel") or "")) or (is_derived and is_short)


def _waveforms(group: Any, order: str) -> List[Waveform]:
    dtype = np.dtype(order + _TYPES[group.WaveformSampleInterpretation])
    width, promised = group.NumberOfWaveformChannels, group.NumberOfWaveformSamples
    if 8 * dtype.itemsize != group.WaveformBitsAllocated or width != len(
        group.ChannelDefinitionSequence
    ):
        raise ValueError("the description of the samples contradicts itself")
    held = min(len(group.WaveformData) // (width * dtype.itemsize), promised)
    table = np.frombuffer(group.WaveformData, dtype, held * width).reshape(held, width)
    rate = float(group.SamplingFrequency)
    start = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
    warning = f"The file is cut off: it holds {held:,} of {promised:,} samples." * (held < promised)
    padding = group.get("WaveformPaddingValue")
    waveforms: List[Waveform] = []
    for counts, channel in zip(table.T, group.ChannelDefinitionSequence):
        gain = float(channel.get("ChannelSensitivity") or 1)
        gain *= float(channel.get("ChannelSensitivityCorrectionFactor") or 1)
        values = counts * gain + float(channel.get("ChannelBaseline") or 0)
        if isinstance(padding, bytes) and len(padding) >= dtype.itemsize:
            values[_is_padding(counts, np.frombuffer(padding, dtype, 1)[0], rate)] = np.nan
        units = channel.get("ChannelSensitivityUnitsSequence")
        unit = str(units[0].get("CodeValue")) if units else None
        lead = _lead(channel)
        if not lead or any(each.name == lead for each in waveforms):
            lead = f"ECG {len(waveforms) + 1}"
        offset = float(channel.get("ChannelOffset") or 0)
        waveforms.append(Waveform(lead, rate, values, unit, start + offset, warning))
    return waveforms


def _is_padding(counts: np.ndarray, padding: int, rate: float) -> np.ndarray:
    """Some writers pad with 0, which true samples pass through too. Then only a long run counts."""
    same = counts == padding
    others = counts[~same]
    if not len(others) or not others.min() - 1.0 <= padding <= others.max() + 1.0:
        return same
    edges = np.flatnonzero(np.diff(np.r_[0, same, 0]))
    for start, end in edges.reshape(-1, 2):
        same[start:end] = end - start >= _SHORTEST_PADDING * rate
    return same


def _lead(channel: Any) -> str:
    source = (channel.get("ChannelSourceSequence") or [{}])[0]
    code = _LEAD_CODE.fullmatch(str(source.get("CodeValue")))
    if code and int(code[1]) in _LEADS:
        return _LEADS[int(code[1])]
    text = str(channel.get("ChannelLabel") or source.get("CodeMeaning") or "")
    return f"ECG {text}" if code and text else text
