# cython: boundscheck=False, wraparound=False
"""Decide whether a raw second holds a signal at all, and bridge small holes in one that does."""

import math
from typing import Optional

import numpy as np

from edge.dsp.conditioning import spike_width
from edge.dsp.order import SortedWindow
from edge.events import FLAT_LINE, GAP, LARGEST_SAMPLE, SATURATED

_LONGEST_BRIDGE = 0.05  # seconds: a longer hole could hide a whole QRS complex
_MOST_MISSING = 0.2  # of a second
_LONGEST_CLIP, _MOST_CLIPPED = 0.4, 0.6  # the same, for holes in the tips of waves
_NEAR_A_TIP, _LEAST_TIP = 0.15, 0.2  # of a second's span: from its extreme, and from its median
_WILD = 1000  # times further from a second's median than all the rest, which no heart's signal is
_TALLEST_SPIKE = 100 * _WILD  # a pacemaker's may be 700 mV, on a still line of some microvolts
_ROUNDING = 1e-13
_DITHER_STEPS = 2.5  # an idle converter toggles between up to three codes
_RAIL_DISTANCE = 0.7  # of the signal's span, from its baseline
_LIVELY_MEMORY = 5  # seconds that give that baseline
_PINNED_MARGIN = 0.005  # of the span
_HUM_BLOCKS = 10  # in a second: so short that a board's clock may be a few percent off
# Copies, which Cython makes into C numbers.
_INFINITY, _TURN, _LARGEST_VALUE = math.inf, math.tau, LARGEST_SAMPLE


class RawStats:
    """What a raw second shows of flat lines, rails and hum."""

    def __init__(self) -> None:
        self.is_whole = False  # if not, a sample is missing and the rest means nothing
        self.span = self.mean = 0.0
        self.smallest_step = 0.0  # between unequal neighbours
        self.pinned = 0.0  # the share of samples at the lowest or the highest value
        self.hum = 0.0  # the amplitude at 50 or 60 Hz

    def measure(self, samples: np.ndarray) -> None:
        low = high = before = samples[0]
        total, smallest_step, count = 0.0, _INFINITY, len(samples)
        for index in range(count):
            sample = samples[index]
            low, high, total = min(sample, low), max(sample, high), total + sample
            if sample != before:
                smallest_step = min(abs(sample - before), smallest_step)
            before = sample
        self.is_whole = not math.isnan(total) and max(high, -low) < _LARGEST_VALUE
        self.span, self.mean, self.smallest_step = high - low, total / count, smallest_step
        margin, pinned = _PINNED_MARGIN * self.span, 0
        for index in range(count):
            pinned += (samples[index] <= low + margin) | (samples[index] >= high - margin)
        self.pinned, self.hum = pinned / count, _hum(samples)


def _hum(samples: np.ndarray) -> float:
    """Goertzel's recurrence on the steps between samples, for 50 and 60 Hz side by side."""
    block, hertz = (len(samples) - 1) // _HUM_BLOCKS, _TURN / len(samples)
    turn_50, turn_60 = 2 * math.cos(50 * hertz), 2 * math.cos(60 * hertz)
    sum_50 = sum_60 = 0.0
    for number in range(_HUM_BLOCKS):
        last_50 = before_50 = last_60 = before_60 = 0.0
        for index in range(number * block, (number + 1) * block):
            step = samples[index + 1] - samples[index]
            last_50, before_50 = step - before_50 + turn_50 * last_50, last_50
            last_60, before_60 = step - before_60 + turn_60 * last_60, last_60
        sum_50 += _tone(last_50, before_50, turn_50)
        sum_60 += _tone(last_60, before_60, turn_60)
    return 2 * max(sum_50, sum_60) / (_HUM_BLOCKS * block)


def _tone(last: float, before: float, turn: float) -> float:
    """The size of a tone in the samples, from the recurrence's last two values on their steps."""
    return math.sqrt(abs(last * (last - turn * before) + before * before) / (2 - turn))


