"""Measure how a column of time stamps or a sample counter advances."""

import math
import re
from typing import NamedTuple, Optional

import numpy as np

from edge.dsp.rates import HIGHEST_RATE, LOWEST_RATE
from edge.sources.files.recording import same_rate

_UNITS = (  # in seconds
    (1e-9, r"ns|nanos\w*"),
    (1e-6, r"[u\u03bc]s|usec|mi[ck]ros\w*"),
    (1e-3, r"ms|msecs?|mill?is\w*"),
    (1.0, r"s|secs?|se[ckg][ou]nd\w*"),
    (60.0, r"min|minutes"),
)
# Above this, a column with no unit is as likely a slow log in the next larger unit.
HIGHEST_UNSTATED_RATE = 4000
_FEWEST_BURSTS = 5


class Spacing(NamedTuple):
    """How stamps advance, in their own unit."""

    step: float  # from one row to the next
    tolerance: float  # how far a step may be off without being a jump
    error: float = 0.0  # of `step`, as a share of it
    bursts: bool = False  # rows are stamped in groups, as they arrive or by a coarse clock
    period: float = 0.0  # where a counter starts again

    def rate(self, unit: float) -> float:
        """The roundest rate that the stamps allow, if one of their units is `unit` seconds."""
        rate = 1 / (self.step * unit)
        candidates = (round(rate, digits) for digits in range(6))
        return next((each for each in candidates if abs(each - rate) <= self.error * rate), rate)

    def only_unit(self, rate: Optional[float]) -> Optional[float]:
        """The one unit that gives `rate`, or else an ECG's rate. A step of 1 may be a count."""
        units = [unit for unit, _ in _UNITS[:-1]]
        for unit in units:
            if rate is not None and same_rate(self.rate(unit), rate):
                return unit
        highest = HIGHEST_UNSTATED_RATE if rate is None else HIGHEST_RATE
        fitting = [unit for unit in units if LOWEST_RATE <= self.rate(unit) <= highest]
        # Too slow in one unit and too fast in the next: it is a slow log, and is refused as one.
        fitting += [unit for unit in units if HIGHEST_RATE / 1000 < self.rate(unit) < LOWEST_RATE]
        return None if self.step == 1 else next(iter(fitting), None)


def stated_unit(name: str) -> Optional[float]:
    """The seconds in one unit of a time column, if its name says so."""
    words = re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold())
    for unit, pattern in _UNITS:
        if any(re.fullmatch(pattern, word) for word in words):
            return unit
    return None


def direction(values: np.ndarray) -> int:
    """1 for a column that keeps rising, as time does and no ECG, -1 for a falling one, else 0."""
    steps = np.diff(values[~np.isnan(values)])
    for way in (1, -1):
        forward, back = steps[way * steps > 0], steps[way * steps < 0]
        if len(back) <= 1 and len(forward) > 1 + 4 * len(back):  # such as midnight
            return way
        # A sawtooth goes forward nearly all the time too, but its falls are all alike and long.
        if len(forward) > 10 * len(back) > 0 and (
            len(back) < 4 or way * steps.sum() > 0.5 * len(forward) * abs(np.median(forward))
        ):
            return way
    return 0


def counter_spacing(counts: np.ndarray) -> Optional[Spacing]:
    """The spacing of a sample counter, which may start again."""
    counts = counts[~np.isnan(counts)]
    steps = np.diff(counts)
    if len(steps) < 2 or (counts % 1).any():
        return None
    step, period = float(np.median(steps)), 0.0
    if step not in (1, 2) or np.mean(steps == step) < 0.7:
        return None
    if (steps < 0).any():
        period = 2.0 ** math.ceil(math.log2(max(np.percentile(counts, 99), 1) + 1))
        # Some count to another number, which shows in how far they fall.
        fall = step - float(np.median(steps[steps < 0]))
        period = fall if (steps < 0).sum() > 2 else period if fall == period else 0.0
    return Spacing(step, step / 2, period=period)


def time_spacing(stamps: np.ndarray) -> Optional[Spacing]:
    """The spacing of time stamps, undisturbed by rounding, jitter, gaps and a few damaged ones."""
    known = np.flatnonzero(~np.isnan(stamps))
    if len(known) < 3:
        return None
    # A row with no stamp came in one packet with the last row that has one.
    steps = np.zeros(known[-1] - known[0])
    steps[known[1:] - known[0] - 1] = np.diff(stamps[known])
    short = float(np.percentile(steps, 25))
    long = np.flatnonzero(steps > 3 * max(short, 0))
    if short <= 0 or len(long) >= max(len(steps) / 200, _FEWEST_BURSTS):
        if len(long) < _FEWEST_BURSTS:
            return None
        if np.median(steps[long]) * len(long) > 2 * short * (len(steps) - len(long)):
            tolerance = 1.5 * float(np.percentile(steps[long], 80))
            # A jump stands in place of the usual wait for a burst. A damaged stamp makes two.
            wild = np.abs(steps) > tolerance
            steps[wild & ~np.roll(wild, 1) & ~np.roll(wild, -1)] = np.median(steps[long])
            spacing = _mean_spacing(steps[long[0] + 1 : long[-1] + 1], 0, tolerance, bursts=True)
            # Where only packets have stamps, these show the loss of a single one.
            packets = time_spacing(stamps[known]) if 2 * len(known) <= len(stamps) else None
            return spacing and spacing._replace(tolerance=(packets or spacing).tolerance)
    usual = float(np.median(steps))
    # Jitter makes short steps as well as long ones. Lost rows make only long ones.
    tolerance = max(0.505 * usual, 1.5 * (usual - max(float(np.percentile(steps, 1)), 0)))
    if _is_rounding(steps, usual):
        tolerance = max(tolerance, 1.01 * usual)
    return _mean_spacing(steps, usual, tolerance, bursts=False)


def _is_rounding(steps: np.ndarray, usual: float) -> bool:
    """Whether stamps with no digit to spare step by 2 at even intervals, as at 977 Hz in ms."""
    if abs(math.log10(usual) - round(math.log10(usual))) > 1e-3:
        return False
    intervals = np.diff(np.flatnonzero(np.abs(steps - 2 * usual) < 0.01 * usual))
    if len(intervals) < 3:
        return False
    typical = np.median(intervals)
    return bool(np.mean(np.abs(intervals - typical) <= 1 + 0.2 * typical) > 0.8)


def _mean_spacing(
    steps: np.ndarray, usual: float, tolerance: float, bursts: bool
) -> Optional[Spacing]:
    kept = steps[np.abs(steps - usual) <= tolerance]
    span = float(kept.sum())
    if span < 1e-30:
        return None
    # Each unbroken run of steps is uncertain by the jitter of its two ends.
    jitter = float(np.ptp(kept[kept > 0])) + bursts * span / len(kept)
    error = jitter * math.sqrt(1 + len(steps) - len(kept)) / span + 1e-9
    return Spacing(span / len(kept), tolerance, min(error, 0.005), bursts)
