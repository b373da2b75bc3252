"""What the network reads of each beat, in groups. Each value is of about unit size.

A model's weights fit these values alone, so a change here needs a new VERSION, and the old kept.
"""

from typing import Dict, Sequence

import numpy as np

from edge.leads import LEADS
from edge.tasks.twelve_lead.beats import (
    BEFORE,
    NEIGHBOURS,
    Beats,
    MedianBeat,
    qrs_span,
)
from edge.tasks.twelve_lead.preparation import INDEPENDENT, RATE

VERSION = 1
GROUPS = {
    "beat": 26,  # its timing, how it differs from the median beat, and what the trunk called it
    "rhythm": 17,  # of its neighbours
    "ectopy": 2,  # among them
    "pr": 15,  # this group and those below are of the median beat
    "width": 11,  # of the QRS, with the trunk's odds of a bundle branch block
    "qrs": 80,  # in mV, as are the next two
    "st": 84,  # from the J point to the T wave
    "territories": 36,  # the second highest and second lowest ST levels of each
    "elevation": 4,  # how far the ST levels of the highest leads lie from those of health
    "depression": 4,  # and of the lowest
}
SIZE = sum(GROUPS.values())

# Leads that look at one wall of the heart. An ST change counts where two of them show it.
_TERRITORIES = [
    [LEADS.index(name) for name in names.split()]
    for names in ("II III aVF", "I aVL V6", "V1 V2 V3", "V3 V4 V5", "V4 V5 V6", "I II V5 V6")
]
# The mV at 30 ms after the J point in normal training records, in each lead but aVR: the median,
# and how far above it the 90th percentile lies.
_HEALTHY_ST = np.array([0.01, 0.02, 0.01, 0.0, 0.01, 0.05, 0.1, 0.08, 0.04, 0.02, 0.01])
_HEALTHY_SPREAD = np.array([0.025, 0.035, 0.03, 0.025, 0.03, 0.05, 0.1, 0.09, 0.07, 0.04, 0.03])
_AFTER_J_POINT = np.array([0.0, 0.03, 0.06])  # seconds
_WITHIN_ST_AND_T = np.array([0.4, 0.55, 0.7, 0.85])  # shares of their length
_QRS_SAMPLES = slice(BEFORE - 20, BEFORE + 21)


