"""What one line of a sketch holds: numbers with their labels, word of a lead-off, or other text."""

import math
import re
from typing import List, NamedTuple, Optional, Tuple

LONGEST_LINE = 2048  # bytes

# How surely a label names the ECG.
OTHER_QUANTITY, UNKNOWN_QUANTITY, ECG = range(3)

WAITING = re.compile(r"wi-?fi|mqtt|connecting", re.IGNORECASE)  # for a network

_WORD = r"[^\s:=\d.+-][^\s:=]*"
_WORDS = rf"{_WORD}(?:\s+{_WORD}){{0,5}}"
_FIELD = re.compile(
    rf"(?:(?P<label>{_WORDS}(?:\s+[0-9]{{1,2}})?)\s*[:=]\s*|(?P<tag>{_WORDS})\s+)?"
    r"(?P<number>[-+]?[0-9]{1,13}(?:\.[0-9]{1,20})?(?:e[-+]?[0-9]{1,2})?)"
    rf"(?:\s*(?P<unit>[muµμ]?[vs]|bpm|hz|%|°?[cf])(?!\s*[:=])|\s+(?P<rest>{_WORDS})\Z)?(?:\s+|\Z)",
    re.IGNORECASE,
)
_TEXT_CELL = re.compile(r"[^\d.+-].*|\d\d?:\d\d:\d\d[.\d]*|")
_NO_VALUE = re.compile(rb"(?i)-?\b(nan|inf|ovf|null)\b|(?<=[,;])(?=\s*([,;]|$))|^(?=[,;])")
_STAND_IN = 9e99
_BRACKETS = str.maketrans("", "", '{}[]<>"')

_ECG = re.compile(r"e[ck]g")
_OTHER = re.compile(
    r"\b(t|ms|us|hr|hrv|rr|ibi|lo|min|max|avg|mean|pin|rssi|spo|ppg|off)\b"
    r"|bpm|rate|time|millis|micros|index|temp|resp|batt|status|quality|thresh|peak|amplitude"
)

_ELECTRODE = re.compile(r"lead|[eé]le[ckt]?tr[oó]d|\bpads?\b|contact|\blo\b")
_LOOSE = re.compile(
    r"off\b|d[ieé]s?conn?e|\b(not|no|non|sin|sem|nicht)\b|loose|lost|detach|unplug|check|suelt|solt"
)
_ALL_WELL = re.compile(
    r"detection|[ns]abled|\bpins?\b|\bno leads?[ _-]?off|\bok\b|\bgood\b"
    r"|(off|d[ie]sconn|loose|lost|check)\w*\s*[:=]\s*(0|false|no|none|low)\b"
)
_FLAG = re.compile(
    r"\b(?:(leads?[ _-]?off(?: [a-z]+|[+-])?)|lo[ _]?(?:[+-]|plus|minus|[pnm12])?)\s*[:=]\s*(\w+)"
)
_SET, _CLEAR = ("1", "true", "yes", "high"), ("0", "false", "no", "none", "low", "ok")


class Line(NamedTuple):
    """A readable line. It has a label, perhaps empty, for each of its values."""

    text: str
    labels: Tuple[str, ...] = ()
    values: Tuple[float, ...] = ()
    says_lead_off: bool = False


def parse_line(data: bytes) -> Optional[Line]:
    """The line, or None if it is not text, as after damage or at a wrong baud rate."""
    if len(data) > LONGEST_LINE:
        return None
    try:
        text = data.strip().decode()
    except UnicodeDecodeError:
        return None
    if len(text) < 14 and data.strip().isdigit():  # most lines are so, and some come fast
        return Line(text, ("",), (float(text),))
    if not text.replace("\t", " ").isprintable():
        return None
    bare = re.sub("[-=]>", ":", text).translate(_BRACKETS)
    if text.startswith("!") or _says_lead_off(bare.lower()):
        return Line(text, says_lead_off=True)
    fields = _fields(bare)
    return Line(text, tuple(label for label, _ in fields), tuple(value for _, value in fields))


def parse_with_holes(data: bytes) -> Optional[Line]:
    """The line with NaN for each cell that is empty or says `nan`, or None if it has none."""
    filled, holes = _NO_VALUE.subn(b"%g" % _STAND_IN, data)
    line = parse_line(filled) if holes else None
    if line is None or not line.values:
        return None
    return line._replace(values=tuple(math.nan if x == _STAND_IN else x for x in line.values))


def quantity(label: str) -> int:
    """What a label is likely to name: `ECG`, `OTHER_QUANTITY` or `UNKNOWN_QUANTITY`."""
    words = re.sub(r"[\d_]", " ", re.sub("(?<=[a-z])(?=[A-Z][A-Z])", " ", label).lower())
    if _OTHER.search(words):
        return OTHER_QUANTITY
    return ECG if _ECG.search(words) else UNKNOWN_QUANTITY


def _fields(text: str) -> List[Tuple[str, float]]:
    """The labelled numbers, or none if one is malformed. Cells of text are passed over."""
    fields: List[Tuple[str, float]] = []
    cells = [cell.strip() for cell in re.split("[,;|]", text)]
    for cell in cells:
        found = _cell_fields(cell)
        if not found and not _TEXT_CELL.fullmatch(cell):
            return []
        fields += found
    if fields and not fields[0][0] and re.fullmatch(_WORDS, cells[0]):  # as in `ECG,512`
        fields[0] = (cells[0], fields[0][1])
    return fields


def _cell_fields(cell: str) -> List[Tuple[str, float]]:
    fields, position = [], 0
    while position < len(cell):
        field = _FIELD.match(cell, position)
        if field is None:
            return []
        # The words after a number count too, so that `72 BPM` is not taken for a bare sample.
        label = next(filter(None, field.group("label", "tag", "unit", "rest")), "")
        fields.append((label, float(field.group("number"))))
        position = field.end()
    return fields


def _says_lead_off(text: str) -> bool:
    flags = _FLAG.findall(text)
    if flags:  # `LO+: 1` or `Leads off: RA`, but not `LO+: 0` or `Lead off: no`
        return any(value not in _CLEAR if worded else value in _SET for worded, value in flags)
    return any(
        _ELECTRODE.search(cell) and _LOOSE.search(cell) and not _ALL_WELL.search(cell)
        for cell in re.split("[,;|]", text)
    )
