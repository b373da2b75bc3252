"""Put a simulated board on a pseudo-terminal, in real time."""

import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Optional

from edge.errors import EdgeError
from edge.sources.simulator.board import SimulatedBoard
from edge.sources.simulator.player import BURST, Player

# All in seconds.
_FLUSH = 1.0  # a serial program clears the port just after opening it, but `cat` never does
_LINGER = 1.0  # lets a reader finish with the last bytes before the port goes
_DRAIN = 10.0


class Playback:
    """The port is `link`, if given. Only such a port keeps its name through an unplugging."""

    def __init__(self, link: Optional[Path], stop: threading.Event) -> None:
        self._link = link
        self._stop = stop
        self._player: Optional[Player] = None
        player = self._plug()
        self.port = str(link or player.port)

    def play(self, board: SimulatedBoard) -> None:
        """Wait for a reader, and play until the signal ends or `stop` is set."""
        while self._player and not self._player.is_open and not self._stop.wait(BURST):
            pass
        if self._player:
            self._player.wait_for_reader(_FLUSH)
        while not board.ended and not self._stop.wait(BURST):
            data = board.exchange(time.monotonic(), self._player.receive() if self._player else b"")
            if board.plugged:
                (self._player or self._plug()).send(data)
            elif self._player:
                self._drain()
                self.close()
        self._drain()
        self._stop.wait(_LINGER)

    def close(self) -> None:
        """Unplug the board."""
        if self._player is None:
            return
        if self._link:
            # First, since the number that it points at will soon be another terminal's.
            with suppress(OSError):
                if os.path.realpath(self._link) == self._player.port:
                    self._link.unlink()
        self._player.close()
        self._player = None

    def _plug(self) -> Player:
        player = Player(self._stop)
        player.let_go()
        if self._link:
            try:
                self._link.symlink_to(player.port)
            except OSError as error:
                player.close()
                raise EdgeError(
                    f"Cannot make the link {self._link}: {error.strerror}. Choose another --link."
                ) from error
        self._player = player
        return player

    def _drain(self) -> None:
        deadline = time.monotonic() + _DRAIN
        while not self._stop.wait(BURST) and time.monotonic() < deadline:
            if not (self._player and self._player.is_open and self._player.unread()):
                return
