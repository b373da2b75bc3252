"""Cut real P waves and real beats out of the records, to be laid on other timings."""

from typing import List, NamedTuple, Optional, Sequence, Tuple, TypeVar

import numpy as np
from scipy.ndimage import find_objects, label, uniform_filter1d

from edge.training.trunk.labels import CONDUCTED_BEATS, Rhythm
from edge.training.trunk.strips import CELL_RATE, RATE, Strip, at_times

Item = TypeVar("Item")

_BEFORE, _AFTER = round(0.36 * RATE), round(0.56 * RATE)  # around a beat's time
_SINUS = (Rhythm.NORMAL, Rhythm.SINUS, Rhythm.NOT_AF, Rhythm.SUPRAVENTRICULAR)


class Complex(NamedTuple):
    """A QRS complex and its T wave, from the onset. Lengths are in samples, and the peak is 1."""

    samples: np.ndarray
    peak: int
    width: int
    t_wave: Optional[Tuple[int, int]] = None  # if people marked it, and then `width` is theirs too


class Template(NamedTuple):
    """One lead of one person's usual beat."""

    atrial: np.ndarray  # the P wave and what follows it, up to the QRS onset
    p_wave: Optional[Tuple[int, int]]  # its start and end in there, if people marked them
    conducted: Complex
    interval: float  # the seconds between beats at which it was recorded
    bundle_block: float


class Library(NamedTuple):
    """Waves of many people."""

    marked: Sequence[Template]
    unmarked: Sequence[Template]
    blocked: Sequence[Template]  # those of them that have a bundle branch block
    ventricular: Sequence[Complex]
    paced: Sequence[Complex]
    atrial_fibrillation: Sequence[np.ndarray]
    ventricular_fibrillation: Sequence[np.ndarray]


def pick(items: Sequence[Item], random: np.random.Generator) -> Item:
    """One of them."""
    return items[int(random.integers(len(items)))]


def usual_beats(strip: Strip, most_leads: int = 3) -> List[Template]:
    """The median sinus beat of some leads, if the strip has enough slow and steady ones."""
    beats = strip.beats[1:-1]
    intervals = np.diff(strip.beats["t"])
    at = np.round(beats["t"] * RATE).astype(int)
    is_fit = (
        (intervals[:-1] > 0.72) & (intervals[1:] > 0.72) & np.isin(beats["label"], CONDUCTED_BEATS)
    )
    is_fit &= (at > _BEFORE) & (at < strip.leads.shape[1] - _AFTER)
    is_fit &= np.isin(at_times(strip.rhythms, at / RATE), _SINUS)
    if strip.waves is not None:
        is_fit &= strip.waves[0, 1].take(at, mode="clip") == 1
    chosen = np.flatnonzero(is_fit)[:30]
    if len(chosen) < 4:
        return []
    around = at[chosen, None] + np.arange(-_BEFORE, _AFTER)
    cuts = strip.leads[:, around]
    medians = np.median(cuts - np.median(cuts, axis=2, keepdims=True), axis=1)
    known = (float(np.median(intervals[chosen])), float(beats["bundle_block"][chosen[0]]))
    if strip.waves is None:
        bounds = [(None, _qrs_bounds(medians), None)] * min(most_leads, len(medians))
    else:
        bounds = [_marked_bounds(lead[:, around]) for lead in strip.waves]  # type: ignore[misc]
    made = [_template(median, *each, *known) for median, each in zip(medians, bounds)]
    return [template for template in made if template is not None]


def _qrs_bounds(medians: np.ndarray) -> Tuple[int, int]:
    slope = uniform_filter1d(np.abs(np.diff(medians)).sum(axis=0), 5)
    is_level = slope < 0.1 * slope.max()
    onset = next((at for at in range(_BEFORE - 7, _BEFORE - 28, -1) if is_level[at]), _BEFORE - 20)
    end = next((at for at in range(_BEFORE + 7, _BEFORE + 30) if is_level[at]), _BEFORE + 22)
    return onset, end


def _marked_bounds(marks: np.ndarray) -> Tuple[Optional[Tuple[int, int]], ...]:
    """From (3, beats, samples) of marks, where most beats have their P, QRS and T."""
    usual = (marks == 1).mean(axis=1) > 0.45
    usual[0, _BEFORE:] = usual[2, :_BEFORE] = False
    inside = [np.flatnonzero(wave) for wave in usual]
    return tuple((int(at[0]), int(at[-1]) + 1) if len(at) else None for at in inside)


