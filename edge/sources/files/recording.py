"""What the readers of all formats share: the rate, the notices and the count of samples."""

from abc import abstractmethod
from typing import Any, Dict, Iterable, Iterator, List, NamedTuple, Optional

import numpy as np

from edge.dsp.rates import HIGHEST_RATE, LOWEST_RATE, checked_rate
from edge.errors import EdgeError
from edge.events import GAP, Gap, Samples, SourceEvent, Status
from edge.sources.base import Source, slow_rate_warning

PIECE = 1 << 16  # samples in one event, at most
_SAME_RATE = 0.005  # a board's clock may be off by this share
SHORTEST_REPORTED_GAP = 0.05  # seconds: shorter ones are bridged, and told together at the end
_MOST_GAP_SECONDS = 86_400  # in all, beyond the length of the signal read so far
_LARGEST = 1e100  # beyond any voltage or time, yet safe to subtract and add up


class TrueRate(float):
    """A rate in Hz that overrules the file's own. A plain number gives way to it."""


class ReadOptions(NamedTuple):
    """What the user has said about a file."""

    rate: Optional[float] = None
    lead: Optional[str] = None
    decimal: Optional[str] = None  # the mark, "." or ","
    parsed: Optional[Dict[str, Any]] = None  # lets the leads of one file share one parsing of it


def same_rate(one: float, other: float) -> bool:
    """Whether two rates differ by no more than two clocks may."""
    return abs(one - other) <= _SAME_RATE * other


def finite(values: np.ndarray) -> np.ndarray:
    """The values as floats, with NaN for those that no instrument gives."""
    with np.errstate(all="ignore"):
        values = values.astype(float)
        return np.where(np.abs(values) < _LARGEST, values, np.nan)


class Recording(Source):
    """One lead of a file, in the file's own unit. It is read once, in pieces."""

    names_its_leads = True  # if not, its only channel answers to any name

    def __init__(self, name: str) -> None:
        self.name = name
        self._notices: List[Status] = []
        self._count = 0  # samples given so far
        self._filled = 0  # those of them that stand for jumps in time

    def events(self) -> Iterator[SourceEvent]:
        """Yield what was decided on opening the file, and then its signal."""
        yield from self._notices
        yield from self._read()

    def add_notices(self, notices: Iterable[Status]) -> None:
        """Have these given before the signal."""
        self._notices += notices

    def share_read(self) -> Optional[float]:
        """How much of the file has been read, from 0 to 1. A pipe cannot tell."""
        return (
            min((self._count - self._filled) / self.rate / self.seconds, 1)
            if self.seconds
            else None
        )

    @abstractmethod
    def _read(self) -> Iterator[SourceEvent]:
        """Yield the signal, by `_samples`, `_jump` and `_status`."""

    def _set_rate(self, stated: Optional[float], given: Optional[float]) -> None:
        """Choose between the file's rate and the user's, and say so if they differ."""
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

    def _announce_lead(self, lead: str) -> None:
        self._notices.append(Status(0.0, "lead", f"Reading {lead}.", warning=False))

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
            yield from self._samples(np.full(size, np.nan))

    def _status(self, code: str, message: str) -> Status:
        return Status(self._count / self.rate, code, message)

    def _cut_off(self, held: int, promised: int) -> Status:
        return self._status(
            "cut-off",
            f"The file is cut off: it holds {held / self.rate:.1f} s of the "
            f"{promised / self.rate:.1f} s that its header promises.",
        )
