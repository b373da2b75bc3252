"""Put what few records show into the many that do not: PVCs, and what resuscitation adds to VF."""

from typing import List, Sequence, Tuple

import numpy as np

from edge.training.trunk.complexes import ectopic_complex
from edge.training.trunk.labels import CONDUCTED_BEATS, Rhythm
from edge.training.trunk.strips import CELL_RATE, RATE, Strip, at_times, beats_at
from edge.training.trunk.templates import Complex, Library, levelled

_BEFORE, _QRS_REACH = round(0.07 * RATE), round(0.07 * RATE)  # samples from a beat's time
_SHORTEST_COUPLING = 0.33  # seconds
_HOSTS = [Rhythm.NORMAL, Rhythm.SINUS, Rhythm.CINC_OTHER, Rhythm.AF]
_HOSTS += [Rhythm.NOT_AF, Rhythm.SUPRAVENTRICULAR]


def with_ventricular_beats(strip: Strip, library: Library, random: np.random.Generator) -> Strip:
    """A one-lead strip in which earlier, ventricular beats stand for some conducted ones.

    The P waves or the waves of AF go on, as they do behind a real PVC. One that leaves room may
    be interpolated instead.
    """
    times = strip.beats["t"]
    is_usual = np.isin(strip.beats["label"], CONDUCTED_BEATS)
    is_usual &= np.isin(at_times(strip.rhythms, times), _HOSTS)
    is_usual &= (times > 0.5) & (times < strip.seconds - 1)
    if is_usual.sum() < 6 or strip.beats_known.mean() < 0.85:
        return strip
    samples, beats = strip.leads[0].copy(), strip.beats.copy()
    interval = float(np.median(np.diff(times)))
    at = np.round(times * RATE).astype(int)
    span = np.arange(-_BEFORE, round(min(0.5 * interval**0.5, 0.75 * interval, 0.6) * RATE))
    usual = levelled(np.median([levelled(samples[x + span]) for x in at[is_usual]], axis=0))
    height = np.abs(usual[: 2 * _BEFORE]).max()
    if interval < 0.45 or not height:
        return strip
    conducted = Complex(np.pad(usual / height, (0, RATE // 8)), _BEFORE, 2 * _BEFORE)
    foci = [ectopic_complex(conducted, library, random) for _ in range(random.choice((1, 1, 2)))]
    may_interpolate, between = random.random() < 0.4, []
    for number, t in _replacements(times, is_usual, interval, random):
        if may_interpolate and times[number] - t > _SHORTEST_COUPLING:
            between.append(t)
        else:
            _take_out(samples, at[number], usual)
            beats[number] = (t, "V", np.nan)
        focus = foci[int(random.integers(len(foci)))]
        place = samples[round(t * RATE) - focus.peak :][: len(focus.samples)]
        place += focus.samples[: len(place)] * height * random.normal(1, 0.06)
    beats = np.sort(np.concatenate((beats, beats_at(between, "V"))), order="t")
    return strip._replace(leads=samples[None], beats=beats)


def _replacements(
    times: np.ndarray, is_usual: np.ndarray, interval: float, random: np.random.Generator
) -> List[Tuple[int, float]]:
    """Which beats give way, and when the ventricular ones come."""
    coupling = max(min(interval, 1) * random.uniform(0.5, 0.85), _SHORTEST_COUPLING)
    steps: Sequence[int] = ((2,), (3,), (2, 3, 4, 5), (3, 5, 8, 12))[random.integers(4)]
    chosen, number = [], int(random.integers(1, 6))
    while number < len(times):
        t = times[number - 1] + coupling * random.lognormal(0, 0.03)
        if is_usual[number - 1] and is_usual[number] and t < times[number] + 0.05:
            chosen.append((number, t))
        number += int(random.choice(steps))
    return chosen


def _take_out(samples: np.ndarray, beat: int, usual: np.ndarray) -> None:
    """What the usual beat leaves of a QRS is bridged, as it would give the graft away."""
    samples[beat - _BEFORE :][: len(usual)] -= usual
    first, last = beat - _QRS_REACH, beat + _QRS_REACH
    samples[first : last + 1] = np.linspace(samples[first], samples[last], last - first + 1)


def under_resuscitation(strip: Strip, random: np.random.Generator) -> Strip:
    """With a pacemaker's spikes or chest compressions on its VF, which goes on beneath them."""
    in_vf = (strip.rhythms == Rhythm.VF).repeat(RATE // CELL_RATE)
    samples, t = strip.leads[0], np.arange(strip.leads.shape[1]) / RATE
    size = np.abs(levelled(samples[in_vf] - np.median(samples[in_vf]))).mean()
    if random.random() < 0.5:
        after = ((t + random.random()) % (60 / random.uniform(55, 95)) - 0.02) * RATE
        added = np.exp(-0.5 * (after / random.uniform(0.5, 1.2)) ** 2)
        added -= (
            random.uniform(0, 0.3) * np.exp(-after.clip(0) / random.uniform(2, 12)) * (after > 1)
        )
        added *= random.uniform(2, 14) * random.choice((-1, 1))
    else:
        phase = 2 * np.pi * np.cumsum(random.uniform(1.3, 2.2) + 0.1 * np.sin(t)) / RATE
        added = np.sum(
            [np.sin(n * phase + random.uniform(0, 7)) * random.random() / n for n in range(1, 5)], 0
        )
        added *= random.uniform(0.7, 3.5)
    return strip._replace(leads=(samples + size * added * in_vf)[None])
