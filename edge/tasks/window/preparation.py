"""From a window of a source's samples to what a user's network was trained on."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Tuple

import numpy as np

from edge.dsp.filters import Filter, high_pass, low_pass
from edge.dsp.rates import HIGHEST_RATE
from edge.dsp.whole import resampled
from edge.leads import MOST_IN_A_STREAM

NORMALISATIONS = ("none", "zscore")
LOWEST_RATE = 10  # Hz
FEWEST_SAMPLES, MOST_SAMPLES = 16, 1 << 20
LONGEST_WINDOW = 600  # seconds

_LONGEST_LEAD = 16  # characters of its name, as in a recording's header
_LARGEST_VALUE = 1e30  # the quality gate takes anything larger for a missing sample too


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


def bridge(rows: np.ndarray) -> np.ndarray:
    """Draw straight lines across missing samples. Returns for each row whether it has others."""
    with np.errstate(invalid="ignore"):  # older NumPy warns when NaN is compared
        has_known = (rows.max(axis=1) < _LARGEST_VALUE) & (rows.min(axis=1) > -_LARGEST_VALUE)
        for at in np.flatnonzero(~has_known):
            known = np.flatnonzero(np.abs(rows[at]) < _LARGEST_VALUE)
            has_known[at] = len(known)
            rows[at] = np.interp(range(rows.shape[1]), known, rows[at, known]) if len(known) else 0
    return has_known


def prepared(windows: np.ndarray, rate: float, settings: WindowSettings) -> np.ndarray:
    """The images for windows of `source_samples` finite samples of each lead, and no others."""
    leads = np.asarray(windows, float).reshape(-1, windows.shape[-1])
    leads = resampled(leads, rate, settings.rate, settings.samples)
    if any(settings.band):
        leads = np.array([_filtered(lead, settings) for lead in leads])
    if settings.normalise == "zscore":
        leads = leads - leads.mean(axis=1, keepdims=True)
        spreads = np.sqrt(np.square(leads).mean(axis=1))
        leads *= 1 / np.where(spreads, spreads, 1)[:, None]
    with np.errstate(over="ignore"):
        return leads.astype(np.float32).reshape(-1, *settings.shape)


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