def features_of(beats: Beats) -> np.ndarray:
    """The (beats, SIZE) values, in the order of GROUPS."""
    intervals = np.diff(beats.times).clip(0.15, 3.0)
    shapes: Dict[int, np.ndarray] = {}  # neighbours share a median beat
    rows = np.empty((len(beats.times), SIZE), np.float32)
    for at, median in enumerate(beats.medians):
        if id(median) not in shapes:
            shapes[id(median)] = _of_median(beats, median)
        first = max(min(at - NEIGHBOURS // 2, len(intervals) - NEIGHBOURS), 0)
        around = intervals[first : first + NEIGHBOURS] if len(intervals) else np.ones(1)
        near = slice(first, first + NEIGHBOURS + 1)
        own = (_timing(intervals, at, around), _deviation(beats, at), _trunk_classes(beats, at))
        rows[at] = np.concatenate((*own, _rhythm(beats, near, around), shapes[id(median)]))
    return rows


def _timing(intervals: np.ndarray, at: int, around: np.ndarray) -> Sequence[float]:
    """How early the beat is, and how long the pause after it, each by several measures."""
    usual = float(np.median(around))
    earlier, last, following = (
        intervals[each] if 0 <= each < len(intervals) else usual for each in (at - 2, at - 1, at)
    )
    ratios = np.log([last / usual, last / earlier, following / last, following / usual])
    shortest = np.log(last / np.percentile(around, 75))
    scatter = np.percentile(np.abs(np.diff(np.log(around))), 30) if len(around) > 1 else 0.1
    return [
        *np.arcsinh(5 * np.append(ratios, shortest)),
        *np.arcsinh(0.3 * ratios[1:3] / (scatter + 0.02)),
        at == 0,
        at == len(intervals),
    ]


def _deviation(beats: Beats, at: int) -> Sequence[float]:
    """How the beat's QRS and P wave differ from the median's, and from how its members do."""
    median = beats.medians[at]
    start, end = median.qrs
    p_start, p_end = median.p or (start - 0.17 * RATE, start - 0.05 * RATE)
    p_samples = slice(max(int(p_start), 0), max(int(p_end), 0) + 2)
    chosen, values = np.append(median.members, at), []
    for samples in (_QRS_SAMPLES, p_samples):
        own = beats.leads[chosen][:, INDEPENDENT, samples]
        usual = median.leads[INDEPENDENT, samples]
        own, usual = (each - each.mean(axis=-1, keepdims=True) for each in (own, usual))
        # The median over the leads, since an artefact seldom strikes most of them.
        apart = np.median((own - usual).std(axis=2) / (usual.std(axis=1) + 0.005), axis=1) + 0.03
        likeness = np.sum(own[-1] * usual) / (
            np.linalg.norm(own[-1]) * np.linalg.norm(usual) + 1e-6
        )
        values += [np.log(apart[-1]) + 1, np.log(apart[-1] / np.median(apart[:-1])), 1 - likeness]
    own_start, own_end = qrs_span(beats.waves[at])
    width = (own_end - own_start) / RATE
    p_share = beats.waves[at, 0, p_samples].mean() - median.waves[0, p_samples].mean()
    return [*values, (width - 0.1) / 0.04, (width - (end - start) / RATE) / 0.03, 2 * p_share]


def _trunk_classes(beats: Beats, at: int) -> Sequence[float]:
    """What the trunk called the beat, over the leads."""
    _, early, ventricular, fused, unknown, _ = beats.classes[at].T
    odd, weights = np.array([early, ventricular + fused]), beats.weights[at]
    trusted = np.sort(odd * (weights > 0.5 * weights.max()), axis=1)
    return [
        *_odds(odd @ weights),
        *(2 * odd @ weights),
        *_odds(trusted[:, -2]),
        2 * unknown @ weights,
        4 * (1 - min(beats.agreement[at], 1.0)),
    ]


def _rhythm(beats: Beats, near: slice, intervals: np.ndarray) -> Sequence[float]:
    logs = np.log(intervals)
    changes = np.abs(np.diff(logs)) if len(logs) > 1 else np.zeros(1)
    # Ectopic beats leave some intervals alike, and AF leaves none.
    nearest = np.diff(np.sort(logs)) if len(logs) > 1 else np.zeros(1)
    normal, af, other, noisy, _, artefact, flutter, svt, *_, paced = beats.rhythms[near].mean(0)
    classes = np.einsum("blc,bl->c", beats.classes[near], beats.weights[near])
    p_waves = beats.waves[near, 0, BEFORE - 75 : BEFORE - 10]
    return [
        3 * (np.median(logs) + 0.2),
        *(np.log(np.percentile(changes, (25, 50, 90)) + 0.01) + 3),
        np.log(logs.std() + 0.01) + 3,
        np.log(np.median(nearest) + 0.003) + 4,
        *_odds(np.array([normal, af, other, noisy + artefact, flutter, svt, paced])),
        2 * af,
        2 * p_waves.max(axis=1).mean() - 1,
        2 * p_waves.mean(axis=0).max() - 1,
        _p_wave_steadiness(beats.leads[near]),
        *(4 * classes[1:3] / len(p_waves)),
    ]


def _p_wave_steadiness(leads: np.ndarray) -> float:
    """The share of the signal before the QRS that is the same in every beat, in II and V1."""
    before = leads[:, [LEADS.index("II"), LEADS.index("V1")], BEFORE - 60 : BEFORE - 14]
    before = before - before.mean(axis=2, keepdims=True)
    return (
        3 * float(np.median(before, axis=0).var() / (np.median(before.var(axis=(1, 2))) + 1e-6)) - 2
    )


def _of_median(beats: Beats, median: MedianBeat) -> np.ndarray:
    (start, end), (pr, width, qt) = median.qrs, median.intervals()
    cycle = np.median(np.diff(beats.times[median.members])) if len(median.members) > 1 else 1.0
    p_shares = median.waves[0].take(
        (start - RATE * np.arange(12, 36, 2) / 100).astype(int), mode="clip"
    )
    timing = [np.tanh((pr - 0.2) / 0.05) * 3 if median.p else 0, median.p is None, cycle - 0.8]
    blocked = beats.classes[median.members, :, -1].mean(axis=0)
    blocked = np.where(median.leads[INDEPENDENT].any(axis=1), blocked, np.median(blocked))
    widths = [(width - 0.1) / 0.02, 2 * blocked.mean(), *_odds(np.append(blocked, blocked.mean()))]
    qrs = median.levels(np.linspace(start, end, 51))[INDEPENDENT, :50].reshape(-1, 10, 5).mean(2)
    t_end = start + RATE * (qt if median.t else 0.4)
    places = end + np.append(RATE * _AFTER_J_POINT, (t_end - end) * _WITHIN_ST_AND_T)
    st = np.mean([median.levels(places + offset) for offset in (-1, 0, 1, 2)], axis=0)
    return np.concatenate(
        (timing, 2 * p_shares, widths, np.arcsinh(qrs / 0.25).ravel(), _of_st(st))
    )


def _of_st(levels: np.ndarray) -> np.ndarray:
    """From (12, places) in mV."""
    ranked = [np.sort(levels[leads][:, [0, 2, 5]], axis=0)[[1, -2]] for leads in _TERRITORIES]
    at_j_point, later = np.delete(levels[:, :2], LEADS.index("aVR"), axis=0).T
    deviations = np.sort(np.array([at_j_point, later - _HEALTHY_ST]) / _HEALTHY_SPREAD)
    extremes = [(x[:, 1], x[:, :4].mean(axis=1)) for x in (deviations[:, ::-1], deviations)]
    parts = (levels / 0.08, np.array(ranked) / 0.05, np.array(extremes) / 2)
    scales = (1, 1, 3)
    return np.concatenate([scale * np.arcsinh(x).ravel() for scale, x in zip(scales, parts)])


def _odds(probabilities: np.ndarray) -> np.ndarray:
    """Log odds, scaled and kept finite."""
    return np.log((probabilities + 0.01) / (1.01 - probabilities)) / 2 + 1
