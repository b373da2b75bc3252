"""Prepare a twelve-lead record for a model: z-scored at the model's rate, or in mV at RATE."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Callable, Iterator, List, NamedTuple, Optional, Sequence

import numpy as np

from edge.dsp.filters import high_pass, low_pass
from edge.dsp.framing import blocks
from edge.dsp.rates import HIGHEST_RATE, LOWEST_MODEL_RATE
from edge.dsp.whole import median, resampled, without_phase
from edge.errors import EdgeError
from edge.leads import DERIVED, LEADS, all_leads, millivolts_per
from edge.outputs.base import Output
from edge.sources.files.twelve_leads import TwelveLeads

RATE = 256  # Hz
BAND = (0.3, 40.0)  # Hz. Filtered in both directions, so that the ST segment keeps its level.
INDEPENDENT = [row for row, name in enumerate(LEADS) if name not in DERIVED]
# Butterworth filters, of the second order below and the sixth above.
_BAND_PASS = [
    high_pass(BAND[0], RATE),
    *(low_pass(BAND[1], RATE, 0.5 / math.cos(math.pi * pole / 12)) for pole in (1, 3, 5)),
]

# mV from trough to peak in I, II and V1 to V6: the medians of Chapman's and PTB-XL's records.
_USUAL_SPANS = np.array([0.8, 1.0, 1.1, 2.1, 2.1, 2.3, 2.0, 1.5])
_BELIEVABLE = (0.1, 10.0)  # times the usual span. Beyond it, the file's unit is wrong.
# The largest lead over the smallest, below which each must have been scaled by itself.
_SAME_SPAN, _SAME_SPREAD = 1.2, 1.05
_SHORTEST_HOLE = 0.05  # seconds
_MOST_OFF = 0.4  # of the time, for a lead that is not dead: the median beat needs half
_STILL = 0.05  # of the largest span, below which a window holds no beat

# Why a record's heights are no voltages.
NO_UNIT = "The file gives no unit of voltage"
WRONG_UNIT = "The file's unit makes the leads too large or too small for an ECG"
SCALED_LEADS = "Each lead has been scaled by itself"


class Block(NamedTuple):
    """A prepared part of a record."""

    leads: np.ndarray  # (12, samples). A dead lead is zeros.
    seconds: float
    uncalibrated: Optional[str] = None  # why the millivolts are only a guess, if they are
    segments: Sequence[slice] = ()  # the samples between holes that could hide a beat
    divisors: Any = 1.0  # by which the INDEPENDENT leads were brought to that guess

    def dead_leads(self) -> List[str]:
        """The names of those without a signal."""
        return [name for name, is_live in zip(LEADS, live_leads(self.leads)) if not is_live]


# Takes (12, samples) of a second or more, their rate, and whether they claim to be in mV.
Prepare = Callable[[np.ndarray, float, bool], Block]


@dataclass(frozen=True)
class LeadSettings:
    """An ATI-CNN's preparation, as its manifest stores it. With no band, nothing is filtered."""

    rate: int = 100
    low_hz: float = 0.5
    high_hz: float = 40.0

    def check(self) -> None:
        """Raise ValueError for settings that cannot work."""
        if not LOWEST_MODEL_RATE <= self.rate <= HIGHEST_RATE:
            raise ValueError(f"its rate is outside {LOWEST_MODEL_RATE} to {HIGHEST_RATE} Hz")
        if (self.low_hz or self.high_hz) and not 0 < self.low_hz < self.high_hz < self.rate / 2:
            raise ValueError("its band is not between 0 and half its rate")

    def z_scored(self, samples: np.ndarray, rate: float) -> np.ndarray:
        """The leads at this rate and within this band, each with a standard deviation of 1."""
        from scipy.signal import butter, resample_poly, sosfiltfilt

        leads = _bridged(samples)
        # Without offset or unit, either of which could swamp the floor below.
        spans = np.ptp(leads, axis=1, keepdims=True)
        leads = (leads - np.median(leads, axis=1, keepdims=True)) / np.where(spans, spans, 1)
        ratio = Fraction(self.rate / rate).limit_denominator(1000)
        leads = resample_poly(leads, ratio.numerator, ratio.denominator, axis=1, padtype="line")
        if self.high_hz:
            band = butter(2, (self.low_hz, self.high_hz), "band", fs=self.rate, output="sos")
            leads = sosfiltfilt(band, leads, padtype="even", padlen=leads.shape[1] - 1)
        leads = leads - leads.mean(axis=1, keepdims=True)
        return (leads / np.maximum(leads.std(axis=1, keepdims=True), 1e-12)).astype(np.float32)


def to_millivolts(samples: np.ndarray, rate: float, in_millivolts: bool) -> Block:
    """The leads in mV at RATE. A record with no true voltages is given those of a usual one."""
    samples, uncalibrated = _without_padding(samples), None
    bridged, is_hole = _bridged(samples), np.isnan(samples).mean(axis=0) > 0.5
    bridged[_comes_off(samples, rate)] = 0  # or it would seem to have level ST segments
    leads = resampled(bridged, rate, RATE, math.ceil(samples.shape[1] * RATE / rate))
    spans = _spans(leads[INDEPENDENT]) / _USUAL_SPANS
    divisors: Any = 1.0
    if not spans.any():
        leads = np.zeros(leads.shape)
    elif _is_scaled_by_lead(bridged[INDEPENDENT]):
        divisors = np.where(spans > 0, spans, 1)[:, None]
        leads, uncalibrated = with_limb_leads(leads[INDEPENDENT] / divisors), SCALED_LEADS
    else:
        size = float(np.median(spans[spans > 0]))
        if not (in_millivolts and _BELIEVABLE[0] < size < _BELIEVABLE[1]):
            leads, uncalibrated = leads / size, WRONG_UNIT if in_millivolts else NO_UNIT
            divisors = size
    seconds = leads.shape[1] / RATE
    return Block(
        leads.astype(np.float32), seconds, uncalibrated, _segments(is_hole, rate), divisors
    )


