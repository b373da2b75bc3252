"""Settle a board's sampling rate, and hold it against the host's clock."""

from typing import Iterator, Optional, Sequence

import numpy as np

from edge.dsp.rates import HIGHEST_RATE, LOWEST_RATE, checked_rate
from edge.errors import EdgeError
from edge.events import Status
from edge.sources.boards.base import Readings
from edge.sources.port.timing import RateMeter, Retimer, tidy_rate

# All in seconds.
SILENCE = 1.5  # longer than any delay of USB or Bluetooth
_CHOOSING = 1.5
_MEASURING = 2.0
_CHECKING = 5.0
_DRIFTING = 60.0
_GIVING_UP = 4.0  # an Arduino may leave some old lines, and then restart

_BITS_PER_BYTE = 10
_USUAL_LINE_BYTES = 5
_RATE_TOLERANCE = 0.03
_DRIFT_WORTH_TELLING = 0.001


class RateTracker:
    """The rate is the one `given`, else one of the board's `own`, else measured.

    Only a measured rate is ever corrected. Otherwise time is the sample count, however fast the
    samples come. `speed` says how many times faster than life they are known to be played.
    """

    def __init__(
        self, name: str, baud: int, given: Optional[float], own: Sequence[float], speed: float
    ) -> None:
        self.heard = -np.inf  # when the last samples came
        self._name = name
        self._wire_rate = baud / _BITS_PER_BYTE
        self._given = given
        self._own = own
        self._speed = speed
        self._is_measured = given is None and not own
        self._paced_by_wire = False
        self._rate = self._board_rate = self._told_rate = np.nan
        self._owes_measurement = given is None
        self._count = 0
        self._retimer = Retimer()
        self._sample_meter = RateMeter()
        self._line_meter = RateMeter()
        self._byte_meter = RateMeter()
        self._drift_meter = RateMeter(spacing=1.5)  # ten minutes of it

    def note(self, now: float, readings: Readings) -> None:
        """Feed the meters with samples that came at `now`."""
        if now - self.heard > SILENCE:
            self.restart()
        self.heard = now
        count = len(readings.values) + sum(lost for _, lost in readings.losses)
        self._count += count
        for meter in (self._sample_meter, self._line_meter, self._drift_meter):
            meter.add(now, count)
        if readings.wire_bytes is not None:
            self._byte_meter.add(now, int(readings.wire_bytes.sum()))
            if np.isnan(readings.values).any():  # a sketch prints `!` at another pace
                self._sample_meter.restart()
                self._drift_meter.restart()

    def restart(self) -> None:
        """Forget the past, after a break in the flow."""
        for meter in (self._sample_meter, self._line_meter, self._byte_meter, self._drift_meter):
            meter.restart()

    def settle(self, now: float) -> Optional[float]:
        """The stream's rate, or None if more samples must be noted first."""
        if self._given is not None:
            rate: Optional[float] = checked_rate(self._given)
        else:
            rate = self._choose(now) if self._own else self._measure(now)
        if rate is not None:
            self._rate = self._board_rate = self._told_rate = rate
        return rate

    def even(self, values: np.ndarray, wire_bytes: Optional[np.ndarray]) -> np.ndarray:
        """Put samples on the stream's grid."""
        if self._paced_by_wire and wire_bytes is not None:
            return self._retimer.push(values, wire_bytes / self._wire_rate * self._rate)
        if self._is_measured:
            return self._retimer.push(values, np.full(len(values), self._rate / self._board_rate))
        return values

    def check(self, t: float) -> Iterator[Status]:
        """Yield whatever is new about the rate."""
        if self._owes_measurement and self._is_measured:
            yield self._measurement(t, self._rate)
        measured = self._sample_meter.rate(_MEASURING if self._is_measured else _CHECKING)
        if measured is None or self._paced_by_wire:
            return
        measured /= self._speed
        if abs(measured / self._board_rate - 1) >= _RATE_TOLERANCE:
            yield self._disagreement(t, measured)
        elif self._owes_measurement:
            yield self._measurement(t, measured)
        elif self._board_rate == self._rate:
            yield from self._drift(t)

    def _choose(self, now: float) -> Optional[float]:
        usual = checked_rate(self._own[0])
        is_replay = self._count > 2 * _CHOOSING * max(self._own)
        if len(self._own) == 1 or is_replay or now - self.heard > _GIVING_UP:
            return usual
        measured = self._sample_meter.rate(_CHOOSING)
        if measured is None:
            return None
        error, nearest = min((abs(measured / rate - 1), rate) for rate in self._own)
        return checked_rate(nearest) if error < 2 * _RATE_TOLERANCE else usual

    def _measure(self, now: float) -> Optional[float]:
        byte_rate = self._byte_meter.rate(_MEASURING)
        if byte_rate is not None and abs(byte_rate / self._wire_rate - 1) < 0.02:
            # A sketch that prints as fast as it can is timed by its bytes, not by its lines.
            self._paced_by_wire = True
            return max(LOWEST_RATE, round(self._wire_rate / _USUAL_LINE_BYTES))
        # With the leads off, the pace of `!` lines has to do until there are samples to time.
        measured = self._sample_meter.rate(_MEASURING) or self._line_meter.rate(2 * _MEASURING)
        if measured is None:
            if now - self.heard > _GIVING_UP:
                raise EdgeError(
                    f"{self._name} stopped before its rate was measured. Give --rate HZ."
                )
            return None
        if not LOWEST_RATE <= tidy_rate(measured) <= HIGHEST_RATE:
            raise EdgeError(
                f"{self._name} sends {measured:,.0f} samples a second, outside {LOWEST_RATE} to "
                f"{HIGHEST_RATE:,}. Change the sketch's pace or, for a replay, give --rate HZ."
            )
        return tidy_rate(measured)

    def _measurement(self, t: float, rate: float) -> Status:
        self._owes_measurement = False
        return Status(t, "rate", f"Measured {rate:.0f} samples a second.", warning=False)

    def _disagreement(self, t: float, measured: float) -> Status:
        self._board_rate, self._owes_measurement = measured, False
        self._sample_meter.restart()
        if self._is_measured:
            advice = "and are timed so from now on."
        else:
            remedy = "correct or drop --rate" if self._given else "give the true --rate"
            advice = f"not {self._rate:g}. Unless this is a replay, {remedy}."
        return Status(t, "rate", f"Samples come at {measured:.0f} a second, {advice}")

    def _drift(self, t: float) -> Iterator[Status]:
        measured = self._drift_meter.rate(_DRIFTING)
        if measured is None:
            return
        measured /= self._speed
        if abs(measured / self._told_rate - 1) >= _DRIFT_WORTH_TELLING:
            self._told_rate, drift = measured, measured / self._rate - 1
            message = (
                f"The board's clock is {abs(drift):.2%} {'fast' if drift > 0 else 'slow'}: "
                f"it sends {measured:.1f} samples a second."
            )
            yield Status(t, "drift", message, warning=False)
