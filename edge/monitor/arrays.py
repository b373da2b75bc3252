"""A program's own iterable of sample arrays, as a live source."""

import queue
import threading
import time
from contextlib import closing, contextmanager, suppress
from typing import Any, Iterable, Iterator, List, Optional, Sequence, Union

import numpy as np

from edge.dsp.rates import checked_rate
from edge.errors import EdgeError, Stopped
from edge.events import Channel, Gap, Samples, SourceEvent, Status
from edge.leads import MOST_IN_A_STREAM
from edge.pipeline.classifier import as_samples
from edge.sources.base import Source, slow_rate_warning
from edge.sources.leads import MOST_LEADS
from edge.sources.port.rate import SILENCE
from edge.sources.port.source import utc_at

_POLL = 0.1  # seconds
_LONGEST_START = 60.0  # seconds, in which a Bluetooth device has long been found
_MOST_AHEAD = 1000  # arrays
_END = StopIteration()


class ArraySource(Source):
    """Iterates on a thread of its own, so that an iterable that stalls gives a gap.

    What the iterable raises ends the stream, and is kept as `error`.
    """

    name, live = "samples", True

    def __init__(
        self,
        arrays: Iterable[Any],
        stop: threading.Event,
        rate: float,
        channel: Sequence[int] = (),
        invert: bool = False,
        most: Optional[int] = MOST_LEADS,
    ) -> None:
        self.rate = checked_rate(rate)
        self.error: Optional[Exception] = None
        self._stop, self._closed = stop, threading.Event()
        self._named, self._most, self._sign = channel, most, -1.0 if invert else 1.0
        self._width = 0  # of the arrays
        self._arrivals: "queue.Queue[Union[np.ndarray, Exception]]" = queue.Queue(_MOST_AHEAD)
        self._first: List[np.ndarray] = []
        # The rows of one array would pass for short arrays of one lead.
        pieces = [arrays] if isinstance(arrays, np.ndarray) else arrays
        threading.Thread(target=self._read, args=(pieces,), name="samples", daemon=True).start()

    def wait_for_samples(self) -> None:
        """Return once the first array has come, which is t = 0."""
        deadline = time.monotonic() + _LONGEST_START
        while not self._first:
            values = self._next()
            if values is not None:
                self._first, self.utc = [values], utc_at(time.monotonic())
            elif time.monotonic() > deadline:
                raise EdgeError(f"The source gave no samples in {_LONGEST_START:g} s. Check it.")

    def events(self) -> Iterator[SourceEvent]:
        yield from slow_rate_warning(self.rate)
        count, is_silent, due, length = 0, False, 0.0, 0.0
        with suppress(Stopped):
            while True:
                values, now = self._first.pop() if self._first else self._next(), time.monotonic()
                if values is not None:
                    if is_silent:
                        yield Status(count / self.rate, "resumed", "Samples come again.", False)
                    # The next array may take as long to fill as this one.
                    is_silent, due, length = False, now, len(values) / self.rate
                elif is_silent or now > due + length + SILENCE:
                    if not is_silent:
                        yield Gap(count / self.rate, "The source has stopped giving samples.")
                    shape = (int((now - due) * self.rate), len(self.channels))
                    is_silent, values = True, np.full(shape, np.nan)
                    due += len(values) / self.rate
                if values is not None and len(values):
                    yield Samples(count / self.rate, values)
                    count += len(values)

    def close(self) -> None:
        """Take no further array."""
        self._closed.set()

    def _next(self) -> Optional[np.ndarray]:
        is_stopping = self._stop.is_set()
        try:
            arrival = self._arrivals.get(timeout=_POLL)
        except queue.Empty:
            if is_stopping:
                raise Stopped from None
            return None
        if isinstance(arrival, Exception):
            self.error = None if arrival is _END else arrival
            raise Stopped
        return arrival

    def _read(self, arrays: Iterable[Any]) -> None:
        try:
            for array in arrays:
                values = as_samples(array)
                if len(values):
                    self._put(self._leads_of(values.reshape(len(values), -1)))
                if self._stop.is_set() or self._closed.is_set():
                    break
            self._put(_END)
        except Exception as error:  # it is raised again on the program's thread
            self._put(error)

    def _put(self, arrival: Union[np.ndarray, Exception]) -> None:
        while not self._closed.is_set():
            with suppress(queue.Full):
                return self._arrivals.put(arrival, timeout=_POLL)
        return None

    def _leads_of(self, values: np.ndarray) -> np.ndarray:
        """A copy, since the program may fill the same array again."""
        if not self._width:
            self._choose_leads(values.shape[1])
        if values.shape[1] != self._width:
            raise EdgeError(
                f"The first array had {self._width} leads, and this has {values.shape[1]}. "
                "Give samples by leads, with NaN for a lead that is missing."
            )
        return values[:, self._columns] * self._sign

    def _choose_leads(self, width: int) -> None:
        """Every column is a lead, unless the program names some."""
        if max(self._named, default=0) > width:
            raise EdgeError(f"The arrays have {width} columns. Give a channel of at most that.")
        if not self._named and not 0 < width <= MOST_IN_A_STREAM:
            raise EdgeError(
                f"The arrays have {width} leads, not 1 to {MOST_IN_A_STREAM}. "
                "Give samples by leads."
            )
        numbers = self._named or range(1, width + 1)[: self._most]
        self._width, self._columns = width, [number - 1 for number in numbers]
        self.leads_read, self.in_users_order = len(self._named) or MOST_LEADS, len(numbers)
        if width > 1:
            self.channels = tuple(Channel(f"channel {number}") for number in numbers)


@contextmanager
def open_arrays(arrays: Iterable[Any], **options: Any) -> Iterator[List[ArraySource]]:
    """The source, once it has samples. What the iterable raised is raised at the end."""
    with closing(ArraySource(arrays, **options)) as source:
        try:
            source.wait_for_samples()
            yield [source]
        finally:
            if source.error is not None:
                raise source.error
