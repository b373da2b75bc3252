"""Play samples as a `text` board on a pseudo-terminal."""

import fcntl
import os
import select
import struct
import termios
import threading
import time
import tty
from typing import Any, Optional

import numpy as np

from edge.sources.boards.text import encode_text

_BURST = 0.02  # seconds between writes, about as USB delivers
_REST_COUNT = 512
_MILLIVOLTS_PER_COUNT = 2.93e-3  # an AD8232 on a 10-bit converter with a 3.3 V reference


def counts_from_millivolts(millivolts: np.ndarray) -> np.ndarray:
    """What an AD8232's converter would read, rails included."""
    return np.round(_REST_COUNT + millivolts / _MILLIVOLTS_PER_COUNT).clip(0, 1023)


class Player:
    """A pseudo-terminal at `port`. Open that first, then call `play`."""

    def __init__(self) -> None:
        self._board_end, self._host_end = os.openpty()
        tty.setraw(self._host_end)
        os.set_blocking(self._board_end, False)
        # In packet mode this end hears when the reader flushes, as it does on opening a port.
        fcntl.ioctl(self._board_end, termios.TIOCPKT, struct.pack("i", 1))
        self.port = os.ttyname(self._host_end)
        self._closing = threading.Event()
        self._writer = threading.Thread()

    def wait_for_reader(self, timeout: Optional[float] = None) -> bool:
        """Whether a program opened the port in time. It discards what was sent before that."""
        while select.select([self._board_end], [], [], timeout)[0]:
            if os.read(self._board_end, 4096)[0] & termios.TIOCPKT_FLUSHREAD:
                return True
        return False

    def play(self, counts: np.ndarray, samples_per_second: float) -> None:
        """Start to send `counts` in the background."""
        self._writer = threading.Thread(
            target=self._send_paced, args=(counts, samples_per_second), daemon=True
        )
        self._writer.start()

    def send(self, data: bytes) -> None:
        """Send bytes now, waiting while the reader's buffer is full."""
        while data and not self._closing.is_set():
            if select.select([], [self._board_end], [], _BURST)[1]:
                data = data[os.write(self._board_end, data) :]

    def close(self) -> None:
        """Unplug the board."""
        if not self._closing.is_set():
            self._closing.set()
            if self._writer.is_alive():
                self._writer.join()
            os.close(self._board_end)
            os.close(self._host_end)

    def __enter__(self) -> "Player":
        return self

    def __exit__(self, *exception: Any) -> None:
        self.close()

    def _send_paced(self, counts: np.ndarray, samples_per_second: float) -> None:
        self.send(b"\r\n")  # a reader drops its first line
        began, sent = time.monotonic(), 0
        while sent < len(counts) and not self._closing.wait(_BURST):
            # Counted from the start, so that late wake-ups do not add up.
            due = int(min((time.monotonic() - began) * samples_per_second, len(counts)))
            self.send(encode_text(counts[sent:due]))
            sent = due
