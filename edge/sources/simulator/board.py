"""A simulated board with its faults. It has neither a clock nor a port: it is told the time."""

from typing import Iterable, NamedTuple, Optional, Tuple, Type

import numpy as np

from edge.sources.simulator.firmware import Firmware

Span = Optional[Tuple[float, float]]  # start and length, in seconds of the signal

_LONGEST_STEP = 2.0  # seconds of signal, which bounds the memory of a fast replay


class Faults(NamedTuple):
    """What goes wrong between the heart and the host."""

    lose: float = 0.0  # the chance of each byte
    flip: float = 0.0  # the chance of each byte that one of its bits turns
    burst: float = 0.0  # seconds for which bytes are held back, to come in one clump
    clock_error: float = 0.0  # the share by which the board's clock is fast
    silence: Span = None
    unplug: Span = None
    seed: int = 0


def damaged(data: bytes, faults: Faults, random: np.random.RandomState) -> bytes:
    """`data` with bytes flipped and lost."""
    if not faults.lose and not faults.flip:
        return data
    wire = np.frombuffer(data, np.uint8)
    # Three draws a byte, so that where the stream is cut does not change what is hit.
    lose, flip, bit = random.random_sample((len(wire), 3)).T
    wire = wire ^ ((flip < faults.flip) << (bit * 8).astype(int)).astype(np.uint8)
    return wire[lose >= faults.lose].tobytes()


class SimulatedBoard:
    """Plays `signal`, in millivolts at `rate`, from the moment that its firmware first streams.

    From then on the heart does not wait: what it does while the board is stopped is not sent.
    """

    def __init__(
        self,
        firmware: Type[Firmware],
        signal: Iterable[np.ndarray],
        rate: float,
        faults: Faults,
        speed: float = 1.0,
    ) -> None:
        self.ended = False
        self.plugged = True
        self._firmware = firmware()
        self._signal = iter(signal)
        self._rate = rate
        self._faults = faults
        self._speed = speed * (1 + faults.clock_error)
        self._random = np.random.RandomState(faults.seed)
        self._unplayed = np.empty(0)
        self._played = 0
        self._began: Optional[float] = None
        self._held = self._firmware.banner
        self._next_burst = -np.inf

    def exchange(self, now: float, heard: bytes) -> bytes:
        """Take the host's bytes, and return all that the board sends up to `now`."""
        t = self._played / self._rate
        if self.plugged == _within(self._faults.unplug, t):
            self.plugged = not self.plugged
            self._firmware = type(self._firmware)()
            self._held = self._firmware.banner if self.plugged else b""
        reply = self._firmware.answer(heard) if self.plugged else b""
        if self._began is None and self._firmware.streaming:
            self._began = now
        millivolts = self._due(now)
        if not self.plugged:
            return b""
        frames = b""
        if self._firmware.streaming:
            frames = self._firmware.encode(self._firmware.counts(millivolts))
        if not _within(self._faults.silence, t):
            self._held += reply + damaged(frames, self._faults, self._random)
        if now < self._next_burst and not self.ended:
            return b""
        sent, self._held, self._next_burst = self._held, b"", now + self._faults.burst
        return sent

    def _due(self, now: float) -> np.ndarray:
        if self._began is None:
            return np.empty(0)
        # Counted from the start, so that late wake-ups do not add up.
        due = min((now - self._began) * self._speed * self._rate, self._next_stop())
        count = int(due) - self._played
        while len(self._unplayed) < count and not self.ended:
            piece = next(self._signal, None)
            self.ended = piece is None
            if piece is not None:
                self._unplayed = np.concatenate((self._unplayed, piece))
        taken, self._unplayed = self._unplayed[:count], self._unplayed[count:]
        self._played += len(taken)
        return taken

    def _next_stop(self) -> float:
        """No step goes past the edge of a fault, so that each begins and ends on its sample."""
        spans = filter(None, (self._faults.silence, self._faults.unplug))
        edges = [np.ceil(edge * self._rate) for at, length in spans for edge in (at, at + length)]
        longest = self._played + _LONGEST_STEP * self._rate
        return min([longest, *(edge for edge in edges if edge > self._played)])


def _within(span: Span, t: float) -> bool:
    return span is not None and span[0] <= t < span[0] + span[1]
