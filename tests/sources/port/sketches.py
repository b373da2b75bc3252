"""What a sketch sends, and when, as steps for a `TimedLink`."""

import struct

import numpy as np

from tests.signals import ecg
from tests.sources.port.links import TimedLink

_USB_INTERVAL = 0.016  # seconds for which an adapter gathers bytes

ESP32_BOOT = (
    "ESP-ROM:esp32s3-20210327\r\nBuild:Mar 27 2021\r\nrst:0x1 (POWERON),boot:0x8 (SPI_FAST_FLASH)"
    "\r\nSPIWP:0xee\r\nmode:DIO, clock div:1\r\nload:0x3fce3808,len:0x44c\r\n"
    "load:0x403c9700,len:0xbe4\r\nload:0x403cc700,len:0x2a38\r\nentry 0x403c98d4\r\n"
)


def counts(seconds, rate, rest=2000, per_millivolt=900):
    """A sinus rhythm as a converter reads it."""
    return np.round(rest + per_millivolt * ecg(seconds, rate)).astype(int)


def open_view(layout, *fields):
    payload = struct.pack(layout, *fields)
    return b"\x0a\xfa" + struct.pack("<HB", len(payload), 2) + payload + b"\x00\x0b"


class Sketch:
    """Each method adds to what is sent, and returns the sketch. No byte outruns the wire."""

    def __init__(self, baud=115200):
        self.now, self._baud = 0.1, baud
        self._steps = [("baud", baud)]

    def begin(self, baud):
        self._baud = baud
        self._steps.append(("baud", baud))
        return self.wait(0.3)

    def wait(self, seconds):
        self.now += seconds
        return self

    def wait_for(self, command):
        self._steps.append(("await", command))
        return self

    def send(self, data, period=0.0):
        data = data.encode() if isinstance(data, str) else data
        on_wire = 10 * len(data) / self._baud
        due = np.ceil((self.now + on_wire) / _USB_INTERVAL) * _USB_INTERVAL
        if self._steps[-1][0] == due:
            self._steps[-1][1].append(data)
        else:
            self._steps.append((due, [data]))
        return self.wait(max(period, on_wire))

    def repeat(self, data, seconds, period=0.0):
        """`{}` in a text counts the passes."""
        until, passes = self.now + seconds, 0
        while self.now < until - 1e-9:
            passes += 1
            self.send(data.format(passes) if isinstance(data, str) else data, period)
        return self

    def loop(self, form, values, rate):
        """`form` is a text with `{x}` and `{ms}`, or a function of a value and its number."""
        for number, x in enumerate(np.asarray(values).tolist()):
            ms = int(1000 * self.now)
            self.send(form(x, number) if callable(form) else form.format(x=x, ms=ms), 1 / rate)
        return self

    def link(self, endless=False):
        return TimedLink(self._steps, endless)
