"""Settle a board's sampling rate, and check it against the host's clock."""

from collections import deque
from typing import Deque, Iterator, List, Optional, Sequence, Tuple

import numpy as np

from edge.dsp.rates import HIGHEST_RATE, LOWEST_MODEL_RATE, LOWEST_RATE, checked_rate
from edge.errors import EdgeError
from edge.events import Status
from edge.sources.boards.base import Readings
from edge.sources.port.timing import Retimer

# All in seconds.
SILENCE = 1.5  # longer than any delay of USB or Bluetooth
_TO_CHOOSE = 1.5  # between a board's own rates
_TO_MEASURE = 2.0
_TO_CHECK = 5.0
_TO_FIND_CLOCK_ERROR = 60.0
_TO_REFINE = 10.0  # a measured rate
_PROMPT = 0.025
_TO_GIVE_UP = 4.0  # an Arduino may leave some old lines, and then restart

_BITS_PER_BYTE = 10
_USUAL_LINE_BYTES = 5
_RATE_TOLERANCE, _REFINED_TOLERANCE = 0.03, 0.012
_LEAST_CLOCK_ERROR = 0.001  # that is reported
_USUAL_RATES = (100, 125, 128, 200, 250, 256, 300, 360, 400, 500, 512, 1000, 1024, 2000)
_RATE_WITHOUT_SAMPLES = 500.0
_METER_POINTS = 400


class RateMeter:
    """Things a second, from when they arrive.

    USB delivers in clumps, so it fits a line. A busy host makes them late but never early, so the
    line is fitted to those that came most promptly.
    """

    def __init__(self, spacing: float = 0.05) -> None:
        self._spacing = spacing  # seconds between the points that are kept
        self._points: Deque[Tuple[float, int]] = deque(maxlen=_METER_POINTS)
        self._total = 0

    def add(self, time: float, count: int) -> None:
        """Note that `count` more arrived at `time`."""
        self._total += count
        if not self._points or time - self._points[-1][0] >= self._spacing:
            self._points.append((time, self._total))

    def restart(self) -> None:
        """Forget the past, after a break in the flow."""
        self._points.clear()

    @property
    def seconds(self) -> float:
        """How long the unbroken flow has lasted, as far as it is kept."""
        return self._points[-1][0] - self._points[0][0] if self._points else 0.0

    def rate(self, over_at_least: float) -> Optional[float]:
        """The rate, or None until the unbroken flow has lasted that many seconds."""
        if len(self._points) < 3 or self.seconds < over_at_least:
            return None
        # The first point is left out: it may be old bytes that had waited in a buffer.
        times, totals = np.array(self._points)[1:].T
        prompt = _lateness(times, totals) <= _PROMPT
        times, totals = times[prompt] - times[prompt].mean(), totals[prompt]
        return float(times @ totals / (times @ times))


