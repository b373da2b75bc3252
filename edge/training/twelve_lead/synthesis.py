"""Give a real record a diagnosis that it lacks, or record it as another hospital might have.

Each function takes prepared leads and changes the eight independent ones, in mV.
"""

from typing import Callable, FrozenSet, NamedTuple, Optional, Sequence, Tuple

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from edge.leads import LEADS
from edge.tasks.twelve_lead.beats import AFTER, BEFORE, Beats, MedianBeat
from edge.tasks.twelve_lead.preparation import INDEPENDENT, RATE, with_limb_leads

_WINDOW = np.arange(BEFORE + AFTER)
# Dower's matrix: I, II and V1 to V6 from the heart's vector, which points left, down and back.
_LEAD_VECTORS = np.array(
    [
        [0.632, 0.235, -0.515, 0.044, 0.882, 1.213, 1.125, 0.831],
        [-0.235, 1.066, 0.157, 0.164, 0.098, 0.127, 0.127, 0.076],
        [0.059, -0.132, -0.917, -1.387, -1.277, -0.601, -0.086, 0.230],
    ]
).T
# How strongly I, II and V1 to V6 show an ST change of each territory.
_DEPRESSIONS = np.array(
    [
        [0.5, 0.7, -0.4, -0.2, 0.2, 0.8, 1.0, 0.9],  # lateral and inferior
        [0.1, 1.0, -0.2, -0.1, 0.1, 0.4, 0.6, 0.6],  # inferior
        [0.3, 0.4, 0.0, 0.4, 0.9, 1.0, 0.9, 0.6],  # anterior
        [0.7, 0.3, -0.4, -0.3, 0.0, 0.6, 1.0, 1.0],  # lateral
    ]
)
_ELEVATIONS = np.array(
    [
        [0.3, 0.6, 0.1, 0.8, 1.0, 1.0, 0.8, 0.6],  # widespread, as in early repolarisation
        [0.2, 0.8, 0.0, 0.3, 0.6, 0.8, 0.8, 0.6],  # the same, inferior and lateral
        [0.1, 0.0, 0.7, 1.4, 1.4, 0.9, 0.4, 0.1],  # anterior
        [-0.3, 0.8, 0.0, -0.4, -0.2, 0.1, 0.3, 0.4],  # inferior
    ]
)
# The mV that two leads must show, of all but aVR. In health, V1 to V4 are raised already.
_LEAST_DEPRESSION = 0.04
_LEAST_ELEVATION = np.array([0.09] * 5 + [0.18, 0.32, 0.28, 0.19, 0.13, 0.1])
_FEWEST_BEATS = 6
_BAD_LEAD_SHARE = 0.15


def with_long_pr(leads: np.ndarray, beats: Beats, random: Generator) -> Optional[np.ndarray]:
    """Every P wave comes earlier."""
    median = _middle(beats)
    pr, _, qt = median.intervals
    longest = min(_cycle(beats) / RATE - qt + 0.08, 0.4)  # it may lie on the end of the T wave
    wanted = 0.212 + random.exponential(0.04)
    if not pr < wanted < longest:
        return None
    wave = _p_wave(median)
    return _added(leads, beats.times, np.roll(wave, -round((wanted - pr) * RATE), axis=1) - wave)


def with_pacs(leads: np.ndarray, beats: Beats, random: Generator) -> Optional[np.ndarray]:
    """Some beats come early, with another P wave, and the sinus node starts anew after each."""
    median, cycle = _middle(beats), _cycle(beats)
    assert median.p is not None
    coupling = max(random.uniform(0.52, 0.84) * cycle, (median.intervals[2] + 0.04) * RATE)
    if coupling > 0.85 * cycle:
        return None
    other = 0.07 * _direction(random)[:, None] * _bump(*median.p)
    change = other * random.uniform(0.3, 1.5) - random.uniform(0, 1.3) * _p_wave(median)
    chosen = _some_beats(beats, random)
    leads = _added(leads, beats.times[chosen], change)
    starts = np.round(beats.times * RATE + median.p[0] - BEFORE - 3).astype(int)
    for at in chosen[::-1]:
        if at + 1 < len(starts):
            leads = _moved(leads, starts[at + 1], round(random.uniform(0, 0.25) * cycle))
        leads = _moved(leads, starts[at], round(coupling) - (starts[at] - starts[at - 1]))
    return leads


def with_pvcs(leads: np.ndarray, beats: Beats, random: Generator) -> Optional[np.ndarray]:
    """Some beats give way to an early, wide one with an opposite T wave. Their P waves stay."""
    median, cycle = _middle(beats), _cycle(beats)
    assert median.t is not None
    coupling = max(random.uniform(0.5, 0.85) * cycle, (median.intervals[2] + 0.03) * RATE)
    width, size = random.uniform(0.125, 0.19) * RATE, random.uniform(0.7, 2.0)
    start, end, main = BEFORE - width / 2, BEFORE + width / 2, _direction(random)
    ectopic = size * (
        np.outer(main, _bump(start + random.uniform(0, 0.25) * width, end))
        + np.outer(0.4 * _direction(random), _bump(start, BEFORE))
        + np.outer(0.3 * _direction(random), _bump(BEFORE - 0.1 * width, end))
        - np.outer(random.uniform(0.2, 0.4) * main, _bump(end - 12, end + 0.29 * RATE))
    )
    for at in _some_beats(beats, random):
        conducted = _wave(beats.leads[at], median.qrs[0] - 6, median.t[1] + 8)
        leads = _added(leads, beats.times[[at]], -conducted)
        leads = _added(leads, beats.times[[at - 1]] + coupling / RATE, ectopic)
    return leads


