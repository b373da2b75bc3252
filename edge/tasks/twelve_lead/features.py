"""What the network reads of each beat, in groups. Each value is of about unit size.

A model's weights fit these values alone, so a change here needs a new VERSION, and the old kept.
"""

from typing import Any, List

import numpy as np

from edge.dsp.whole import median, percentile
from edge.leads import LEADS
from edge.tasks.twelve_lead.beats import BEFORE, NEIGHBOURS, Beats, between, levels_at, qrs_spans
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

Columns = List[Any]  # arrays that each have a value, or a row of them, for every beat or median


def features_of(beats: Beats) -> np.ndarray:
    """The (beats, SIZE) values, in the order of GROUPS."""
    count = len(beats.times)
    if not count:
        return np.empty((0, SIZE), np.float32)
    intervals = np.diff(beats.times).clip(0.15, 3.0)
    first = (np.arange(count) - NEIGHBOURS // 2).clip(0, max(len(intervals) - NEIGHBOURS, 0))
    near = first[:, None] + np.arange(min(NEIGHBOURS + 1, count))
    around = intervals[near[:, :-1]] if count > 1 else np.ones((1, 1))
    own = (*_timing(intervals, around), *_deviation(beats), *_trunk_classes(beats))
    shapes = np.column_stack(_of_medians(beats))[beats.medians.of_beat]
    return np.column_stack((*own, *_rhythm(beats, near, around), shapes)).astype(np.float32)


def _steps(rows: np.ndarray, if_none: float) -> np.ndarray:
    return np.abs(np.diff(rows)) if rows.shape[1] > 1 else np.full(rows.shape, if_none)


def _timing(intervals: np.ndarray, around: np.ndarray) -> Columns:
    """How early a beat is, and how long the pause after it, each by several measures."""
    usual, at = median(around), np.arange(len(around))
    padded = np.concatenate(([np.nan] * 2, intervals, [np.nan]))[at + np.arange(3)[:, None]]
    earlier, last, following = np.where(np.isnan(padded), usual, padded)
    ratios = np.log([last / usual, last / earlier, following / last, following / usual])
    shortest = np.log(last / percentile(around, 75))
    scatter = percentile(_steps(np.log(around), 0.1), 30)
    return [
        *np.arcsinh(5 * np.vstack((ratios, shortest))),
        *np.arcsinh(0.3 * ratios[1:3] / (scatter + 0.02)),
        at == 0,
        at == len(intervals),
    ]


def _deviation(beats: Beats) -> Columns:
    """How a beat's QRS and P wave differ from its median's, and from how the members do."""
    medians, of_beat = beats.medians, beats.medians.of_beat
    start, end = medians.qrs.T
    guess = start[:, None] - np.array([0.17, 0.05]) * RATE
    first, last = np.where(np.isnan(medians.p), guess, medians.p).clip(0, None).astype(int).T
    in_p = between(first, last + 2)
    reach = slice(first.min(), last.max() + 2)
    own_start, own_end = qrs_spans(beats.waves).T
    width = (own_end - own_start) / RATE
    p_share = (beats.waves[:, 0] - medians.waves[of_beat, 0]) * in_p[of_beat]
    return [
        *_unlikeness(beats, _QRS_SAMPLES, np.ones_like(in_p)),
        *_unlikeness(beats, reach, in_p),
        (width - 0.1) / 0.04,
        (width - (end - start)[of_beat] / RATE) / 0.03,
        2 * p_share.sum(axis=1) / in_p.sum(axis=1)[of_beat],
    ]


def _unlikeness(beats: Beats, reach: slice, counted: np.ndarray) -> Columns:
    """Over the samples within `reach` that are `counted` for each median."""
    medians, of_beat = beats.medians, beats.medians.of_beat
    leads, usual = (x[:, :, reach][:, INDEPENDENT] for x in (beats.leads, medians.leads))
    counted = counted[:, None, reach].astype(np.float32)

    def centred(windows: np.ndarray, its_median: Any) -> np.ndarray:
        """Scaled so that the sum of squares is the variance."""
        mask = counted[its_median]
        count = mask.sum(axis=-1, keepdims=True)
        return (windows - _dot(windows, mask)[..., None] / count) * (mask / np.sqrt(count))

    def apart(windows: np.ndarray, its_median: Any) -> np.ndarray:
        # The median over the leads, since an artefact seldom strikes most of them.
        away = centred(windows - usual[its_median], its_median)
        return median(np.sqrt(_dot(away, away)) / spreads[its_median]) + 0.03

    every = np.arange(len(usual))
    shapes, own_shapes = centred(usual, every), centred(leads, of_beat)
    spreads = np.sqrt(_dot(shapes, shapes)) + 0.005
    own, members = apart(leads, of_beat), apart(leads[medians.members], every[:, None])
    sizes = _dot(own_shapes, own_shapes).sum(axis=1) * _dot(shapes, shapes).sum(axis=1)[of_beat]
    floor = 1e-6 / counted.sum(axis=(1, 2))[of_beat]
    likeness = _dot(own_shapes, shapes[of_beat]).sum(axis=1) / (np.sqrt(sizes) + floor)
    return [np.log(own) + 1, np.log(own / median(members)[of_beat]), 1 - likeness]


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...s,...s->...", first, second)


def _trunk_classes(beats: Beats) -> Columns:
    """What the trunk called a beat, over the leads."""
    _, early, ventricular, fused, unknown, _ = beats.classes.transpose(2, 0, 1)
    odd, weights = np.array([early, ventricular + fused]), beats.weights
    trusted = np.sort(odd * (weights > 0.5 * weights.max(axis=1, keepdims=True)))
    return [
        *_odds(_dot(odd, weights)),
        *(2 * _dot(odd, weights)),
        *_odds(trusted[..., -2]),
        2 * _dot(unknown, weights),
        4 * (1 - np.minimum(beats.agreement, 1.0)),
    ]


def _rhythm(beats: Beats, near: np.ndarray, intervals: np.ndarray) -> Columns:
    logs = np.log(intervals)
    changes = _steps(logs, 0)
    # Ectopic beats leave some intervals alike, and AF leaves none.
    nearest = _steps(np.sort(logs), 0)
    normal, af, other, noisy, _, artefact, flutter, svt, *_, paced = beats.rhythms[near].mean(1).T
    classes = np.einsum("blc,bl->bc", beats.classes, beats.weights)
    p_waves = beats.waves[:, 0, BEFORE - 75 : BEFORE - 10]
    return [
        3 * (median(logs) + 0.2),
        *(np.log(percentile(changes, percent) + 0.01) + 3 for percent in (25, 50, 90)),
        np.log(logs.std(axis=1) + 0.01) + 3,
        np.log(median(nearest) + 0.003) + 4,
        *_odds(np.array([normal, af, other, noisy + artefact, flutter, svt, paced])),
        2 * af,
        2 * p_waves.max(axis=1)[near].mean(axis=1) - 1,
        2 * p_waves[near].mean(axis=1).max(axis=1) - 1,
        _p_wave_steadiness(beats.leads, near),
        4 * classes[near, 1:3].mean(axis=1),
    ]


def _p_wave_steadiness(leads: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The share of the signal before the QRS that is the same in every beat, in II and V1."""
    before = leads[:, [LEADS.index("II"), LEADS.index("V1")], BEFORE - 60 : BEFORE - 14]
    before = (before - before.mean(axis=2, keepdims=True)).reshape(len(leads), -1)
    return 3 * median(before[near], 1).var(axis=1) / (median(before.var(axis=1)[near]) + 1e-6) - 2


def _of_medians(beats: Beats) -> Columns:
    medians = beats.medians
    (start, end), (pr, width, qt) = medians.qrs.T[..., None], medians.intervals().T
    cycle = median(_steps(beats.times[medians.members], 1.0))
    p_places = (start - RATE * np.arange(12, 36, 2) / 100).astype(int).clip(0, None)
    timing = [np.nan_to_num(np.tanh((pr - 0.2) / 0.05) * 3), np.isnan(pr), cycle - 0.8]
    p_shares = np.take_along_axis(medians.waves[:, 0], p_places, axis=1)
    blocked = beats.classes[medians.members, :, -1].mean(axis=1)
    is_live = medians.leads[:, INDEPENDENT].any(axis=2)
    blocked = np.where(is_live, blocked, median(blocked)[:, None])
    overall = blocked.mean(axis=1)
    widths = [(width - 0.1) / 0.02, 2 * overall, _odds(blocked), _odds(overall)]
    qrs = levels_at(medians.leads, start + (end - start) * np.arange(50) / 50)[:, INDEPENDENT]
    qrs = qrs.reshape(len(qrs), -1, 5).mean(axis=2)
    t_end = start + RATE * np.where(np.isnan(qt), 0.4, qt)[:, None]
    places = np.hstack((end + RATE * _AFTER_J_POINT, end + (t_end - end) * _WITHIN_ST_AND_T))
    st = np.mean([levels_at(medians.leads, places + offset) for offset in (-1, 0, 1, 2)], axis=0)
    return [*timing, 2 * p_shares, *widths, np.arcsinh(qrs / 0.25), *_of_st(st)]


def _of_st(levels: np.ndarray) -> Columns:
    """From (medians, 12, places) in mV."""
    ranked = [np.sort(levels[:, leads][..., [0, 2, 5]], 1)[:, [1, -2]] for leads in _TERRITORIES]
    early = np.delete(levels[..., :2], LEADS.index("aVR"), axis=1).swapaxes(1, 2)
    early[:, 1] -= _HEALTHY_ST
    deviations = np.sort(early / _HEALTHY_SPREAD)
    sides = (deviations[..., ::-1], deviations)
    extremes = [each for x in sides for each in (x[..., 1], x[..., :4].mean(axis=-1))]
    parts = ((1, levels / 0.08), (1, np.hstack(ranked) / 0.05), (3, np.hstack(extremes) / 2))
    return [scale * np.arcsinh(x).reshape(len(levels), -1) for scale, x in parts]


def _odds(probabilities: np.ndarray) -> np.ndarray:
    """Log odds, scaled and kept finite."""
    return np.log((probabilities + 0.01) / (1.01 - probabilities)) / 2 + 1
