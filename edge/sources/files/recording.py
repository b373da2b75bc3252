"""What the readers of all formats share: leads, rate, notices and the count of samples."""

from abc import abstractmethod
from typing import BinaryIO, Iterable, Iterator, List, NamedTuple, Optional, Sequence, Tuple

import numpy as np

from edge.dsp.rates import HIGHEST_RATE, LOWEST_RATE, checked_rate
from edge.errors import EdgeError
from edge.events import GAP, Channel, Gap, Samples, SourceEvent, Status
from edge.sources.base import Source, slow_rate_warning
from edge.sources.lead_names import check_channel_count, is_other_unit, is_unknown_unit
from edge.sources.leads import LIVELY, NO_VOLTAGE, Choice, Inventory, Signal, choose_leads, listed

PIECE = 1 << 16  # samples in one event, at most
_SAME_RATE = 0.005  # a board's clock may be off by this share
SHORTEST_REPORTED_GAP = 0.05  # seconds: shorter ones are bridged, and told together at the end
_MOST_GAP_SECONDS = 86_400  # in all, beyond the length of the signal read so far
BAD_CHECKSUM = "A checksum in the file is wrong, so its samples may be damaged. Copy it again."
_LARGEST = 1e30  # beyond any voltage or time; instruments write 9.9e37 for an overload


class TrueRate(float):
    """A rate in Hz that overrules the file's own. A plain number gives way to it."""


class ReadOptions(NamedTuple):
    """What the user has said about a file."""

    rate: Optional[float] = None
    leads: Sequence[str] = ()
    decimal: Optional[str] = None  # the mark, "." or ","


def same_rate(one: float, other: float) -> bool:
    """Whether two rates differ by no more than two clocks may."""
    return abs(one - other) <= _SAME_RATE * other


def finite(values: np.ndarray) -> np.ndarray:
    """The values as floats, with NaN for those that no instrument gives."""
    with np.errstate(all="ignore"):
        values = np.array(values, float)
        values[~(np.abs(values) < _LARGEST)] = np.nan
    return values


def kind_by_unit(unit: Optional[str]) -> str:
    """What the unit alone says of a signal."""
    return NO_VOLTAGE if is_other_unit(unit) else LIVELY