def with_rbbb(leads: np.ndarray, beats: Beats, random: Generator) -> Optional[np.ndarray]:
    """The QRS ends in a slow wave to the right and the front: an R' in V1, an S in I and V6."""
    median = _middle(beats)
    assert median.t is not None
    start, end = median.qrs
    late = start + max(random.uniform(0.105, 0.16) * RATE, end - start + 4)
    pattern = np.array([-0.35, -0.2, 1.0, 0.7, 0.1, -0.3, -0.4, -0.35]) + random.normal(0, 0.1, 8)
    shape = _bump(start + 0.045 * RATE, late + 3) - 0.25 * _bump(late, median.t[1])
    change = random.uniform(0.4, 1.1) * np.outer(pattern, shape)
    # The late wave takes the place of the deep S in V1 and V2.
    change[2:4] -= 0.6 * median.leads[INDEPENDENT][2:4] * _plateau(start + 6, median.t[1], 5, 10)
    return _added(leads, beats.times, change)


def with_st_depression(leads: np.ndarray, beats: Beats, random: Generator) -> Optional[np.ndarray]:
    """The ST segment of one territory sinks, and its T waves flatten."""
    median, pattern = _middle(beats), _pattern(_DEPRESSIONS, random)
    flattening = random.uniform(0.2, 1.0) * pattern.clip(0, 1)
    change = _st_change(median, -(0.04 + random.exponential(0.05)) * pattern, -flattening, random)
    is_deep = np.sum(_st_levels(median, change) < -_LEAST_DEPRESSION) >= 2
    return _added(leads, beats.times, change) if is_deep else None


def with_st_elevation(leads: np.ndarray, beats: Beats, random: Generator) -> Optional[np.ndarray]:
    """The ST segment of one territory rises, and its T waves grow."""
    median, pattern = _middle(beats), _pattern(_ELEVATIONS, random)
    growth = random.uniform(0, 0.7) * pattern.clip(0, 1)
    change = _st_change(median, (0.04 + random.exponential(0.06)) * pattern, growth, random)
    is_high = np.sum(_st_levels(median, change) > _LEAST_ELEVATION) >= 2
    return _added(leads, beats.times, change) if is_high else None


class Synthesis(NamedTuple):
    """How to add a diagnosis. `apply` gives None where the record has no room for it."""

    apply: Callable[[np.ndarray, Beats, Generator], Optional[np.ndarray]]
    unsuitable: Tuple[str, ...]  # the diagnoses of records that it is not for
    needs_p_waves: bool = False

    def suits(self, present: FrozenSet[str], beats: Beats) -> bool:
        """Whether a record with these diagnoses and beats can take it."""
        if len(beats.times) < _FEWEST_BEATS or not present.isdisjoint(self.unsuitable):
            return False
        median = _middle(beats)
        return median.t is not None and (median.p is not None or not self.needs_p_waves)


SYNTHESES = {
    "I-AVB": Synthesis(with_long_pr, ("AF", "PAC", "PVC"), needs_p_waves=True),
    "RBBB": Synthesis(with_rbbb, ("LBBB", "PVC", "STD", "STE")),
    "PAC": Synthesis(with_pacs, ("AF",), needs_p_waves=True),
    "PVC": Synthesis(with_pvcs, ()),
    "STD": Synthesis(with_st_depression, ("LBBB", "RBBB", "STE")),
    "STE": Synthesis(with_st_elevation, ("LBBB", "RBBB", "STD")),
}