def prepared_blocks(
    source: TwelveLeads, prepare: Prepare, output: Optional[Output] = None
) -> Iterator[Block]:
    """A record of under two minutes whole, and a longer one by the minute.

    `output` gets the reader's notices. A record of under a second is refused.
    """
    sizes = [millivolts_per(unit) for unit in source.units]
    in_millivolts, is_empty = all(sizes), True
    gains = np.array(sizes if in_millivolts else [1.0], float)[:, None]
    for block in blocks(source.pieces(output.emit if output else None), source.rate):
        if block.shape[1] >= source.rate:
            is_empty = False
            ready = prepare(gains * block, source.rate, in_millivolts)
            if not live_leads(ready.leads[:2]).all():  # what follows from I and II needs both
                derived = DERIVED if ready.uncalibrated == SCALED_LEADS else source.derived
                ready.leads[[LEADS.index(name) for name in derived]] = 0
            yield ready
    if is_empty:
        raise EdgeError(f"{source.name} is too short. Give a recording of a second or more.")


def filtered(leads: np.ndarray) -> np.ndarray:
    """Leads at RATE, filtered to BAND."""
    return without_phase(leads, _BAND_PASS, min(leads.shape[1] - 1, 4 * RATE)).astype(np.float32)


def live_leads(leads: np.ndarray) -> np.ndarray:
    """For each prepared lead, whether it has a signal."""
    return np.count_nonzero(leads, axis=1) > 0


def with_limb_leads(independent: np.ndarray) -> np.ndarray:
    """All twelve leads, from the rows of INDEPENDENT."""
    return all_leads({LEADS[row]: lead for row, lead in zip(INDEPENDENT, independent)})


def _without_padding(samples: np.ndarray) -> np.ndarray:
    """With NaN for the zeros with which a file is filled up to its length."""
    used = np.flatnonzero(samples.any(axis=0))
    if not len(used) or used[-1] + 1 == samples.shape[1]:
        return samples
    return np.where(np.arange(samples.shape[1]) > used[-1], np.nan, samples)


def _comes_off(samples: np.ndarray, rate: float) -> np.ndarray:
    """For each lead, whether it is flat or missing in many of the seconds that others show."""
    length = int(rate)
    seconds = samples[:, : samples.shape[1] // length * length].reshape(len(samples), -1, length)
    is_off = np.fmax.reduce(seconds, axis=2) == np.fmin.reduce(seconds, axis=2)
    is_off |= np.isnan(seconds).all(axis=2)
    is_shown = is_off.mean(axis=0) <= 0.5
    return is_off[:, is_shown].sum(axis=1) > _MOST_OFF * is_shown.sum()


def _segments(is_missing: np.ndarray, rate: float) -> List[slice]:
    """The unbroken runs of a second or more, at RATE. In a hole, most leads are missing."""
    holes = np.flatnonzero(np.diff(np.concatenate(([0], is_missing, [0])))).reshape(-1, 2)
    holes = holes[holes[:, 1] - holes[:, 0] >= _SHORTEST_HOLE * rate]
    edges = np.ceil(np.concatenate(([0], holes.ravel(), [len(is_missing)])) * RATE / rate)
    return [slice(a, b) for a, b in edges.astype(int).reshape(-1, 2).tolist() if b - a >= RATE]


def _bridged(samples: np.ndarray) -> np.ndarray:
    """Each lead less its median, with straight lines across its holes."""
    leads = np.zeros(samples.shape)
    for lead, raw in zip(leads, samples):
        is_known = np.isfinite(raw)
        if is_known.all():
            lead[:] = raw - median(raw)
        elif is_known.any():
            known = np.flatnonzero(is_known)
            lead[:] = np.interp(np.arange(len(raw)), known, raw[known] - median(raw[known]))
    return leads


def _spans(leads: np.ndarray) -> np.ndarray:
    """Each lead's usual height, over windows that hold a beat or two and little wander."""
    count = max(leads.shape[1] // (3 * RATE // 2), 1)
    length, longer = divmod(leads.shape[1], count)
    starts = np.arange(count) * length + np.arange(count).clip(None, longer)
    spans = np.maximum.reduceat(leads, starts, 1) - np.minimum.reduceat(leads, starts, 1)
    sizes = median(spans, axis=0)
    return median(spans[:, sizes >= _STILL * sizes.max()])


def _is_scaled_by_lead(leads: np.ndarray) -> bool:
    """Whether all were brought to one range, as in LUDB, or were z-scored."""
    live = leads[leads.any(axis=1)]
    if len(live) < len(leads) - 2:
        return False
    spans, spreads = np.ptp(live, axis=1), live.std(axis=1)
    return spans.max() < _SAME_SPAN * spans.min() or spreads.max() < _SAME_SPREAD * spreads.min()
