"""Choose the whole numbers that stand for a lead's samples, so that none of them changes."""

import math
from typing import NamedTuple, Optional, Tuple

import numpy as np

from edge.events import Channel

# Round and alike on both sides, so that the header's eight characters keep a zero at zero.
_ROUND_LIMITS = {16: 32_000, 24: 8_000_000}
_MOST_DECIMALS = 12
_ON_THE_GRID = 1e-7  # of a step: no more than the error of the arithmetic
_HEADROOM = 8  # times the largest sample, for a lead whose rails are unknown
_TOO_COARSE = 64  # times the step that the samples at hand would get
_SMALLEST_STEP = 2.0**-900
_UNKNOWN_STEP = 0.001  # before any sample: 24 bits of it hold millivolts and 12-bit counts alike


class Scale(NamedTuple):
    """A sample is (code + shift) * step, and a code has `bits`."""

    bits: int
    step: float
    shift: int = 0
    is_boards: bool = False  # whether it is a converter's own, which may need every code
    rounds: bool = False  # whether it is for samples that lie on no grid

    @property
    def limits(self) -> Tuple[int, int]:
        """The lowest code and the highest."""
        if self.is_boards:
            return all_codes(self.bits)
        return -_ROUND_LIMITS[self.bits], _ROUND_LIMITS[self.bits]

    def codes(self, values: np.ndarray) -> np.ndarray:
        """The nearest code to each value."""
        with np.errstate(over="ignore"):
            codes = np.rint(values / self.step) - self.shift
        return codes.clip(*self.limits).astype("<i4")

    def suits(self, values: np.ndarray, channel: Channel) -> bool:
        """Whether these samples, none of them missing, can be stored on this scale."""
        if not len(values):
            return True
        error = np.abs((self.codes(values) + float(self.shift)) * self.step - values).max()
        if error <= _ON_THE_GRID * self.step:
            # On the scale for one wild value, a whole signal would pass for zeros.
            if not self.rounds or not values.any():
                return True
        elif not self.rounds or error > self.step / 2:
            return False
        return self.step < _TOO_COARSE * _rounding_step(values, channel)


def all_codes(bits: int) -> Tuple[int, int]:
    """The lowest and the highest number of that many bits."""
    return -(2 ** (bits - 1)), 2 ** (bits - 1) - 1


def choose_scale(values: np.ndarray, channel: Channel, is_first: bool) -> Scale:
    """The scale for these samples, none of them missing, and for those that are likely to follow.

    Only a stream's first scale saves space: a lead that has outgrown one gets 24 bits.
    """
    if channel.step and channel.rails:
        low, high = (round(rail / channel.step) for rail in channel.rails)
        for bits in (16, 24) if is_first else (24,):
            half = 2 ** (bits - 1)
            shift = 0 if -half <= low <= high < half else low + half
            scale = Scale(bits, channel.step, shift, is_boards=True)
            if high - low < 2 * half and scale.suits(values, channel):
                return scale
    if not values.any():
        return Scale(24, _UNKNOWN_STEP)
    step = _decimal_step(values, channel)
    if step is None:
        return Scale(24, _rounding_step(values, channel), rounds=True)
    is_small = np.abs(values).max() / step * _HEADROOM < _ROUND_LIMITS[16]
    return Scale(16 if is_first and is_small else 24, step)


def _decimal_step(values: np.ndarray, channel: Channel) -> Optional[float]:
    """The last digit of numbers that were sent as text, if 24 bits can count in it."""
    for decimals in range(_MOST_DECIMALS + 1):
        scale = Scale(24, 1 / 10**decimals)
        if np.abs(values).max() > scale.step / 2 and scale.suits(values, channel):
            return scale.step
    return None


def _rounding_step(values: np.ndarray, channel: Channel) -> float:
    largest = max(float(np.abs(values).max()), *map(abs, channel.rails or (0.0,)))
    return 2.0 ** math.ceil(math.log2(max(largest * _HEADROOM / 2**23, _SMALLEST_STEP)))