def varied(leads: np.ndarray, bad_leads: Sequence[np.ndarray], random: Generator) -> np.ndarray:
    """The same heart a little faster or slower, with other electrode places, and with noise.

    Now and then one of `bad_leads`, which are real artefact, is laid over a chest lead.
    """
    instants = np.arange(random.uniform(0, RATE), leads.shape[1] - 1, random.uniform(0.96, 1.04))
    signal = np.array([np.interp(instants, np.arange(len(x)), x) for x in leads[INDEPENDENT]])
    mixing = np.diag(random.lognormal(random.normal(0, 0.12), 0.1, len(signal)))
    mixing[[0, 1], [1, 0]] = random.normal(0, 0.1, 2)
    mixing[2:, 2:] += sum(np.diag(random.normal(0, 0.1, 5), side) for side in (-1, 1))
    signal = mixing @ signal
    for smoothing, size in ((0.7, 0.015), (0.3 * RATE, 0.08)):  # muscle, and baseline wander
        signal += random.exponential(size) * _noise(signal.shape, smoothing, random)
    for _ in range(random.poisson(0.6)):  # an electrode moves
        middle, length = random.uniform(0, len(instants)), random.uniform(0.05, 0.7) * RATE
        envelope = np.exp(-np.square((np.arange(len(instants)) - middle) / length))
        reach = random.normal(0, 0.5, len(signal)) * (random.random(len(signal)) < 0.4)
        signal += (
            reach[:, None] * envelope * _noise((1, len(instants)), random.uniform(3, 20), random)
        )
    if len(bad_leads) and random.random() < _BAD_LEAD_SHARE:
        bad = bad_leads[int(random.integers(len(bad_leads)))]
        bad = np.resize(np.append(bad, bad[::-1]), len(instants))
        signal[random.integers(2, len(signal))] += random.uniform(0.3, 1) * bad
    if random.random() < 0.05:
        signal[random.integers(2, len(signal))] = 0
    return with_limb_leads(signal).astype(np.float32)


def _noise(shape: tuple[int, ...], smoothing: float, random: Generator) -> np.ndarray:
    noise = gaussian_filter1d(random.normal(size=shape), smoothing)
    return noise / noise.std()


def _middle(beats: Beats) -> MedianBeat:
    return beats.medians[len(beats.medians) // 2]


def _cycle(beats: Beats) -> float:
    return float(np.median(np.diff(beats.times))) * RATE


def _some_beats(beats: Beats, random: Generator) -> np.ndarray:
    """Most often one, and else every second, third or later beat."""
    count, first = len(beats.times), random.integers(1, len(beats.times))
    step = count if random.random() < 0.6 else random.integers(2, 6)
    return np.arange(first if step == count else 1 + first % step, count, step)


def _direction(random: Generator) -> np.ndarray:
    vector = random.normal(size=3)
    return _LEAD_VECTORS @ vector / np.linalg.norm(vector) + random.normal(0, 0.12, 8)


def _pattern(territories: np.ndarray, random: Generator) -> np.ndarray:
    return random.dirichlet([0.4] * len(territories)) @ territories + random.normal(0, 0.1, 8)


def _bump(start: float, end: float) -> np.ndarray:
    return np.sin(np.pi * ((_WINDOW - start) / (end - start)).clip(0, 1)) ** 2


def _plateau(start: float, end: float, rise: float, fall: float) -> np.ndarray:
    ramps = np.minimum((_WINDOW - start) / rise, (end - _WINDOW) / fall).clip(0, 1)
    return np.sin(np.pi / 2 * ramps) ** 2


def _p_wave(median: MedianBeat) -> np.ndarray:
    assert median.p is not None
    return _wave(median.leads, median.p[0] - 4, min(median.p[1] + 4, median.qrs[0]))


def _wave(window: np.ndarray, start: float, end: float) -> np.ndarray:
    """What stands out from a straight line between two samples of a beat's window."""
    leads = window[INDEPENDENT]
    line = [np.interp(_WINDOW, (start, end), np.interp((start, end), _WINDOW, x)) for x in leads]
    return (leads - line) * _plateau(start, end, 2, 2)


def _st_change(
    median: MedianBeat, shifts: np.ndarray, growths: np.ndarray, random: Generator
) -> np.ndarray:
    """What shifts each lead's ST segment by so many mV, and enlarges its T wave by such a share."""
    assert median.t is not None
    j_point, end = median.qrs[1], median.t[1]
    segment = _plateau(j_point - 10, end, 10, random.uniform(0.3, 0.7) * (end - j_point))
    segment *= 1 + random.uniform(-0.3, 0.5) * (_WINDOW - j_point) / (0.1 * RATE)
    own = median.leads[INDEPENDENT] * _plateau(j_point - 2, end + 10, 8, 10)
    return np.outer(shifts, segment) + growths[:, None] * own


def _st_levels(median: MedianBeat, change: np.ndarray) -> np.ndarray:
    changed = median._replace(leads=median.leads + with_limb_leads(change))
    return np.delete(changed.st_levels(), LEADS.index("aVR"))


def _added(leads: np.ndarray, times: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The leads with `change` added to the window around each of these times."""
    signal = np.pad(leads[INDEPENDENT], [(0, 0), (BEFORE, AFTER + RATE)])
    for middle in np.round(times * RATE).astype(int):
        signal[:, middle : middle + len(_WINDOW)] += change
    return with_limb_leads(signal[:, BEFORE : BEFORE + leads.shape[1]]).astype(np.float32)


def _moved(leads: np.ndarray, cut: int, shift: int) -> np.ndarray:
    """What follows `cut` comes `shift` samples later. If earlier, it adds to what it then meets."""
    level, shift = leads[:, cut, None], max(shift, -cut)
    moved = np.repeat(level, max(leads.shape[1] + shift, cut), axis=1)
    moved[:, :cut] = leads[:, :cut]
    moved[:, cut + shift : leads.shape[1] + shift] += leads[:, cut:] - level
    return moved
