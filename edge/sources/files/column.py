"""A text file with one sample a line, such as a log of a `text` board."""

import math
import re
from pathlib import Path
from typing import Iterator, List, Optional

import numpy as np

from edge.dsp.rates import checked_rate
from edge.errors import EdgeError
from edge.events import GAP, LEAD_OFF, Samples, SourceEvent, Status
from edge.sources.base import Source
from edge.sources.files.decoding import read_lines

_PIECE = 1 << 14  # samples
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?")
_MISSING = frozenset(("nan", "-nan", "na", "n/a", "#n/a", "null", "inf", "-inf"))
_LINES_TO_JUDGE = 200


class ColumnFile(Source):
    """Numbers, `nan` for a missing one and `!` for lead-off. Other lines are skipped."""

    def __init__(self, name: str, rate: Optional[float]) -> None:
        self.name = name
        self._check_content()
        if rate is None:
            raise EdgeError(f"{name} does not state its sampling rate. Give it with --rate HZ.")
        self.rate = checked_rate(rate)

    def events(self) -> Iterator[SourceEvent]:
        """Yield the samples, then a warning if any line was skipped."""
        values: List[float] = []
        missing = GAP
        count = skipped = 0
        first_skipped = ""
        for number, line in enumerate(read_lines(Path(self.name)), 1):
            text = _trim(line)
            value = _value(text)
            if value is None:
                if text:
                    skipped += 1
                    first_skipped = first_skipped or f"line {number}"
                continue
            cause = missing if not math.isnan(value) else LEAD_OFF if text[0] == "!" else GAP
            if values and (cause != missing or len(values) == _PIECE):
                yield Samples(count / self.rate, np.array(values), missing)
                count += len(values)
                values = []
            missing = cause
            values.append(value)
        yield Samples(count / self.rate, np.array(values), missing)
        if skipped:
            message = f"Lines skipped as not numbers: {skipped}, the first being {first_skipped}."
            yield Status((count + len(values)) / self.rate, "garbage", message)

    def _check_content(self) -> None:
        texts = filter(None, map(_trim, read_lines(Path(self.name))))
        readable = [_value(text) is not None for _, text in zip(range(_LINES_TO_JUDGE), texts)]
        if not readable:
            raise EdgeError(f"{self.name} is empty. Give a recording with a second or more in it.")
        if sum(readable) < len(readable) / 2:
            raise EdgeError(
                f"{self.name} is not a recording that can be read. Give a WFDB record, "
                "or text with one number a line and a point for decimals."
            )


def _trim(line: str) -> str:
    return line.strip().strip('"').lower()


def _value(text: str) -> Optional[float]:
    if _NUMBER.fullmatch(text):
        return float(text)
    return math.nan if text.startswith("!") or text in _MISSING else None
