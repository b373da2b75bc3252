"""The interface of a source."""

from abc import ABC, abstractmethod
from contextlib import suppress
from datetime import datetime
from typing import Any, Dict, Iterator, Optional, Sequence, Tuple, TypeVar

from edge.dsp.rates import LOWEST_MODEL_RATE
from edge.events import Channel, SourceEvent, Status

AnySource = TypeVar("AnySource", bound="Source")


def slow_rate_warning(rate: float, t: float = 0.0) -> Iterator[Status]:
    """Yield a warning if `rate`, in Hz, is lower than any that the models were trained on."""
    if rate < LOWEST_MODEL_RATE:
        message = (
            f"{rate:g} Hz is slow: the models were trained on {LOWEST_MODEL_RATE} Hz and more, "
            "so results are less sure. Sample faster if you can."
        )
        yield Status(t, "rate", message)


def clock_of(time: Sequence[Any], date: Sequence[Any] = ()) -> Optional[datetime]:
    """From a header's hour, minute and second, and its day, month and year.

    A time with no valid date lies in the year 1. Midnight is what writers put for no time at all.
    """
    for day, month, year in filter(lambda each: len(each) == 3, (date, (1, 1, 1))):
        with suppress(ValueError, OverflowError):
            hour, minute, second = (int(float(each)) for each in time)
            moment = datetime(int(year), int(month), int(day), hour, minute, second)
            if moment.year < 3000:
                return moment if hour or minute or second else None
    return None


class Source(ABC):
    """Leads at a fixed rate. Missing signal comes as NaN, so time stays the sample count.

    The `values` of its `Samples` are float64, samples by leads, in the order of `channels`.
    """

    name: str  # the path or port, as the user gave it
    rate: float
    channels: Tuple[Channel, ...] = (Channel(),)
    leads_read: Optional[int] = None  # how many, if the last ones are only there to be recorded
    in_users_order = 0  # how many of the first leads the user has named
    live = False
    utc: Optional[str] = None  # of the first sample, for a live source
    clock: Optional[datetime] = None  # the same by a file's own clock: see `clock_of`
    seconds: Optional[float] = None  # the length, where it is known beforehand

    @abstractmethod
    def events(self) -> Iterator[SourceEvent]:
        """Yield the signal in pieces, and whatever happens to it, until it ends."""

    def final_statuses(self) -> Iterator[Status]:
        """Yield the statuses that are still due when the stream is stopped."""
        return iter(())

    def share_read(self) -> Optional[float]:
        """How much of a file has been read, from 0 to 1. A pipe or a port cannot tell."""
        return None

    def live_alarms(self) -> Dict[str, int]:
        """How often each alarm started while this was recorded, where that was kept."""
        return {}

    def close(self) -> None:  # noqa: B027 (a reader that opens its file per read holds nothing)
        """Release the file or port."""

    def __enter__(self: AnySource) -> AnySource:
        return self

    def __exit__(self, *exception: Any) -> None:
        self.close()
