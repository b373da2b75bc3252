"""What the rest of the program knows about a board."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Optional, Pattern, Sequence, Tuple

import numpy as np


class Readings(NamedTuple):
    """Converter counts. `values` are those of the first lead, where NaN is lead-off."""

    values: np.ndarray
    losses: Sequence[Tuple[int, int]] = ()  # (index, count): so many were lost before that value
    wire_bytes: Optional[np.ndarray] = None  # of each value, where the wire may set the pace
    rows: Sequence[Sequence[float]] = ()  # for each value the counts of all channels, if it has any


class Command(NamedTuple):
    """Bytes for the board. The next command follows `reply`, or `wait` seconds at the latest."""

    data: bytes
    wait: float
    reply: Optional[bytes] = None


class Decoder(ABC):
    """A board's facts, and a state machine over its bytes.

    The facts may be corrected on the instance, as the board tells more about itself.
    """

    name: str
    bauds: Sequence[int] = (115200,)
    rates: Sequence[float] = ()  # the usual one, then those of other firmware. None: measure it.
    channels = 1
    usual_channel = 1
    channel_names: Sequence[str] = ()  # if the board says what its channels hold
    further_channels: Sequence[int] = ()  # from 1: those that the user has named after the first
    rails: Optional[Tuple[float, float]] = None  # the counts at which the signal clips
    millivolts_per_count: Optional[float] = None  # with zero half-way between the rails
    senses_contact = False  # whether it reports lead-off
    is_easily_imitated = False  # whether text at a wrong baud rate can pass for its frames

    # For a board that is silent until asked.
    probe: Sequence[Command] = ()
    greeting: Optional[Pattern[bytes]] = None
    stop = b""

    damage_message = "Damaged or missing stretches of frames: {damaged}. Samples lost: {lost}."

    def __init__(self, channel: Optional[int] = None) -> None:
        self.wanted_channel = channel
        self.accepted = 0  # bytes that were part of a good frame
        self.damaged = 0  # places where the stream was broken
        self.routine = 0  # those of them that need no warning, such as a status line that recurs

    @property
    def channel(self) -> int:
        """The first lead's channel, from 0. It always exists, so that any board can be tried."""
        return min(self.wanted_channel or self.usual_channel, self.channels) - 1

    def greet(self, reply: bytes) -> Sequence[Command]:
        """Learn from the answer to `probe`, and return the commands that start the stream."""
        return ()

    @abstractmethod
    def feed(self, data: bytes) -> Readings:
        """Decode what `data` completes. How the stream is cut must change nothing."""


def signed_rails(bits: int) -> Tuple[float, float]:
    """The rails of a two's complement converter."""
    return -(1 << bits - 1), (1 << bits - 1) - 1