def _template(
    median: np.ndarray,
    p_wave: Optional[Tuple[int, int]],
    qrs: Optional[Tuple[int, int]],
    t_wave: Optional[Tuple[int, int]],
    interval: float,
    bundle_block: float,
) -> Optional[Template]:
    if qrs is None or (p_wave is None) != (t_wave is None) or qrs[0] >= _BEFORE:
        return None
    onset, end = qrs
    first = max(p_wave[0] - 6 if p_wave else onset - round(0.24 * RATE), 0)
    ventricular = levelled(median[onset:])
    height = np.abs(ventricular[: end - onset]).max()
    if onset - first < 8 or not height:
        return None
    atrial = levelled(median[first:onset]) / height
    if not 0.03 < np.abs(atrial).max() < 0.45 or np.abs(ventricular).max() > 1.6 * height:
        return None
    conducted = Complex(
        ventricular / height,
        _BEFORE - onset,
        end - onset,
        t_wave and (t_wave[0] - onset, t_wave[1] - onset),
    )
    marks = p_wave and (p_wave[0] - first, p_wave[1] - first)
    return Template(atrial, marks, conducted, interval, bundle_block)


def single_beats(strip: Strip, kind: str, most: int) -> List[Complex]:
    """Some beats of one class, each from every lead in which it is large and clean."""
    times, before, after = strip.beats["t"], round(0.11 * RATE), round(0.46 * RATE)
    is_alone = (np.diff(times)[:-1] > 0.44) & (np.diff(times)[1:] > 0.62)
    fit = times[1:-1][is_alone & (strip.beats["label"][1:-1] == kind)]
    beats = []
    for t in fit[:: len(fit) // most + 1]:
        for lead in strip.leads[:, round(t * RATE) - before :][:, : before + after]:
            samples = levelled(lead)
            height = np.abs(samples[: 2 * before]).max()
            roughness = np.abs(np.diff(samples[2 * before :], 2)).mean()
            if height > max(60 * roughness, 0.7 * np.abs(samples).max()):
                beats.append(Complex(samples / height, before, 2 * before))
    return beats


def atrial_activity(strip: Strip) -> List[np.ndarray]:
    """What is left of each lead of a short record in AF or flutter once its beats are taken out."""
    at = np.round(strip.beats["t"] * RATE).astype(int)
    before, after = round(0.08 * RATE), round(0.42 * RATE)
    at = at[(at > before) & (at < strip.leads.shape[1] - after)]
    if len(at) < 7 or strip.beats_known.mean() < 0.9 or np.median(np.diff(at)) < 0.58 * RATE:
        return []
    left = []
    for lead in strip.leads[:3]:
        rest, is_qrs = lead - uniform_filter1d(lead, RATE), np.zeros(len(lead), bool)
        usual = levelled(np.median(rest[at[:, None] + np.arange(-before, after)], axis=0))
        for beat in at:
            rest[beat - before : beat + after] -= usual
            is_qrs[beat - 14 : beat + 14] = True
        rest = np.interp(np.arange(len(rest)), np.flatnonzero(~is_qrs), rest[~is_qrs])
        rest = rest[at[0] : at[-1]] / (np.abs(usual).max() or 1)
        if np.abs(rest).max() < min(5 * rest.std(), 0.5):
            left.append(rest)
    return left


def ventricular_activity(strip: Strip, most: int = 12) -> List[np.ndarray]:
    """Some stretches of each lead of a record in VF, without their baseline."""
    length, per_cell = 8 * RATE, RATE // CELL_RATE
    firsts = [
        first
        for (cells,) in find_objects(label(strip.rhythms == Rhythm.VF)[0])
        for first in range(cells.start * per_cell, cells.stop * per_cell - length, length)
    ]
    cuts = [x for at in firsts[:: len(firsts) // most + 1] for x in strip.leads[:, at:][:, :length]]
    waves = [cut - uniform_filter1d(cut, RATE) for cut in cuts]
    return [x / x.std() for x in waves if np.abs(x).max() < 4.5 * x.std()]


def levelled(samples: np.ndarray) -> np.ndarray:
    """Tilted so that both ends are at zero."""
    return samples - np.linspace(samples[:2].mean(), samples[-3:].mean(), len(samples))
