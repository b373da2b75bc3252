"""An open serial port, read on its own thread so that nothing downstream can stall it."""

import errno
import os
import queue
import threading
import time
from pathlib import Path
from typing import NamedTuple, Optional, Union

import serial

from edge.errors import EdgeError

_POLL = 0.05  # seconds
_BACKLOG = 500_000  # reads, which is over half an hour of the fastest board


class Arrival(NamedTuple):
    """Bytes, and the monotonic time at which they were read."""

    time: float
    data: bytes


class LinkLost(EdgeError):
    """The port went away while it was open."""


class Link:
    """Opens the port exclusively and starts to read at once."""

    def __init__(self, name: str, baud: int) -> None:
        self.name = name
        self.baud = baud
        self._port = _open(name, baud)
        self._arrivals: "queue.Queue[Union[Arrival, LinkLost]]" = queue.Queue()
        self._closing = threading.Event()
        self._reader = threading.Thread(target=self._read_on, name=f"read {name}", daemon=True)
        self._reader.start()

    def read(self, timeout: float) -> Optional[Arrival]:
        """The oldest unread bytes, or None if there are none within `timeout` seconds."""
        try:
            arrival = self._arrivals.get(timeout=timeout)
        except queue.Empty:
            return None
        if isinstance(arrival, LinkLost):
            raise arrival
        return arrival

    def close(self) -> None:
        """Stop reading and release the port."""
        self._closing.set()
        self._reader.join()
        self._port.close()

    def _read_on(self) -> None:
        try:
            while not self._closing.is_set():
                if self._arrivals.qsize() > _BACKLOG:
                    self._closing.wait(_POLL)
                    continue
                data = self._port.read(1)
                if data:
                    data += self._port.read(self._port.in_waiting)
                    self._arrivals.put(Arrival(time.monotonic(), data))
        except OSError:  # pyserial's own exception is one
            self._arrivals.put(LinkLost(f"{self.name} was disconnected. Check the cable."))


def _open(name: str, baud: int) -> serial.Serial:
    try:
        return serial.Serial(name, baud, timeout=_POLL, exclusive=True)
    except (ValueError, OverflowError) as error:
        raise EdgeError(f"{name} cannot run at {baud} baud. Choose another --baud.") from error
    except OSError as error:
        raise EdgeError(_why_not_open(name, error)) from error


def _why_not_open(name: str, error: OSError) -> str:
    if error.errno == errno.ENOENT:
        return f"There is no port {name}. Plug the board in, and look for its name in /dev."
    if error.errno in (errno.EACCES, errno.EPERM):
        return (
            f"You have no permission to open {name}. "
            "Run 'sudo usermod -aG dialout $USER', then log in again."
        )
    if error.errno in (errno.EBUSY, errno.EAGAIN):
        return f"{name} is busy. Close the program that holds it, such as a serial monitor."
    if not Path(name).is_char_device():
        return f"{name} is not a serial port. For a recording, use 'ecg-edge classify'."
    cause = os.strerror(error.errno) if error.errno else "it takes no serial settings"
    return f"{name} cannot be opened as a serial port: {cause}. Check its name and the cable."
