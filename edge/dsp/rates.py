"""Sampling rates: their limits, and where each second of a stream begins."""

import math
import numbers

from edge.errors import EdgeError

LOWEST_RATE = 80  # of a source
LOWEST_MODEL_RATE = 100  # no model runs slower, or was trained on a slower source
HIGHEST_RATE = 20_000
# It keeps a product that is whole on paper from being rounded up to the next sample.
_ROUNDING_MARGIN = 1e-4


def checked_rate(rate: float) -> float:
    """Return `rate` as a float, or refuse it."""
    if not isinstance(rate, numbers.Real) or not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise EdgeError(
            f"The sampling rate must be {LOWEST_RATE} to {HIGHEST_RATE:,} Hz, not {rate!r}. "
            "Check the rate, or resample the signal."
        )
    return float(rate)


def first_sample(second: float, rate: float) -> int:
    """The index of the first sample taken at or after `second`."""
    return int(math.ceil(second * rate - _ROUNDING_MARGIN))  # noqa: RUF046 (C gives a double)