class SignalCheck:
    """Screens the seconds of one lead, in order. It needs no unit: every test is a ratio.

    It `keeps_spikes` for a conditioner that limits them.
    """

    def __init__(self, rate: float, keeps_spikes: bool) -> None:
        self.bridged = 0
        self._rate, self._keeps_spikes = rate, keeps_spikes
        self._hole = 0  # missing samples at the end of the last second
        self._constant = 0  # equal samples there
        self._last_value = np.nan
        self.is_lively = False  # whether the last second held more than a converter's dither
        self._was_lively = False
        self._step = math.inf  # the converter's, as far as it has shown
        self._means, self._spans = SortedWindow(_LIVELY_MEMORY), SortedWindow(_LIVELY_MEMORY)

    def screen(self, samples: np.ndarray, fault: Optional[str], raw: RawStats) -> Optional[str]:
        """Measure a second into `raw`, and return why it is unusable, if it is.

        Short holes are bridged in place, unless the source has given a `fault` for them.
        """
        raw.measure(samples)
        usual_span = self._spans.median() if self._spans.count else 0.0
        may_be_wild = not raw.is_whole or raw.span > _WILD * usual_span
        if may_be_wild and _drop_wild(np.asarray(samples), usual_span, self._keeps_spikes):
            raw.is_whole = False
        if raw.is_whole:
            self._hole = 0
            self._step = min(self._step, raw.smallest_step)
        elif fault is None and self._bridge(np.asarray(samples)):
            raw.measure(samples)
        if not raw.is_whole:
            self._constant, self._last_value, self._was_lively = 0, np.nan, False
            return fault or GAP
        if self._is_flat(samples, raw):
            return SATURATED if self._is_far_out(samples[0]) else FLAT_LINE
        self._means.add(raw.mean)
        self._spans.add(raw.span)
        return None

    def _bridge(self, samples: np.ndarray) -> bool:
        with np.errstate(invalid="ignore"):  # older NumPy warns when NaN is compared
            present = np.abs(samples) < _LARGEST_VALUE
        known = np.flatnonzero(present)
        if not len(known):
            self._hole += len(samples)
            return False
        holes = np.diff(np.concatenate(([-1 - self._hole], known, [len(samples)]))) - 1
        self._hole = int(holes[len(known)])
        # A hole that ended with the last second has been judged already.
        if present[0]:
            holes[0] = 0
        is_short = holes <= _LONGEST_BRIDGE * self._rate
        if not (is_short.all() and present.mean() >= 1 - _MOST_MISSING):
            is_clip = holes <= _LONGEST_CLIP * self._rate
            if present.mean() < 1 - _MOST_CLIPPED or not is_clip.all():
                return False
            suspect = holes > 0 if is_short.all() else ~is_short
            if not _are_tips(samples[known], np.flatnonzero(suspect)):
                return False
        samples[~present] = np.interp(np.flatnonzero(~present), known, samples[known])
        self.bridged += len(samples) - len(known)
        return True

    def _is_flat(self, samples: np.ndarray, raw: RawStats) -> bool:
        count, head, tail = len(samples), 1, 1
        while head < count and samples[head] == samples[0]:
            head += 1
        while tail < count and samples[count - 1 - tail] == samples[count - 1]:
            tail += 1
        run = head + (self._constant if samples[0] == self._last_value else 0)
        self._last_value = samples[count - 1]
        self._constant = tail if raw.span else run
        # The second in which a flat line ends goes too: the step back to the signal is no ECG.
        on_flat_line = not raw.span or run >= self._rate
        # This second's own steps would not do: a wave that clips hard takes only large ones.
        self.is_lively = raw.span > _DITHER_STEPS * min(self._step, raw.smallest_step)
        # On a coarse converter one second between slow beats may be as quiet as dither.
        flat = on_flat_line or not (self.is_lively or self._was_lively)
        self._was_lively = self.is_lively and not flat
        return flat

    def _is_far_out(self, level: float) -> bool:
        """A heart that stops leaves the line at its baseline. A loose lead sends it to a rail."""
        if not self._means.count:
            return False
        return abs(level - self._means.median()) > _RAIL_DISTANCE * self._spans.median()


def _drop_wild(samples: np.ndarray, usual_span: float, keeps_spikes: bool) -> bool:
    """Make the wild samples missing ones, since they would ring in the filters for a minute."""
    with np.errstate(invalid="ignore"):
        known = np.flatnonzero(np.abs(samples) < _LARGEST_VALUE)
    if len(known) < 2:
        return False
    distances = np.abs(samples[known] - np.sort(samples[known])[len(known) // 2])
    far = np.sort(distances)[len(known) // 2 :]
    rest = np.maximum(far[: len(far) - 1], usual_span)
    # A drawn signal's flat stretches may differ by rounding alone, which is no size to go by.
    least = 0.0 if usual_span else _ROUNDING * far[len(far) - 1]
    tame = rest[(far[1:] > _WILD * rest) & (rest > least)]
    if not len(tame):
        return False
    wild = known[distances > tame[0]]
    is_narrow = not np.isin(wild + spike_width(len(samples)), wild).any()
    if keeps_spikes and is_narrow and distances.max() < _TALLEST_SPIKE * tame[0]:
        return False
    samples[wild] = np.nan
    return True


def _are_tips(known: np.ndarray, holes: np.ndarray) -> bool:
    """Whether the holes before these samples all lie at one extreme, far from the baseline.

    Some formats have one code for "missing" and for the converter's lowest value. To take that for
    a gap would hide a fibrillation that clips.
    """
    edges = known.take(np.concatenate((holes - 1, holes)), mode="clip")
    span, baseline = np.ptp(known), np.median(known)
    return any(
        abs(tip - baseline) > _LEAST_TIP * span and np.abs(edges - tip).max() < _NEAR_A_TIP * span
        for tip in (known.min(), known.max())
    )
