"""An open port, socket or pipe, read on its own thread so that nothing downstream can stall it."""

import errno
import fcntl
import math
import os
import queue
import select
import socket
import termios
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Optional, Union

import serial

from edge.errors import STANDARD_INPUT, EdgeError, Stopped
from edge.sources.port import listing

_SOCKET, _RFC2217 = "socket://", "rfc2217://"

_POLL = 0.05  # seconds
_GATHER = 0.005  # seconds: a fast board would else be handled a few bytes at a time
_LAST_READ = 0.1  # seconds after a stop, in which the reader takes what the kernel holds
_FULL_READ = 1024  # bytes, from which on the kernel's buffer must not be left waiting
_BACKLOG = 32 << 20  # bytes, which is over ten minutes of the fastest board
_ARRIVAL_BYTES = 200  # what an arrival takes besides its data


class Arrival(NamedTuple):
    """Bytes, perhaps none, with the monotonic time and the baud rate at which they were read."""

    time: float
    data: bytes
    baud: int


class LinkLost(EdgeError):
    """The port went away while it was open."""


class _Pipe:
    """Standard input or a FIFO, which have no baud rate and take no commands."""

    def __init__(self, name: str) -> None:
        # As one of its own writers, it sees a FIFO fall silent between two others, and never end.
        self._descriptor = os.dup(0) if name == STANDARD_INPUT else os.open(name, os.O_RDWR)

    def fileno(self) -> int:
        return self._descriptor

    def write(self, data: bytes) -> None:
        """Nobody is there to read it."""

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        os.close(descriptor)


class Link:
    """Opens the port exclusively and starts to read at once.

    After `stop` is set, `read` gives what had been received, and then raises `Stopped`.
    """

    def __init__(self, name: str, baud: int, stop: Optional[threading.Event] = None) -> None:
        self._stop, self._last_time = stop or threading.Event(), math.inf
        self.name = name
        self.baud = baud
        self.stop_command = b""  # sent on closing, to stop a board that was started
        self._arrivals: "queue.Queue[Union[Arrival, LinkLost]]" = queue.Queue()
        self._queued = self._taken = 0  # bytes. Each has one thread that writes it.
        self.closed = False
        self._lock = threading.Lock()  # `close` may come from another thread than the rest
        self.is_serial = not (name.startswith((_SOCKET, _RFC2217)) or _is_pipe(name))
        self.has_baud = self.is_serial or name.startswith(_RFC2217)
        self._connect(name)
        self.is_virtual = not self.has_baud or _is_pseudo_terminal(os.path.realpath(name))
        # The number of a closed pseudo-terminal goes to the next terminal that anyone opens.
        self.can_return = not _is_pseudo_terminal(os.path.normpath(Path.cwd() / name))
        self._identity = listing.lasting_name(name) if self.is_serial else None

    def read(self, timeout: float) -> Arrival:
        """The oldest unread bytes, or none after `timeout` seconds. A loss is raised once."""
        if self.closed:
            raise EdgeError(f"{self.name} has been closed.")
        if self._stop.is_set():
            self._last_time = min(self._last_time, time.monotonic() + _LAST_READ)
        try:
            arrival = self._arrivals.get(timeout=timeout)
        except queue.Empty:
            arrival = Arrival(time.monotonic(), b"", self.baud)
        if isinstance(arrival, LinkLost):
            with self._lock:
                self._disconnect()  # while it is held, a board that returns gets another name
            raise arrival
        if arrival.time > self._last_time:
            raise Stopped
        if arrival.data:
            self._taken += len(arrival.data) + _ARRIVAL_BYTES
        return arrival

    def write(self, data: bytes) -> None:
        """Send bytes. If the port has gone, `read` will say so."""
        with self._lock, suppress(OSError):
            self._port.write(data)

    def set_baud(self, baud: int) -> bool:
        """Change the speed, if the port can. Nothing unread is dropped, and no Arduino restarts."""
        with self._lock:
            try:
                self._port.baudrate = baud
            except (ValueError, OSError, termios.error):
                return False
        self.baud = baud
        return True

    def reopen(self) -> bool:
        """Try to open the port again after a loss."""
        with self._lock:
            # By its identity it is found under any number, and no other device is taken for it.
            if self.closed or (self._identity and not Path(self._identity).exists()):
                return False
            for path in filter(None, (self._identity, self.name)):
                with suppress(EdgeError):
                    self._connect(path)
                    return True
        return False

    def close(self) -> None:
        """Stop the board, stop reading and release the port."""
        if self.stop_command:
            self.write(self.stop_command)
        with self._lock:
            self.closed = True
            self._disconnect()

    def _connect(self, path: str) -> None:
        self._port = (_open if self.is_serial else _open_stream)(path, self.baud)
        self._leaving = threading.Event()
        self._reader = threading.Thread(target=self._read_on, name=f"read {path}", daemon=True)
        self._reader.start()

    def _disconnect(self) -> None:
        self._leaving.set()
        self._reader.join()
        with suppress(OSError):
            self._port.close()

    def _read_on(self) -> None:
        try:
            while not self._leaving.is_set():
                if self._queued - self._taken > _BACKLOG:
                    self._leaving.wait(_POLL)
                    continue
                data = self._receive()
                if data:
                    self._queued += len(data) + _ARRIVAL_BYTES
                    self._arrivals.put(Arrival(time.monotonic(), data, self.baud))
                    if len(data) < _FULL_READ:
                        time.sleep(_GATHER)
        except OSError:  # pyserial's own exception is one
            cause = "Check the cable." if self.is_serial else "Check the network and the server."
            message = f"{self.name} was disconnected. {cause}"
            if self.name == STANDARD_INPUT:
                message = "standard input ended too soon. For a recording, use 'ecg-edge classify'."
            self._arrivals.put(LinkLost(message))

    def _receive(self) -> bytes:
        if self.has_baud:
            data = self._port.read(1)
            return data and data + self._port.read(self._port.in_waiting)
        # pyserial cannot say how many bytes a socket holds, and would wait to fill a read.
        if not select.select([self._port], [], [], _POLL)[0]:
            return b""
        data = os.read(self._port.fileno(), 1 << 16)
        if not data:
            raise ConnectionResetError
        return data