def _lateness(times: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Seconds behind the line that no point is ahead of: the middle edge of their convex hull."""
    hull: List[Tuple[float, float]] = []
    for time, total in zip(times.tolist(), totals.tolist()):
        while len(hull) > 1:
            (t0, n0), (t1, n1) = hull[-2:]
            if (n1 - n0) * (time - t0) > (total - n0) * (t1 - t0):
                break
            hull.pop()
        hull.append((time, total))
    middle = (times[0] + times[-1]) / 2
    (t0, n0), (t1, n1) = next(edge for edge in zip(hull, hull[1:]) if edge[1][0] >= middle)
    return times - t0 - (totals - n0) * (t1 - t0) / (n1 - n0)


def tidy_rate(measured: float) -> float:
    """The usual rate that a measurement is within 1% of, or else the nearest whole number."""
    nearest = min(_USUAL_RATES, key=lambda rate: abs(rate - measured))
    return float(nearest if abs(measured / nearest - 1) < 0.01 else round(measured))


def too_slow(name: str, rate: float, fills_wire: bool = False) -> EdgeError:
    """The error for a board that sends `rate` samples a second."""
    remedy = "Raise the sketch's baud rate" if fills_wire else "Shorten the sketch's delay"
    return EdgeError(
        f"{name} sends {rate:.2g} samples a second, and an ECG needs at least {LOWEST_RATE}. "
        f"{remedy} or, for a replay, give --rate HZ."
    )


class RateTracker:
    """The stream's rate is the one `given`, else one of the board's `own`, else measured.

    Only a measured rate is ever corrected. Otherwise time is the sample count, however fast the
    samples come. `speed` says how many times faster than life they are known to be played.
    """

    def __init__(
        self, name: str, baud: int, given: Optional[float], own: Sequence[float], speed: float
    ) -> None:
        self.heard = -np.inf  # when the last samples came
        self.board_rate = np.nan  # samples a second, before they are put on the stream's grid
        self._name = name
        self._wire_rate = baud / _BITS_PER_BYTE
        self._given = given
        self._own = own
        self._speed = speed
        self._is_measured = given is None and not own
        # False for a replay at another speed, and None until that can be told.
        self.is_real_time: Optional[bool] = self._is_measured or None
        self._is_provisional = self._fills_wire = False
        self._rate = self._reported_rate = np.nan
        self._must_report = given is None
        self._has_warned_of_slowness = False
        self._count = 0
        self._first_lead_off = np.inf
        self._was_sampling = False
        self._sampling_time = 0.0  # seconds, without those of lead-off
        self._retimer = Retimer()
        self._sample_meter = RateMeter()
        self._byte_meter = RateMeter()
        self._lead_off_meter = RateMeter()
        self._clock_meter = RateMeter(spacing=1.5)  # ten minutes of it

    def note(self, now: float, readings: Readings, has_lead_off: bool) -> None:
        """Feed the meters with samples that came at `now`."""
        if now - self.heard > SILENCE:
            self.restart()
        elapsed, self.heard = now - self.heard, now
        count = len(readings.values) + sum(lost for _, lost in readings.losses)
        self._count += count
        wire_bytes = readings.wire_bytes
        # A sketch's loop runs at another pace while a lead is off.
        is_sampling = wire_bytes is None or not has_lead_off
        if not is_sampling:
            self._first_lead_off = min(self._first_lead_off, now)
            self._lead_off_meter.add(now, count)
            self._clock_meter.restart()
        elif self._was_sampling:
            self._sampling_time += elapsed
            self._sample_meter.add(self._sampling_time, count)
            self._clock_meter.add(now, count)
            if wire_bytes is not None:
                self._byte_meter.add(self._sampling_time, int(wire_bytes.sum()))
        self._was_sampling = is_sampling

    def restart(self) -> None:
        """Forget the past, after a break in the flow."""
        self._was_sampling = False
        for meter in (self._sample_meter, self._byte_meter, self._clock_meter):
            meter.restart()

    def settle(self, now: float, patience: Optional[float] = None) -> Optional[float]:
        """The stream's rate, or None if more samples must be noted first.

        `patience` is the seconds of silence to bear, where the board is known to be starting.
        """
        if self._given is not None:
            rate: Optional[float] = checked_rate(self._given)
        elif self._own:
            rate = self._choose(now)
        else:
            rate = self._first_rate(now, patience or _TO_GIVE_UP)
        if rate is not None:
            self._rate = self._reported_rate = rate
            if not self._fills_wire:
                self.board_rate = rate
        return rate

    def can_time_samples(self) -> bool:
        """False from a start with the leads off until the first samples have been measured."""
        if self._is_provisional and self._measure() is not None:
            self._is_provisional = False
        return not self._is_provisional

    def on_grid(self, values: np.ndarray, wire_bytes: Optional[np.ndarray]) -> np.ndarray:
        """Put samples on the stream's grid."""
        if self._fills_wire and wire_bytes is not None:
            return self._retimer.push(values, wire_bytes / self._wire_rate * self._rate)
        if self._is_measured:
            return self._retimer.push(values, np.full(len(values), self._rate / self.board_rate))
        return values

    def check(self, t: float) -> Iterator[Status]:
        """Yield whatever is new about the rate."""
        if self._is_provisional:
            return
        if self._must_report and self._is_measured:
            yield self._measurement(t, self.board_rate)
        if round(self.board_rate) < LOWEST_MODEL_RATE and not self._has_warned_of_slowness:
            self._has_warned_of_slowness = True
            message = (
                f"At {self.board_rate:.0f} samples a second, beats are timed coarsely and narrow "
                f"waves lose height. Send {LOWEST_MODEL_RATE} or more if the board can."
            )
            yield Status(t, "rate", message)
        yield from self._compare(t)

    def _compare(self, t: float) -> Iterator[Status]:
        measured = self._sample_meter.rate(_TO_MEASURE)
        if measured is None:
            return
        self.is_real_time = self._is_measured or abs(measured / self._rate - 1) < 0.1
        if self._fills_wire and self._is_wire_full(_RATE_TOLERANCE) is not False:
            return
        self._fills_wire = False
        if not self._is_measured and self._sample_meter.seconds < _TO_CHECK:
            return
        measured /= self._speed
        is_refined = self._is_measured and self._sample_meter.seconds >= _TO_REFINE
        tolerance = _REFINED_TOLERANCE if is_refined else _RATE_TOLERANCE
        if abs(measured / self.board_rate - 1) >= tolerance:
            yield self._disagreement(t, measured)
        elif self._must_report:
            yield self._measurement(t, measured)
        elif self.board_rate == self._rate:
            yield from self._clock_error(t)

    def _choose(self, now: float) -> Optional[float]:
        usual = checked_rate(self._own[0])
        is_replay = self._count > 2 * _TO_CHOOSE * max(self._own)
        if len(self._own) == 1 or is_replay or now - self.heard > _TO_GIVE_UP:
            return usual
        measured = self._sample_meter.rate(_TO_CHOOSE)
        if measured is None:
            return None
        error, nearest = min((abs(measured / rate - 1), rate) for rate in self._own)
        return checked_rate(nearest) if error < 2 * _RATE_TOLERANCE else usual

    def _first_rate(self, now: float, patience: float) -> Optional[float]:
        rate = self._measure()
        if rate is not None:
            return rate
        if now - self._first_lead_off > _TO_GIVE_UP:
            # The user must hear of the lead-off. Lines at a likely pace show the loop's rate.
            self._is_provisional = True
            rate = tidy_rate(self._lead_off_meter.rate(_TO_MEASURE) or 1)
            return rate if LOWEST_MODEL_RATE <= rate <= 1000 else _RATE_WITHOUT_SAMPLES
        if now - self.heard > patience:
            raise EdgeError(f"{self._name} stopped before its rate was measured. Give --rate HZ.")
        return None

    def _measure(self) -> Optional[float]:
        """Find `board_rate`, and return the grid that suits it."""
        measured = self._sample_meter.rate(_TO_MEASURE)
        if measured is None:
            return None
        # A sketch that prints as fast as it can is timed by its bytes, not by its lines.
        self._fills_wire = bool(self._is_wire_full(0.02))
        self.board_rate = rate = tidy_rate(measured)
        if rate < LOWEST_RATE:
            raise too_slow(self._name, measured, self._fills_wire)
        if rate > HIGHEST_RATE:
            raise EdgeError(
                f"{self._name} sends {measured:,.0f} samples a second, which is over "
                f"{HIGHEST_RATE:,}. Slow the sketch down or, for a replay, give --rate HZ."
            )
        bare_numbers = float(round(self._wire_rate / _USUAL_LINE_BYTES))
        is_bare = self._fills_wire and abs(rate / bare_numbers - 1) < 0.3
        return max(bare_numbers, LOWEST_RATE) if is_bare else rate

    def _is_wire_full(self, tolerance: float) -> Optional[bool]:
        byte_rate = self._byte_meter.rate(_TO_MEASURE)
        return None if byte_rate is None else abs(byte_rate / self._wire_rate - 1) < tolerance

    def _measurement(self, t: float, rate: float) -> Status:
        self._must_report = False
        return Status(t, "rate", f"Measured {rate:.0f} samples a second.", warning=False)

    def _disagreement(self, t: float, measured: float) -> Status:
        self.board_rate, self._must_report = measured, False
        self._sample_meter.restart()
        if self._is_measured:
            advice = "and are timed so from now on."
        else:
            self._has_warned_of_slowness = True  # a slow replay is no slow board
            remedy = "correct or drop --rate" if self._given else "give the true --rate"
            advice = f"not {self._rate:g}. Unless this is a replay, {remedy}."
        return Status(t, "rate", f"Samples come at {measured:.0f} a second, {advice}")

    def _clock_error(self, t: float) -> Iterator[Status]:
        measured = self._clock_meter.rate(_TO_FIND_CLOCK_ERROR)
        if measured is None:
            return
        measured /= self._speed
        if abs(measured / self._reported_rate - 1) >= _LEAST_CLOCK_ERROR:
            self._reported_rate, error = measured, measured / self._rate - 1
            message = (
                f"The board's clock is {abs(error):.2%} {'fast' if error > 0 else 'slow'}: "
                f"it sends {measured:.1f} samples a second."
            )
            yield Status(t, "drift", message, warning=False)  # the code is a released one
