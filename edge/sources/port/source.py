"""A `text` board on a serial port."""

import math
import time
from datetime import datetime, timezone
from typing import Iterator, List, Optional, Tuple

import numpy as np

from edge.dsp.rates import HIGHEST_RATE, LOWEST_RATE, checked_rate
from edge.errors import EdgeError
from edge.events import GAP, LEAD_OFF, Gap, Samples, SourceEvent, Status
from edge.sources.base import Source
from edge.sources.boards.text import Lines, TextDecoder
from edge.sources.port.link import Link
from edge.sources.port.timing import RateMeter, Retimer, tidy_rate

# All in seconds.
_PATIENCE = 5.0  # an Arduino restarts when its port opens, and is then mute for up to 2 s
_MEASURING = 2.0
_CHECKING = 5.0
_SILENCE = 1.5  # longer than any delay of USB or Bluetooth
_TICK = 0.1
_GARBAGE_REPORTS = 10.0

_LINES_TO_TRUST = 16
_BITS_PER_BYTE = 10
_USUAL_LINE_BYTES = 5
_RATE_TOLERANCE = 0.03
_CLOCK_IS_SET = 1_700_000_000  # a board with no clock battery boots into the past


class PortSource(Source):
    """Waits for the board on `link`, and measures its rate unless that is given.

    `speed` says how many times faster than life the signal is known to be played.
    """

    live = True

    def __init__(self, link: Link, rate: Optional[float] = None, speed: float = 1.0) -> None:
        self.name = link.name
        self._link = link
        self._speed = speed
        self._decoder = TextDecoder()
        self._retimer = Retimer()
        self._sample_meter = RateMeter()
        self._line_meter = RateMeter()
        self._byte_meter = RateMeter()
        self._count = 0
        self._bytes_seen = 0
        self._garbage_reported = 0
        self._backlog: List[Lines] = []
        self._heard = time.monotonic()
        self._rate_given = rate is not None
        self._paced_by_wire = False
        self._await_board()
        self.rate = checked_rate(rate) if rate is not None else self._measure_rate()
        self._board_rate = self.rate

    def events(self) -> Iterator[SourceEvent]:
        """Yield the signal for ever. Silence becomes gaps, so that time moves on."""
        if not self._rate_given:
            yield Status(0.0, "rate", f"Measured {self.rate:g} samples a second.", warning=False)
        while self._backlog:
            yield from self._samples(self._backlog.pop(0))
        accounted_until = self._heard
        next_check = next_report = 0.0
        while True:
            now, lines = self._listen()
            if len(lines.values):
                accounted_until = now
                yield from self._samples(lines)
            elif now - self._heard > _SILENCE:
                if accounted_until == self._heard:
                    yield Gap(self._t, f"{self.name} has stopped sending samples. Check the board.")
                missed = math.ceil((now - accounted_until) * self.rate)
                accounted_until += missed / self.rate
                yield self._advance(np.full(max(missed, 0), np.nan), GAP)
            if now >= next_check:
                next_check = now + 1
                yield from self._check_rate()
            if self._decoder.garbage > self._garbage_reported and now >= next_report:
                next_report = now + _GARBAGE_REPORTS
                yield from self.last_words()

    def last_words(self) -> Iterator[Status]:
        """Yield the count of skipped lines, if it has grown since it was last told."""
        if self._decoder.garbage > self._garbage_reported:
            self._garbage_reported = self._decoder.garbage
            message = f"Lines skipped as not samples: {self._decoder.garbage}."
            yield Status(self._t, "garbage", message)

    def close(self) -> None:
        """Release the port."""
        self._link.close()

    @property
    def _t(self) -> float:
        return self._count / self.rate

    def _listen(self) -> Tuple[float, Lines]:
        """The next lines, perhaps none, and when they came. It feeds the meters."""
        now, data = self._link.read(_TICK) or (time.monotonic(), b"")
        lines = self._decoder.feed(data)
        self._bytes_seen += len(data)
        if len(lines.values):
            if now - self._heard > _SILENCE:
                for meter in (self._sample_meter, self._line_meter, self._byte_meter):
                    meter.restart()
            self._heard = now
            self._byte_meter.add(now, int(lines.wire_bytes.sum()))
            self._line_meter.add(now, len(lines.values))
            self._sample_meter.add(now, len(lines.values))
            if np.isnan(lines.values).any():  # a sketch prints `!` at another pace
                self._sample_meter.restart()
        return now, lines

    def _await_board(self) -> None:
        deadline = time.monotonic() + _PATIENCE
        count = 0
        while count < _LINES_TO_TRUST:
            now, lines = self._listen()
            if len(lines.values):
                self.utc = self.utc if count else _utc_at(now)
                self._backlog.append(lines)
                count += len(lines.values)
            if now > deadline and count < _LINES_TO_TRUST:
                raise EdgeError(self._why_no_samples(count))

    def _why_no_samples(self, count: int) -> str:
        if not self._bytes_seen:
            return (
                f"{self.name} is open but silent: no byte came in {_PATIENCE:g} s. "
                "Check that the board has power and runs its sketch."
            )
        if count > self._decoder.garbage:
            return (
                f"{self.name} sent only {count} samples in {_PATIENCE:g} s. "
                f"Make the sketch send at least {LOWEST_RATE} a second."
            )
        return (
            f"{self.name} sends bytes, but not one number a line, at {self._link.baud} baud. "
            "Set --baud to the rate in the sketch's Serial.begin()."
        )

    def _measure_rate(self) -> float:
        wire_rate = self._link.baud / _BITS_PER_BYTE
        while True:
            now, lines = self._listen()
            self._backlog.append(lines)
            byte_rate = self._byte_meter.rate(_MEASURING)
            if byte_rate is not None and abs(byte_rate / wire_rate - 1) < 0.02:
                # A sketch that prints as fast as it can is timed by its bytes, not by its lines.
                self._paced_by_wire = True
                return max(LOWEST_RATE, round(wire_rate / _USUAL_LINE_BYTES))
            # With the leads off, the pace of `!` lines has to do until there are samples to time.
            measured = self._sample_meter.rate(_MEASURING) or self._line_meter.rate(2 * _MEASURING)
            if measured is not None:
                break
            if now - self._heard > _SILENCE:
                raise EdgeError(
                    f"{self.name} stopped before its rate was measured. Give --rate HZ."
                )
        if not LOWEST_RATE <= tidy_rate(measured) <= HIGHEST_RATE:
            raise EdgeError(
                f"{self.name} sends {measured:,.0f} samples a second, outside {LOWEST_RATE} to "
                f"{HIGHEST_RATE:,}. Change the sketch's pace or, for a replay, give --rate HZ."
            )
        return tidy_rate(measured)

    def _check_rate(self) -> Iterator[Status]:
        measured = self._sample_meter.rate(_CHECKING if self._rate_given else _MEASURING)
        if measured is None or self._paced_by_wire:
            return
        measured /= self._speed
        if abs(measured / self._board_rate - 1) < _RATE_TOLERANCE:
            return
        self._board_rate = measured
        self._sample_meter.restart()
        if self._rate_given:
            advice = f"not {self.rate:g}. Unless this is a replay, correct or drop --rate."
        else:
            advice = "and are timed so from now on."
        yield Status(self._t, "rate", f"Samples come at {measured:.0f} a second, {advice}")

    def _samples(self, lines: Lines) -> Iterator[Samples]:
        values = lines.values
        if self._paced_by_wire:
            seconds = lines.wire_bytes * _BITS_PER_BYTE / self._link.baud
            values = self._retimer.push(values, seconds * self.rate)
        elif not self._rate_given:
            values = self._retimer.push(values, np.full(len(values), self.rate / self._board_rate))
        if len(values):
            yield self._advance(values, LEAD_OFF)

    def _advance(self, values: np.ndarray, missing: str) -> Samples:
        samples = Samples(self._t, values, missing)
        self._count += len(values)
        return samples


def _utc_at(monotonic: float) -> Optional[str]:
    moment = time.time() - (time.monotonic() - monotonic)
    if moment < _CLOCK_IS_SET:
        return None
    return datetime.fromtimestamp(moment, timezone.utc).isoformat(timespec="milliseconds")