def _is_pipe(name: str) -> bool:
    with suppress(OSError, ValueError):
        return name == STANDARD_INPUT or Path(name).is_fifo()
    return False


def _open_stream(name: str, baud: int) -> Any:
    if name == STANDARD_INPUT and os.isatty(0):
        raise EdgeError("Standard input is a terminal. Pipe the board's bytes in, or name a port.")
    try:
        if _is_pipe(name):
            return _Pipe(name)
        port = serial.serial_for_url(name, baud, timeout=_POLL)
    except (OSError, ValueError, TypeError) as error:
        cause = getattr(error.__context__ or error, "strerror", None)
        if _is_pipe(name):
            raise EdgeError(f"Cannot open {name}: {cause}. Check its permissions.") from error
        raise EdgeError(
            f"Cannot connect to {name}{f': {cause}' if cause else ''}. Check that a server "
            f"listens there, and that the form is {name.partition(':')[0]}://HOST:PORT."
        ) from error
    # A server that loses power closes nothing, and only asking shows that it has gone.
    port._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option in ("TCP_KEEPIDLE", "TCP_KEEPINTVL", "TCP_KEEPCNT"):
        if hasattr(socket, option):
            port._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), 3)
    return port


def _is_pseudo_terminal(path: str) -> bool:
    return path.startswith("/dev/pts/")


def _open(name: str, baud: int) -> serial.Serial:
    try:
        port = serial.Serial(name, baud, timeout=_POLL, write_timeout=0.5, exclusive=True)
    except (ValueError, OverflowError) as error:
        raise EdgeError(f"{name} cannot run at {baud} baud. Choose another --baud.") from error
    except (OSError, termios.error) as error:
        raise EdgeError(_why_not_open(name, getattr(error, "errno", None))) from error
    with suppress(ValueError, NotImplementedError):
        port.set_low_latency_mode(True)  # an FTDI chip else holds bytes back for 16 ms
    if not _is_pseudo_terminal(os.path.realpath(name)):  # there the flag would outlive us
        with suppress(OSError):
            fcntl.ioctl(port.fd, termios.TIOCEXCL)  # pyserial's lock binds only those who ask
    return port


def _why_not_open(name: str, code: Optional[int]) -> str:
    if code == errno.ENOENT:
        hints = listing.hidden_adapter_hints()
        advice = (
            hints[0] if hints else "Plug the board in, and find its name with 'ecg-edge ports'."
        )
        return f"There is no port {name}. {advice}"
    if code in (errno.EACCES, errno.EPERM):
        advice = "Run 'sudo usermod -aG dialout $USER', then log in again."
        return f"You have no permission to open {name}. {listing.console_hint(name) or advice}"
    if code in (errno.EBUSY, errno.EAGAIN):
        advice = "Close the program that holds it, such as a serial monitor."
        return f"{name} is busy. {listing.console_hint(name) or advice}"
    if not Path(name).is_char_device():
        return f"{name} is not a serial port or a FIFO. For a recording, use 'ecg-edge classify'."
    cause = os.strerror(code) if code else "it takes no serial settings"
    return f"{name} cannot be opened as a serial port: {cause}. Check its name and the cable."