class Recording(Source):
    """A file. It opens with all its `channels`, of which some are selected and then read once."""

    _signals: Sequence[Signal]
    _noun: str
    _may_be_parts = False
    file: Optional[BinaryIO] = None

    def __init__(self, name: str, options: ReadOptions) -> None:
        self.name, self._options = name, options
        self._selected: List[int] = []  # of the inventory's signals
        self._notices: List[Status] = []
        self._count = 0  # samples given so far
        self._filled = 0  # those of them that stand for jumps in time

    @property
    def inventory(self) -> Inventory:
        """All signals of the file."""
        return Inventory(
            self.name, self._signals, self._first_samples, self._noun, self._may_be_parts
        )

    def choose(self, most: Optional[int]) -> None:
        """Select the leads that the user has named, or the `most` best ones, and say which."""
        indices, reason, warning = self._choice(most)
        self.select(indices)
        self.in_users_order = len(indices) if self._options.leads else 0
        if warning:
            self._warn("lead", warning)
        if len(self.inventory.channels) > 1:
            first, *others = map(self.inventory.describe, indices)
            first += reason + "," * bool(reason and len(others) == 1)
            message = f"Reading {listed([first, *others])}."
            self._notices.append(Status(0.0, "lead", message, warning=False))

    def select(self, indices: Sequence[int]) -> None:
        """Read these of the inventory's signals. That settles the rate."""
        if len({self.inventory.signals[index].rate for index in indices}) > 1:
            raise EdgeError(f"The leads of {self.name} differ in rate. Read those of one rate.")
        self._selected = list(indices)
        self.channels = self._channels(indices)
        self._prepare()
        for unit in filter(is_unknown_unit, dict.fromkeys(each.unit for each in self.channels)):
            message = f"The unit {unit!r:.20} is not known, so the samples have no scale."
            self._warn("format", f"{message} If it is a voltage, correct it to uV, mV or V.")

    def close(self) -> None:
        if self.file is not None:
            self.file.close()

    def events(self) -> Iterator[SourceEvent]:
        """Yield what was decided on opening the file, and then its signal."""
        yield from self._notices
        try:
            yield from self._read()
        finally:
            self.close()

    def add_notices(self, notices: Iterable[Status]) -> None:
        """Have these given before the signal."""
        self._notices += notices

    def share_read(self) -> Optional[float]:
        return (
            min((self._count - self._filled) / self.rate / self.seconds, 1)
            if self.seconds
            else None
        )

    @abstractmethod
    def _read(self) -> Iterator[SourceEvent]:
        """Yield the signal, by `_samples`, `_jump` and `_status`."""

    @abstractmethod
    def _prepare(self) -> None:
        """Set the rate and the length of the selected leads."""

    @abstractmethod
    def _first_samples(self, indices: Sequence[int]) -> List[Tuple[np.ndarray, float]]:
        """Some seconds of each of these signals, with its rate."""

    def _choice(self, most: Optional[int]) -> Choice:
        return choose_leads(self.inventory, self._options.leads, most)

    def _offer(self, signals: Sequence[Signal], noun: str) -> None:
        self._signals, self._noun = signals, noun
        check_channel_count(len(self.inventory.channels), self.name)
        self.channels = self._channels(self.inventory.channels)

    def _channels(self, indices: Sequence[int]) -> Tuple[Channel, ...]:
        names = self.inventory.labels(indices)
        return tuple(Channel(name, self._signals[at].unit) for name, at in zip(names, indices))

    def _set_rate(self, stated: Optional[float]) -> None:
        """Choose between the file's rate and the user's, and say so if they differ."""
        given = self._options.rate
        # One --rate serves many files, so it gives way to a file that knows better.
        is_overruled = isinstance(given, TrueRate)
        rate = given if stated is None or is_overruled else stated
        if rate is None:
            raise EdgeError(
                f"{self.name} does not state its sampling rate. Give it with --rate HZ."
            )
        if rate is not given and not LOWEST_RATE <= rate <= HIGHEST_RATE:
            raise EdgeError(
                f"{self.name} is sampled at {rate:g} Hz, and the rate must be {LOWEST_RATE} to "
                f"{HIGHEST_RATE:,} Hz. Record it again within these, or if the file is wrong about "
                "its rate, give --true-rate HZ."
            )
        try:
            self.rate = checked_rate(rate)
        except EdgeError as error:
            raise EdgeError(f"{self.name}: {error}") from None
        self._notices += slow_rate_warning(self.rate)
        if given is None or stated is None or same_rate(given, stated):
            return
        if is_overruled:
            message = f"--true-rate {given:g} is used, not the file's own {stated:g} Hz."
            self._notices.append(Status(0.0, "rate", message, warning=False))
        else:
            message = f"The file's own rate of {rate:g} Hz is used, not --rate {given:g}."
            self._warn("rate", f"{message} To overrule the file, give --true-rate {given:g}.")

    def _warn(self, code: str, message: str) -> None:
        self._notices.append(Status(0.0, code, message))

    def _samples(self, values: np.ndarray, missing: str = GAP) -> Iterator[Samples]:
        for start in range(0, len(values), PIECE):
            piece = values[start : start + PIECE]
            self._count += len(piece)
            yield Samples((self._count - len(piece)) / self.rate, piece, missing)

    def _jump(self, seconds: float) -> Iterator[SourceEvent]:
        """Let the time pass that the file skips. One that cannot be believed becomes a second."""
        allowed = _MOST_GAP_SECONDS + (self._count - 2 * self._filled) / self.rate
        t = self._count / self.rate
        if not 0 <= seconds <= allowed:
            way = "back" if seconds < 0 else "ahead"
            yield Gap(t, f"Time jumps {way} by {abs(seconds):.6g} s. That is read as a gap of 1 s.")
            seconds = 1
        elif seconds >= SHORTEST_REPORTED_GAP:
            yield Gap(t, f"The recording has no samples for {seconds:.2f} s.")
        count = round(seconds * self.rate)
        for start in range(0, count, PIECE):
            size = min(PIECE, count - start)
            self._filled += size
            yield from self._samples(np.full((size, len(self.channels)), np.nan))

    def _status(self, code: str, message: str) -> Status:
        return Status(self._count / self.rate, code, message)

    def _cut_off(self, held: int, promised: int) -> Status:
        return self._status(
            "cut-off",
            f"The file is cut off: it holds {held / self.rate:.1f} s of the "
            f"{promised / self.rate:.1f} s that its header promises.",
        )
