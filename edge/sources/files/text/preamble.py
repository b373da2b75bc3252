"""What the lines above a table say of its rate and its columns, in each program's own way.

These lines also hold names and birth dates, so no text from here may reach a message.
"""

import json
import re
from typing import List, NamedTuple, Optional

from edge.errors import EdgeError
from edge.sources.files.text.rates import stated_rate

# The key and the word for hertz follow the phone's language, so only the shape is known.
_WATCH_RATE = re.compile(r'[^\d]+[,;\t] *"?(\d{3}(?:[.,]\d{1,20})?)\s?[^\d",;\t]+[",;\t]*')
_BIOPAC_COUNT = re.compile(r"(?i)\W*(\d{1,3}) channels?\W*")
_BIOPAC_TITLES = re.compile(r"(?i)\W*([a-z]+\W+)?(CH\d+\W*)+")
_BIOPAC_LENGTHS = re.compile(r"(?i)[\s,;\"]*(\d{2,}( samples)?([\s,;\"]+|$))+")


class Preamble(NamedTuple):
    """A file's own word on its rate and its columns."""

    rate: Optional[float] = None
    names: Optional[List[str]] = None


def read_preamble(name: str, lines: List[str]) -> Preamble:
    """Recognise the program that wrote `lines`, and take what it states."""
    lines = [line for line in lines if line.strip()]
    text = "\n".join(lines).lower()
    if "opensignals" in text and "{" in text:
        return _open_signals(name, next(line for line in lines if "{" in line))
    rate = stated_rate(lines)
    if is_apple_watch(lines):
        shaped = filter(None, (_WATCH_RATE.fullmatch(line[:200]) for line in reversed(lines)))
        rate = next((float(match.group(1).replace(",", ".")) for match in shaped), rate)
        return Preamble(rate, ["Lead I"])
    if "%openbci" in text and "exg channel" not in text:  # before version 5 it named no columns
        return Preamble(rate, ["Sample Index", *(f"EXG Channel {number}" for number in range(4))])
    return Preamble(rate, _biopac_names(lines))


def is_apple_watch(lines: List[str]) -> bool:
    """Whether the lines name a watch as the device, which is the same in every language."""
    return any(re.search(r"(?i)watch ?\d+[,.] ?\d", line) for line in lines)


def known_header_length(lines: List[str]) -> int:
    """The lines that are surely no samples: AcqKnowledge ends its header with a row of lengths."""
    titles = _biopac_titles(lines)
    if titles is None:
        return 0
    filled = (at for at in range(titles + 1, len(lines)) if lines[at].strip(" \t,;"))
    below = next(filled, titles)
    return below + 1 if _BIOPAC_LENGTHS.fullmatch(lines[below][:400]) else titles + 1


def _biopac_titles(lines: List[str]) -> Optional[int]:
    """The index of the row `CH1 CH2`, if the lines above it are those of AcqKnowledge."""
    counted = False
    for index, line in enumerate(lines[:400]):
        if counted and len(line) < 400 and _BIOPAC_TITLES.fullmatch(line):
            return index
        counted = counted or bool(_BIOPAC_COUNT.fullmatch(line[:80]))
    return None


def _biopac_names(lines: List[str]) -> Optional[List[str]]:
    """After `2 channels`, each channel has a line for its name and a line for its unit."""
    end = _biopac_titles(lines)
    if end is None:
        return None
    start = max(at for at in range(end) if _BIOPAC_COUNT.fullmatch(lines[at][:80])) + 1
    titles = re.findall(r"\w+", lines[end])
    channels = [title for title in titles if re.fullmatch(r"(?i)CH\d+", title)]
    if end - start != 2 * len(channels):
        return None
    names = [line.strip(' \t,;"') for line in lines[start:end:2]]
    time = [f"Time ({unit})" for unit in titles[: len(titles) - len(channels)]]
    return time + [f"{name} ({channel})" for name, channel in zip(names, channels)]


def _open_signals(name: str, line: str) -> Preamble:
    text = line[line.index("{") : line.rfind("}") + 1]
    try:
        # A spreadsheet doubles the quotes in a cell.
        devices = json.loads(text.replace('""', '"') if text.startswith('{""') else text)
        devices = [{key.lower(): value for key, value in each.items()} for each in devices.values()]
        names = []
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            sensors = dict(zip(device["label"], device["sensor"]))
            is_ecg = {label: "ECG" in str(sensor).upper() for label, sensor in sensors.items()}
            # Counter and digital pins come first. A label may have been changed by its user.
            first = len(device["column"]) - len(device["label"])
            names += ["nSeq", *["Digital"] * (first - 1)][:first]
            for column, label in zip(device["column"][first:], device["label"]):
                names.append(f"{column} ECG" if is_ecg.get(label) else str(column))
        return Preamble(float(devices[0]["sampling rate"]), names)
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise EdgeError(f"The OpenSignals header of {name} is damaged. Export it again.") from None
