"""Prepare a twelve-lead record: one rate, one band, and each lead z-scored."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from edge.dsp.rates import HIGHEST_RATE, LOWEST_MODEL_RATE


@dataclass(frozen=True)
class LeadSettings:
    """A model's preparation, as its manifest stores it. With no band, nothing is filtered."""

    rate: int = 100
    low_hz: float = 0.5
    high_hz: float = 40.0

    def check(self) -> None:
        """Raise ValueError for settings that cannot work."""
        if not LOWEST_MODEL_RATE <= self.rate <= HIGHEST_RATE:
            raise ValueError(f"its rate is outside {LOWEST_MODEL_RATE} to {HIGHEST_RATE} Hz")
        if (self.low_hz or self.high_hz) and not 0 < self.low_hz < self.high_hz < self.rate / 2:
            raise ValueError("its band is not between 0 and half its rate")


def prepared(block: np.ndarray, rate: float, settings: LeadSettings) -> np.ndarray:
    """A block of a second or more as float32. Holes are bridged, and a dead lead becomes zeros."""
    from scipy.signal import butter, resample_poly, sosfiltfilt

    block = np.array([_bridged(lead) for lead in block])
    ratio = Fraction(settings.rate / rate).limit_denominator(1000)
    block = resample_poly(block, ratio.numerator, ratio.denominator, axis=1, padtype="line")
    if settings.high_hz:
        band = butter(
            2, (settings.low_hz, settings.high_hz), "band", fs=settings.rate, output="sos"
        )
        block = sosfiltfilt(band, block, padtype="even", padlen=block.shape[1] - 1)
    block = block - block.mean(axis=1, keepdims=True)
    return (block / np.maximum(block.std(axis=1, keepdims=True), 1e-12)).astype(np.float32)


def _bridged(lead: np.ndarray) -> np.ndarray:
    """The lead without its offset or unit, either of which could swamp what follows."""
    known = np.flatnonzero(np.isfinite(lead))
    if not len(known) or not np.ptp(lead[known]):
        return np.zeros(len(lead))
    lead = np.interp(np.arange(len(lead)), known, lead[known])
    return (lead - np.median(lead)) / np.ptp(lead)
