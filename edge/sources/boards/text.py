"""The `text` board: an AD8232 whose Arduino prints one number a line, or `!` for lead-off."""

import math
import re
from typing import NamedTuple

import numpy as np

from edge.sources.files.decoding import LINE_LIMIT

BAUD = 9600

# A label is what Arduino's Serial Plotter allows before a value: `ECG: 512` or `>ecg:512`.
_SAMPLE = re.compile(rb"(?:>?[A-Za-z_]\w*[ \t]*:[ \t]*)?([-+]?[0-9]{1,12}(?:\.[0-9]{1,20})?)")


class Lines(NamedTuple):
    """The samples in some whole lines. NaN is lead-off."""

    values: np.ndarray
    wire_bytes: np.ndarray  # how many bytes each took, with any skipped before it


class TextDecoder:
    """Lines that are no sample are counted in `garbage` and skipped."""

    def __init__(self) -> None:
        self.garbage = 0
        self._partial = b""
        self._skipped_bytes = 0
        # The port opened somewhere in a line, and the `37` of a `337` looks like a sample.
        self._in_broken_line = True

    def feed(self, data: bytes) -> Lines:
        """Decode the lines that `data` completes. How the stream is cut changes nothing."""
        *lines, self._partial = (self._partial + data).split(b"\n")
        values, wire_bytes = [], []
        for line in lines:
            if self._in_broken_line:
                self._in_broken_line = False
                continue
            if len(line) > LINE_LIMIT:
                self.garbage += 1
                continue
            text = line.strip()
            sample = _SAMPLE.fullmatch(text)
            self._skipped_bytes += len(line) + 1
            if sample or text.startswith(b"!"):
                values.append(float(sample.group(1)) if sample else math.nan)
                wire_bytes.append(self._skipped_bytes)
                self._skipped_bytes = 0
            elif text:
                self.garbage += 1
        if len(self._partial) > LINE_LIMIT:
            self.garbage += not self._in_broken_line
            self._partial, self._in_broken_line = b"", True
        return Lines(np.array(values, float), np.array(wire_bytes, int))


def encode_text(counts: np.ndarray) -> bytes:
    """What the board sends for some converter counts. NaN is lead-off."""
    return b"".join(b"!\r\n" if math.isnan(count) else b"%d\r\n" % count for count in counts)
