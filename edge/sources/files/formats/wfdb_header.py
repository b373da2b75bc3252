"""Check and tidy a WFDB header before the `wfdb` package sees it.

That package reads only ASCII, and puts defaults in place of fields that
it cannot parse: a damaged rate would become 250 Hz. Comments, where names may stand, go no further.
"""

import itertools
import re
from datetime import datetime
from pathlib import Path
from typing import List, Match, NamedTuple, Optional, Tuple

from edge.errors import EdgeError
from edge.sources.base import clock_of
from edge.sources.files.decoding import read_lines
from edge.sources.lead_names import check_channel_count

_DEFAULT_RATE = 250.0  # the format's own rule for a header that gives none
_REAL = r"(?:\d{1,20}(?:[.,]\d{0,20})?|\.\d{1,20})(?:[eE][-+]?\d\d?)?"
_RECORD = re.compile(
    r"\S+?(?:/(?P<segments>\d{1,7}))? (?P<signals>\d{1,9})"
    rf"(?: (?P<rate>{_REAL})(?:/\S+)?(?: (?P<length>\d{{1,15}})(?: (?P<began>.*))?)?)?",
    re.ASCII,
)
_SIGNAL = re.compile(
    r"(?P<file>[^\s\0]+) (?P<storage>(?P<format>\d{1,3})(?:x(?P<per_frame>[1-9]\d{0,3}))?"
    r"(?::(?P<skew>\d{1,6}))?(?:\+(?P<offset>\d{1,12}))?)"
    rf"(?: (?P<gain>-?{_REAL})(?:\((?P<baseline>-?\d{{1,10}})\))?(?:/(?P<unit>\S*))?"
    r"(?: \d+(?: (?P<zero>-?\d{1,10})"
    r"(?: -?\d+(?: (?P<checksum>-?\d+)(?: \d+)?)?)?)?)?"
    r"(?: (?P<name>[^-\d].*|(?<=\d ).+))?)?",
    re.ASCII | re.IGNORECASE,
)
_BEGAN = re.compile(r"(?i)([\d:]+)(?:[.,]\d*)?(?!\S| [ap]m)(?: (\d+)[/.](\d+)[/.](\d{4})\b)?")
_SEGMENT = re.compile(r"([^\s\0]+) (\d{1,15})", re.ASCII)


class SignalLine(NamedTuple):
    """One signal line."""

    file: str
    format: str
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    storage: str  # the format with its modifiers
    checksum: int
    name: str
    unit: Optional[str]  # None where a gain of 0 says that the signal is uncalibrated


class Header(NamedTuple):
    """A record has either signals, or segments with their lengths."""

    path: Path
    rate: float  # of frames
    length: int  # in frames, or 0 if it is not given
    signals: List[SignalLine]
    segments: List[Tuple[str, int]]
    clock: Optional[datetime] = None


def beside(path: Path, name: str) -> Optional[Path]:
    """The file `name` in the folder of `path`, in any letter case, as a FAT card may have it."""
    try:
        if (path.parent / name).is_file():
            return path.parent / name
        alike = (each for each in path.parent.iterdir() if each.name.lower() == name.lower())
        return next((each for each in alike if each.is_file()), None)
    except (OSError, ValueError):
        return None


def read_header(path: Path) -> Header:
    """Parse a header, or name its first damaged line."""
    lines = ((number, " ".join(line.split())) for number, line in enumerate(read_lines(path), 1))
    lines = ((number, line) for number, line in lines if line and not line.startswith("#"))
    number, line = next(lines, (1, ""))
    record = _RECORD.fullmatch(line)
    if not record:
        raise _damaged(path, number)
    check_channel_count(int(record["signals"]), path)
    count = int(record["segments"] or record["signals"])
    entries = []
    for number, line in itertools.islice(lines, count):
        entry = (_SEGMENT if record["segments"] else _SIGNAL).fullmatch(line)
        if not entry:
            raise _damaged(path, number)
        entries.append(entry)
    if not count:
        raise EdgeError(f"{path} is of a record with annotations and no signal. Give another.")
    if len(entries) < count:
        what = "segments" if record["segments"] else "signals"
        raise EdgeError(f"{path} lists fewer {what} than it should. Copy or export it again.")
    rate = float(record["rate"].replace(",", ".")) if record["rate"] else _DEFAULT_RATE
    length = int(record["length"] or 0)
    clock = _clock(record["began"] or "")
    if record["segments"]:
        return Header(path, rate, length, [], [(x[1], int(x[2])) for x in entries], clock)
    return Header(path, rate, length, [_signal(*x) for x in enumerate(entries, 1)], [], clock)


def _clock(began: str) -> Optional[datetime]:
    """A time with AM or PM gives none, and a year of two digits no date."""
    found = _BEGAN.match(began)
    if not found:
        return None
    return clock_of(["0", "0", *found[1].split(":")][-3:], found.groups()[1:] if found[2] else ())


def _signal(number: int, fields: Match[str]) -> SignalLine:
    gain = float((fields["gain"] or "0").replace(",", "."))
    baseline = fields["baseline"] or fields["zero"] or 0
    return SignalLine(
        fields["file"],
        fields["format"],
        int(fields["per_frame"] or 1),
        int(fields["skew"] or 0),
        int(fields["offset"] or 0),
        gain,
        int(baseline),
        fields["storage"].lower(),
        int((fields["checksum"] or "0")[:20]),
        fields["name"] or f"ECG{number}",
        (fields["unit"] or "mV") if gain else None,
    )


def _damaged(path: Path, number: int) -> EdgeError:
    return EdgeError(
        f"Line {number} of {path} is not that of a WFDB header. Mend or export it again."
    )
