"""What the lines above a table say: Apple Watch, OpenSignals, OpenBCI and loggers' own.

These lines also hold names and birth dates, so no text from here may reach a message.
"""

import json
import re
from typing import List, NamedTuple, Optional

from edge.errors import EdgeError

_NUMBER = r"(?P<number>\d{1,9}(?:[.,]\d{1,20})?)"
_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _-]?(?:rate|freq)|abtast(?:rate|freq)|messrate|chantillonnage|muestreo"
    r"|campionamento|amostragem|\b(?:fs|srate|sfreq)\b|^\W*rate\b)"
    rf"(?P<between>[^\d]{{0,24}}){_NUMBER}\W{{0,3}}(?P<kilo>k)?",
    re.IGNORECASE,
)
# The key and the word for hertz follow the phone's language, so only the shape is known.
_WATCH_RATE = re.compile(r'[^\d]+[,;\t] *"?(\d{3}(?:[.,]\d{1,20})?)\s?[^\d",;\t]+[",;\t]*')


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
    return Preamble(rate)


def is_apple_watch(lines: List[str]) -> bool:
    """Whether the lines name a watch as the device, which is the same in every language."""
    return any(re.search(r"(?i)watch ?\d+[,.] ?\d", line) for line in lines)


def stated_rate(lines: List[str]) -> Optional[float]:
    """The rate in a line such as `Sample Rate = 250 Hz`."""
    for match in filter(None, map(_RATE.search, lines)):
        number = match.group("number")
        if match.group("kilo") or "khz" in match.group("between").lower():
            return 1000 * float(number.replace(",", "."))
        if re.fullmatch(r"\d\d?[.,]\d{3}", number):  # no ECG is sampled at 1.000 Hz
            return float(re.sub("[.,]", "", number))
        # In a row of column names, the next digit belongs to another name.
        if not re.search(r"[,;\t] *[^\W\d]", re.sub("(?i)hz", "", match.group("between"))):
            return float(number.replace(",", "."))
    return None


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
