"""Links with a scripted clock, so that no test of the port's rules waits for a real one."""

import time
from collections import deque
from contextlib import suppress

import numpy as np

from edge.events import Gap, Samples, Status
from edge.sources.boards.registry import BOARDS
from edge.sources.boards.text import encode_text
from edge.sources.port.link import Arrival, LinkLost
from edge.sources.port.search import PortOptions
from edge.sources.port.source import PortSource
from edge.sources.simulator.board import Faults, SimulatedBoard
from edge.sources.simulator.firmware import FIRMWARE


class ScriptEnded(Exception):
    pass


class ScriptedLink:
    """Plays (seconds later, bytes) steps, and then silence if `endless`. It notes what is sent."""

    name = "scripted"
    can_return = is_serial = has_baud = True
    closed = is_virtual = False

    def __init__(self, steps=(), baud=9600, endless=False):
        self.baud, self.stop_command, self.written = baud, b"", []
        self.now, self._epoch = 0.0, time.monotonic()
        self._steps, self._endless = iter(steps), endless

    def read(self, timeout):
        seconds, data = self._step(timeout)
        self.now += seconds
        return Arrival(self._epoch + self.now, data, self.baud)

    def write(self, data):
        if data:
            self.written.append((self.now, data))

    def set_baud(self, baud):
        self.baud = baud
        return True

    def _step(self, timeout):
        step = next(self._steps, (timeout, b"") if self._endless else None)
        if step is None:
            raise ScriptEnded
        return step


class TimedLink(ScriptedLink):
    """Plays (time, runs of bytes), ("baud", the board's rate) and ("await", the host's bytes).

    Without a baud rate any will do, as on native USB. The board's clock stops while it awaits.
    """

    def __init__(self, steps, endless=False):
        super().__init__((), endless=endless)
        self._timeline, self._board_baud, self._paused = deque(steps), None, 0.0

    def _step(self, timeout):
        while self._timeline:
            key, value = self._timeline[0]
            if key == "baud":
                self._board_baud = value
            elif key != "await":
                break
            elif value not in b"".join(data for _, data in self.written):
                self._paused += timeout
                return timeout, b""
            self._timeline.popleft()
        else:
            return super()._step(timeout)
        wait = max(key + self._paused - self.now, 0)
        if wait > timeout:
            return timeout, b""
        self._timeline.popleft()
        sent_at = self._board_baud or self.baud
        return wait, b"".join(through_uart(run, sent_at, self.baud) for run in value)


def text_link(baud, *parts):
    """Parts are (lines a second, counts). A rate of 0 fills the wire; None is a silent second."""
    steps = [(0, b"\n")]
    for rate, counts in parts:
        if counts is None:
            steps += [(1 / rate, b"")] * rate
            continue
        clump = max(rate // 40, 1) if rate else 4
        for start in range(0, len(counts), clump):
            some = counts[start : start + clump]
            lines = encode_text(some)
            steps.append((len(some) / rate if rate else len(lines) * 10 / baud, lines))
    return ScriptedLink(steps, baud)


class BoardLink(ScriptedLink):
    """A simulated board on a UART at `board_baud`, or on native USB, which has no baud rate.

    For `restart` seconds after the port opens, the board is deaf and mute.
    """

    def __init__(self, name, millivolts, board_baud=None, restart=0, speed=1, **faults):
        super().__init__()
        firmware = FIRMWARE[name] if isinstance(name, str) else name
        self.board = SimulatedBoard(firmware, [millivolts], rate_of(name), Faults(**faults), speed)
        self.first_byte, self.reopened = None, []
        self._board_baud, self._restart, self._awake = board_baud, restart, restart
        self._heard, self._connected = b"", True

    def write(self, data):
        super().write(data)
        if self.now >= self._awake:
            self._heard += through_uart(data, self.baud, self._board_baud or self.baud)

    def reopen(self):
        self.reopened.append(self.now)
        self._connected, self._awake = self.board.plugged, self.now + self._restart
        return self._connected

    def _step(self, timeout):
        if self.board.ended:
            raise ScriptEnded
        if self.now < self._restart:
            return 0.05, b""
        data, self._heard = self.board.exchange(self.now, self._heard), b""
        if self._connected and not self.board.plugged:
            self._connected = False
            raise LinkLost("scripted was disconnected.")
        if not self._connected or self.now < self._awake:
            return 0.05, b""
        if data and self.first_byte is None:
            self.first_byte = self.now
        return 0.05, through_uart(data, self._board_baud or self.baud, self.baud)


def rate_of(board):
    firmware = FIRMWARE[board] if isinstance(board, str) else board
    return firmware().rate or 250


def through_uart(data, sent_at, read_at):
    """What a receiver makes of the line: it waits for a falling edge, then samples eight bits."""
    if abs(sent_at / read_at - 1) < 0.04:
        return data
    line = "1" + "".join("0" + f"{byte:08b}"[::-1] + "1" for byte in data)
    bit, received, edge = sent_at / read_at, [], line.find("10") + 1
    while edge:
        places = (int(edge + (n + 1.5) * bit) for n in range(8))
        received.append(sum((line[p : p + 1] != "0") << n for n, p in enumerate(places)))
        edge = line.find("10", int(edge + 9.5 * bit)) + 1
    return bytes(received)


class Run:
    """All that a source yields until its link's script ends."""

    def __init__(self, link, board=None, **options):
        options.setdefault("most", 1)
        self.source = PortSource(link, PortOptions(BOARDS.get(board), **options))
        self.events = []
        with suppress(ScriptEnded):
            self.events.extend(self.source.events())
        self.events.extend(self.source.final_statuses())
        self.pieces = [event for event in self.events if isinstance(event, Samples)]
        self.leads = np.vstack([piece.values for piece in self.pieces])
        self.samples = self.leads[:, 0]
        self.gaps = [event for event in self.events if isinstance(event, Gap)]

    def told(self, code):
        return [e.message for e in self.events if isinstance(e, Status) and e.code == code]

    def withheld(self, cause):
        """The seconds, from 0, in which samples are missing for that cause."""
        times = [
            piece.t + np.flatnonzero(np.isnan(piece.values[:, 0])) / self.source.rate
            for piece in self.pieces
            if piece.missing == cause
        ]
        return sorted({int(t + 1e-9) for t in np.hstack([[], *times])})
