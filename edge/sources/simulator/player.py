"""A pseudo-terminal, seen from the board's end."""

import fcntl
import os
import select
import struct
import termios
import threading
import time
import tty
from contextlib import suppress
from typing import Any, Optional

import numpy as np

from edge.sources.boards.text import encode_text
from edge.sources.simulator.firmware import FIRMWARE

BURST = 0.02  # seconds between writes, about as USB delivers


def counts_from_millivolts(millivolts: np.ndarray) -> np.ndarray:
    """What an AD8232's converter would read, rails included."""
    return FIRMWARE["text"]().counts(millivolts)


class Player:
    """A pseudo-terminal at `port`. Open that first, then call `play` or `send`.

    Setting `stop` ends any wait for a reader that takes no more.
    """

    def __init__(self, stop: Optional[threading.Event] = None) -> None:
        self._board_end, host_end = os.openpty()
        tty.setraw(host_end)
        os.set_blocking(self._board_end, False)
        # In packet mode this end hears when the reader flushes, as it does on opening a port.
        fcntl.ioctl(self._board_end, termios.TIOCPKT, struct.pack("i", 1))
        self.port = os.ttyname(host_end)
        self._host_end: Optional[int] = host_end
        self._stop = stop or threading.Event()
        self._closing = threading.Event()
        self._writer = threading.Thread()

    @property
    def is_open(self) -> bool:
        """Whether any program has the port open. This one has, until `let_go`."""
        poll = select.poll()
        poll.register(self._board_end, select.POLLHUP)
        return not poll.poll(0)

    def let_go(self) -> None:
        """Leave the port to its readers, so that `is_open` shows when they come and go."""
        if self._host_end is not None:
            os.close(self._host_end)
            self._host_end = None

    def wait_for_reader(self, timeout: Optional[float] = None) -> bool:
        """Whether a program opened the port in time. It discards what was sent before that."""
        while select.select([self._board_end], [], [], timeout)[0]:
            packet = self._packet()
            if not packet:
                break
            if packet[0] & termios.TIOCPKT_FLUSHREAD:
                return True
        return False

    def play(self, counts: np.ndarray, samples_per_second: float) -> None:
        """Start to send `counts` in the background, as the `text` board."""
        self._writer = threading.Thread(
            target=self._send_paced, args=(counts, samples_per_second), daemon=True
        )
        self._writer.start()

    def send(self, data: bytes) -> None:
        """Send bytes now, waiting while the reader's buffer is full."""
        rest = memoryview(data)
        while rest and self.is_open and not (self._closing.is_set() or self._stop.is_set()):
            if select.select([], [self._board_end], [], BURST)[1]:
                with suppress(BlockingIOError):
                    rest = rest[os.write(self._board_end, rest) :]

    def receive(self) -> bytes:
        """What the reader has sent since the last call."""
        packets = iter(self._packet, b"")
        return b"".join(packet[1:] for packet in packets if packet[0] == termios.TIOCPKT_DATA)

    def unread(self) -> int:
        """How many bytes wait for the reader. Closing discards them."""
        peer = os.open(self.port, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        try:
            return struct.unpack("i", fcntl.ioctl(peer, termios.FIONREAD, bytes(4)))[0]
        finally:
            os.close(peer)

    def close(self) -> None:
        """Unplug the board."""
        if not self._closing.is_set():
            self._closing.set()
            if self._writer.is_alive():
                self._writer.join()
            os.close(self._board_end)
            self.let_go()

    def __enter__(self) -> "Player":
        return self

    def __exit__(self, *exception: Any) -> None:
        self.close()

    def _packet(self) -> bytes:
        try:
            return os.read(self._board_end, 4096)
        except OSError:  # there is nothing to read, or no reader
            return b""

    def _send_paced(self, counts: np.ndarray, samples_per_second: float) -> None:
        self.send(b"\r\n")  # a reader drops its first line
        began, sent = time.monotonic(), 0
        while sent < len(counts) and not self._closing.wait(BURST):
            # Counted from the start, so that late wake-ups do not add up.
            due = int(min((time.monotonic() - began) * samples_per_second, len(counts)))
            self.send(encode_text(counts[sent:due]))
            sent = due
