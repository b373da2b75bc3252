"""Tell the class of a beat from all of a record's leads, and from the beats that follow it.

The trunk has neither to go by, so these labels teach it something. They are made by a program,
and a beat that leaves any doubt keeps its loose label.
"""

from typing import Optional, Tuple

import numpy as np

from edge.training.trunk.labels import ANY_BEAT, EARLY_BEAT, TIMELY_BEAT, USUAL_BEAT, Rhythm
from edge.training.trunk.plain_beats import qrs_band, qrs_envelope
from edge.training.trunk.strips import RATE, Strip, at_times, beats_at, cells_of

_NEIGHBOURS = 5  # intervals on either side, of which the median is the sinus cycle
_STEADY = 0.07  # of the cycle: how far a sinus interval may be off
_PREMATURE = 0.82  # of the cycle
_SHORTEST_COUPLING = 0.3  # seconds
_LEAST_SIZE, _MOST_LIKENESS = 0.45, 0.8  # of a ventricular beat, beside the usual ones
_HALF_WIDTH = round(0.1 * RATE)


def with_ectopic_beats(strip: Strip) -> Strip:
    """A strip of plain beats, with the PVCs between them, and the early ones told apart."""
    times = strip.beats["t"]
    if len(times) < 6:
        return strip
    beats, known = strip.beats.copy(), strip.beats_known.copy()
    is_whole = np.array([known[cells_of(a, b)].all() for a, b in zip(times, times[1:])])
    intervals = np.diff(times)
    cycles, is_steady = _cycles(intervals, is_whole)
    is_steady &= at_times(strip.rhythms, times[1:]) != Rhythm.AF
    shares = np.where(is_steady, intervals / cycles, np.nan)

    labels = beats["label"][1:]
    is_open = (labels == USUAL_BEAT) & is_whole
    before, after = np.append(np.nan, shares[:-1]), np.append(shares[1:], np.nan)
    is_early = (shares < _PREMATURE) & (before > 1 - 2 * _STEADY) & (after > 1 - _STEADY)
    labels[is_open & (shares > 1 - _STEADY) & (cycles > 0.5)] = TIMELY_BEAT
    is_before_pause = np.roll(is_whole, -1) & (intervals < _PREMATURE * np.roll(intervals, -1))
    labels[is_open & is_before_pause] = ANY_BEAT
    labels[is_open & is_early] = EARLY_BEAT

    band, ventricular = qrs_band(strip.leads), []
    # A PVC hides one sinus beat, and leaves the sinus node's pace alone.
    for first in np.flatnonzero((np.abs(shares - 2) < 3 * _STEADY) & (cycles > 0.45)):
        t = _odd_beat(band, times[first], times[first + 1])
        if t is not None:
            ventricular.append(t)
            known[cells_of(times[first], times[first + 1])] = True
    beats = np.sort(np.concatenate((beats, beats_at(ventricular, "V"))), order="t")
    return strip._replace(beats=beats, beats_known=known)


def _cycles(intervals: np.ndarray, is_whole: np.ndarray) -> Tuple[np.ndarray, np.ndarray]:
    """Around each interval, the median of those that hide no beat, and if most are near it."""
    padded = np.pad(np.where(is_whole, intervals, np.inf), _NEIGHBOURS, "reflect")
    around = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1))
    counts = np.isfinite(around).sum(axis=1)
    cycles = np.where(counts >= 4, around[np.arange(len(around)), counts // 2], np.nan)
    return cycles, (np.abs(around / cycles[:, None] - 1) < _STEADY).sum(axis=1) > counts / 2


def _odd_beat(band: np.ndarray, last: float, following: float) -> Optional[float]:
    """The one early beat of another shape between two plain ones, if that is all there is."""
    first, end = round(last * RATE) - _HALF_WIDTH, round(following * RATE) + _HALF_WIDTH
    part = band[:, max(first, 0) : end]
    envelope, start = qrs_envelope(part), _HALF_WIDTH + round(_SHORTEST_COUPLING * RATE)
    peak = start + int(envelope[start : -3 * _HALF_WIDTH].argmax())
    height, due = envelope[: 2 * _HALF_WIDTH].max(), part.shape[1] // 2
    rest = envelope[peak + 3 * _HALF_WIDTH : -2 * _HALF_WIDTH]
    if not start < peak < due - 0.05 * RATE or envelope[peak] < _LEAST_SIZE * height:
        return None
    if rest.max(initial=0) > 0.3 * min(height, envelope[peak]):
        return None
    usual = part[:, : 2 * _HALF_WIDTH]
    odd = [part[:, peak + shift - _HALF_WIDTH :][:, : 2 * _HALF_WIDTH] for shift in range(-10, 11)]
    likeness = max((x * usual).sum() / np.linalg.norm(x) for x in odd) / np.linalg.norm(usual)
    return (first + peak) / RATE if likeness < _MOST_LIKENESS else None
