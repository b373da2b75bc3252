"""From a window of a source's samples to what a user's network was trained on."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Optional, Tuple

import numpy as np

from edge.dsp.filters import Filter, high_pass, low_pass
from edge.dsp.rates import HIGHEST_RATE
from edge.dsp.resample import interpolate
from edge.leads import MOST_IN_A_STREAM

NORMALISATIONS = ("none", "zscore")
LOWEST_RATE = 10  # Hz
FEWEST_SAMPLES, MOST_SAMPLES = 16, 1 << 20
LONGEST_WINDOW = 600  # seconds

_LONGEST_LEAD = 16  # characters of its name, as in a recording's header
_LARGEST_VALUE = 1e30  # the quality gate takes anything larger for a missing sample too
# The filter of scipy.signal.resample_poly, with which most training sets are brought to one rate.
_ZERO_CROSSINGS, _KAISER_BETA = 10, 5.0
_PHASES_PER_SECOND = 1 << 20  # output instants are rounded to a microsecond


class Gain(NamedTuple):
    """The scale of a source's samples."""

    per_millivolt: float = 1.0
    zero: float = 0.0  # the sample that stands for 0 mV


@dataclass(frozen=True)
class WindowSettings:
    """As the manifest stores them. Making ones that cannot work raises ValueError."""

    rate: float  # Hz
    samples: int
    normalise: str = "none"
    band: Tuple[float, ...] = (0.0, 0.0)  # Hz. A zero leaves that side open.
    leads: Tuple[str, ...] = ()  # in the network's order. With none, it reads any one lead.

    def __post_init__(self) -> None:
        if not LOWEST_RATE <= self.rate <= HIGHEST_RATE:
            raise ValueError(f"its rate is outside {LOWEST_RATE} to {HIGHEST_RATE:,} Hz")
        most = min(MOST_SAMPLES, int(LONGEST_WINDOW * self.rate))
        if not FEWEST_SAMPLES <= self.samples <= most:
            raise ValueError(
                f"its window has {self.samples:,} samples, and not {FEWEST_SAMPLES} to {most:,}"
            )
        if self.normalise not in NORMALISATIONS:
            raise ValueError(f"there is no normalisation {self.normalise!r:.40}")
        (low, high), limit = self.band, self.rate / 2
        if not (0 <= low < (high or limit) and 0 <= high < limit):
            raise ValueError(f"its band must rise, and end below half its rate: {limit:g} Hz")
        are_names = all(
            0 < len(name) <= _LONGEST_LEAD and name.isprintable() for name in self.leads
        )
        if not are_names or not len(set(self.leads)) == len(self.leads) <= MOST_IN_A_STREAM:
            raise ValueError(f"its leads are not up to {MOST_IN_A_STREAM} different, short names")

    @property
    def shape(self) -> Tuple[int, int, int]:
        """That of the network's image."""
        return len(self.leads) or 1, 1, self.samples

    @property
    def seconds(self) -> float:
        """The window's length."""
        return self.samples / self.rate

    def source_samples(self, rate: float) -> int:
        """How many samples fill the window, from a source of `rate` Hz."""
        # Rounded down, so that whole seconds fill a window of whole seconds at any rate.
        return max(math.floor(self.seconds * rate + 1e-4), 2)


def bridged(window: np.ndarray) -> Optional[np.ndarray]:
    """The window with straight lines across its missing samples, or None if it has no others."""
    with np.errstate(invalid="ignore"):  # older NumPy warns when NaN is compared
        known = np.flatnonzero(np.abs(window) < _LARGEST_VALUE)
    if len(known) == len(window):
        return window
    return np.interp(np.arange(len(window)), known, window[known]) if len(known) else None


def prepared(window: np.ndarray, rate: float, settings: WindowSettings) -> np.ndarray:
    """The image for `source_samples` finite samples of each lead. It needs no others."""
    leads = []
    for lead in np.atleast_2d(np.asarray(window, float)):
        signal = _resampled(lead, rate, settings)
        if any(settings.band):
            signal = _filtered(signal, settings)
        if settings.normalise == "zscore":
            signal = signal - signal.mean()
            signal /= signal.std() or 1.0
        leads.append(signal)
    with np.errstate(over="ignore"):
        return np.array(leads, np.float32).reshape(settings.shape)


@lru_cache(maxsize=8)
def _taps(rate_in: float, rate_out: float) -> np.ndarray:
    """Row p of n: the taps for an output p / n samples after the last input of the first half."""
    reach = _ZERO_CROSSINGS * max(1.0, rate_in / rate_out)
    half, phases = math.ceil(reach), math.ceil(_PHASES_PER_SECOND / rate_in)
    away = (np.arange(phases)[:, None] / phases + np.arange(half - 1, -half - 1, -1)) / reach
    taper = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - away**2, 0))) * (np.abs(away) < 1)
    taps = np.sinc(_ZERO_CROSSINGS * away) * taper
    return taps / taps.sum(axis=1, keepdims=True)


def _resampled(signal: np.ndarray, rate: float, settings: WindowSettings) -> np.ndarray:
    """With no delay: the first output is at the first input. Beyond the ends, those are held."""
    if rate == settings.rate:
        return signal
    table, step = _taps(rate, settings.rate), rate / settings.rate
    half = table.shape[1] // 2
    held = np.concatenate((np.full(half, signal[0]), signal, np.full(half + 2, signal[-1])))
    resampled = np.empty(settings.samples)
    interpolate(held, table, step, 0.0, resampled)
    return resampled


def _filtered(signal: np.ndarray, settings: WindowSettings) -> np.ndarray:
    """Forwards and backwards, between the window's mirror images, so that no wave is moved."""
    (low, high), count = settings.band, len(signal)
    designs = ((high_pass, low), (low_pass, high))
    sections = [design(hz, settings.rate) for design, hz in designs if hz]
    level = signal.mean()  # filters that start from it have no step to recover from
    values = np.pad(signal - level, count - 1, "reflect")
    for _ in range(2):
        Filter(sections).process(values)
        values = values[::-1].copy()
    return values[count - 1 : 2 * count - 1] + (0.0 if low else level)
