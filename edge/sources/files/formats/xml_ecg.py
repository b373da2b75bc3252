"""The XML formats of resting ECGs: HL7 aECG and GE MUSE. No entity or outside file is followed."""

import base64
import re
import zlib
from datetime import datetime
from typing import BinaryIO, List, Optional
from xml.etree.ElementTree import Element

import numpy as np

from edge.errors import EdgeError
from edge.leads import millivolts_per
from edge.sources.files.decoding import decoded
from edge.sources.files.loaded import TREE_LIMIT, Waveform, one_after_another, whole
from edge.sources.files.recording import BAD_CHECKSUM
from edge.sources.lead_names import lead_in_code

_PROLOGUE = re.compile(r"\s*(<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*(\[.*?\])?\s*>)", re.DOTALL)
_ROOT = re.compile(r"\s*<(?:[\w.-]+:)?([\w.-]+)")
_BLANK_BYTES = b" \t\r\n\0\xef\xbb\xbf\xfe\xff"  # white space and byte order marks, in any UTF
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0}


def root_name(start: bytes) -> Optional[str]:
    """The name of the first element, if the file that begins with `start` is XML."""
    if not start[:256].lstrip(_BLANK_BYTES).startswith(b"<"):  # binary data is slow to decode
        return None
    text, place = decoded(start), 0
    for _ in range(1000):
        skipped = _PROLOGUE.match(text, place)
        if not skipped:
            break
        place = skipped.end()
    root = _ROOT.match(text, place)
    return root[1] if root else None


def is_xml(start: bytes) -> bool:
    """Whether a file's first bytes are those of XML. A mere `<` may also begin a log."""
    text = decoded(start).lstrip()
    return text.startswith(("<?xml", "<!")) or bool(re.match(r"<[\w:]+\s[^>]*xmlns", text))


def parse_xml(name: str, data: bytes) -> Element:
    """The tree, with no namespaces in its tags."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        # Only ASCII matters here, so a declaration that names the wrong encoding does no harm.
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", decoded(data)))
    except DefusedXmlException:
        raise EdgeError(
            f"{name} declares XML entities, which are never expanded. Export it without them."
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def parse_aecg(name: str, file: BinaryIO) -> List[Waveform]:
    """The rhythm series. Median beats are derived series, and lie deeper in the tree."""
    root = parse_xml(name, whole(name, file, TREE_LIMIT))
    series = [
        each
        for each in root.findall("component/series")
        if _attribute(each, "code", "code").upper() in ("RHYTHM", "")
    ]
    sets = [each for one in series for each in one.findall("component/sequenceSet")]
    return one_after_another([_sequence_set(each) for each in sets])


def _sequence_set(element: Element) -> List[Waveform]:
    sequences = [(_attribute(s, "code", "code"), s) for s in element.findall("component/sequence")]
    time = next(sequence for code, sequence in sequences if code.startswith("TIME_"))
    rate, start = 1 / _seconds(time, "value/increment"), _start(time)
    waveforms = []
    for code, sequence in sequences:
        if code.startswith("TIME_"):
            continue
        digits = np.array((sequence.findtext("value/digits") or "").split(), float)
        units = [_attribute(sequence, f"value/{each}", "unit") for each in ("scale", "origin")]
        scale, shift = (millivolts_per(unit) for unit in units)
        origin = float(_attribute(sequence, "value/origin", "value") or 0)
        values = digits * float(_attribute(sequence, "value/scale", "value"))
        values += origin * (shift / scale if scale and shift else 1)
        waveforms.append(Waveform(lead_in_code(code), rate, values, units[0] or None, start))
    return waveforms


def _start(time: Element) -> float:
    """The time of the first sample in seconds, from any origin."""
    head = _attribute(time, "value/head", "value")
    stamp = re.match(r"(\d{14})(\.\d+)?", head)
    if stamp:
        whole_seconds = datetime.strptime(stamp[1], "%Y%m%d%H%M%S") - datetime(2020, 1, 1)
        return whole_seconds.total_seconds() + float(stamp[2] or 0)
    return _seconds(time, "value/head") if _attribute(time, "value/head", "unit") else 0.0


def _seconds(element: Element, path: str) -> float:
    unit = _attribute(element, path, "unit") or "s"
    return float(_attribute(element, path, "value")) * _SECONDS[unit]


def _attribute(element: Element, path: str, key: str) -> str:
    child = element.find(path)
    return "" if child is None else child.get(key, "")


def parse_muse(name: str, file: BinaryIO) -> List[Waveform]:
    """The waveform of type Rhythm, and not the median beats."""
    root = parse_xml(name, whole(name, file, TREE_LIMIT))
    return [
        _muse_lead(lead, _number(each, "SampleBase") * 10 ** _number(each, "SampleExponent", 0))
        for each in root.findall("Waveform")
        if _text(each, "WaveformType").lower() in ("rhythm", "")
        for lead in each.findall("LeadData")
    ]


def _muse_lead(lead: Element, rate: float) -> Waveform:
    data = base64.b64decode("".join(_text(lead, "WaveFormData").split()), validate=True)
    counts = np.frombuffer(data, f"<i{_number(lead, 'LeadSampleSize', 2):.0f}")
    values = counts * _number(lead, "LeadAmplitudeUnitsPerBit", 1)
    warning = None
    if _text(lead, "LeadOff").upper() == "TRUE":
        warning = "The file says that an electrode was off."
    if _text(lead, "LeadDataCRC32") not in ("", "0", str(zlib.crc32(data))):
        warning = BAD_CHECKSUM
    unit = _text(lead, "LeadAmplitudeUnits")
    return Waveform(f"ECG {_text(lead, 'LeadID')}", rate, values, unit, warning=warning)


def _text(element: Element, tag: str) -> str:
    return (element.findtext(tag) or "").strip()


def _number(element: Element, tag: str, default: Optional[float] = None) -> float:
    text = _text(element, tag).replace(",", ".")  # MUSE writes numbers in its computer's language
    return float(text) if text or default is None else default
