"""Put what few records show into the many that do not: PVCs, pauses, spikes, compressions."""

from typing import List, Sequence, Tuple

import numpy as np

from edge.training.trunk.complexes import ectopic_complex
from edge.training.trunk.devices import drawn_wave, spike_train, train_of
from edge.training.trunk.labels import ANY_BEAT, CONDUCTED_BEATS, LONGEST_PAUSE, Rhythm
from edge.training.trunk.noise import muscle, no_ecg
from edge.training.trunk.oscillations import fibrillation_waves
from edge.training.trunk.strips import (
    CELL_RATE,
    RATE,
    Strip,
    at_times,
    beats_at,
    cells_of,
    excerpt,
    uniform_strip,
)
from edge.training.trunk.templates import Complex, Library, levelled, pick

_BEFORE, _QRS_REACH = round(0.07 * RATE), round(0.07 * RATE)  # samples from a beat's time
_SHORTEST_COUPLING, _LONGEST_BLOCKING = 0.33, 5.0  # seconds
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
    chosen = _replacements(times, is_usual, interval, random)
    may_interpolate, between, rhythms = random.random() < 0.4, [], strip.rhythms.copy()
    if random.random() < 0.3:
        may_interpolate, chosen = False, _salvos(chosen[::2], times, is_usual, rhythms, random)
    for number, t in chosen:
        if number < 0 or (may_interpolate and times[number] - t > _SHORTEST_COUPLING):
            between.append(t)
        else:
            _take_out(samples, at[number], usual)
            beats[number] = (t, "V", np.nan)
        focus = foci[int(random.integers(len(foci)))]
        place = samples[round(t * RATE) - focus.peak :][: len(focus.samples)]
        place += focus.samples[: len(place)] * height * random.normal(1, 0.06)
    beats = np.sort(np.concatenate((beats, beats_at(between, "V"))), order="t")
    return strip._replace(leads=samples[None], beats=beats, rhythms=rhythms)


def _salvos(
    firsts: List[Tuple[int, float]],
    times: np.ndarray,
    is_usual: np.ndarray,
    rhythms: np.ndarray,
    random: np.random.Generator,
) -> List[Tuple[int, float]]:
    """Two to four beats for each of `firsts`. One that replaces none has the number -1."""
    chosen: List[Tuple[int, float]] = []
    free = 0
    for number, t in firsts:
        steps = random.uniform(0.32, 0.6) * random.lognormal(0, 0.1, random.choice((1, 2, 2, 3)))
        salvo = t + np.append(0, steps.cumsum())
        end = int(np.searchsorted(times, salvo[-1] + 0.35))
        is_clear = number >= free and end < len(times) and is_usual[number : end + 1].all()
        if is_clear and 0 < end - number <= len(salvo):
            chosen += zip([*range(number, end), *[-1] * len(salvo)], salvo.tolist())
            free = end + 3
            if len(salvo) > 2:
                rhythms[cells_of(t, salvo[-1] + 0.25)] = Rhythm.NOT_VF
    return chosen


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
    if random.random() < 0.35:
        added = spike_train(_pacing(strip.seconds, random), len(t), random) * random.uniform(2, 14)
    else:
        phase = 2 * np.pi * np.cumsum(random.uniform(1.3, 2.2) + 0.1 * np.sin(t)) / RATE
        added = np.sum(
            [np.sin(n * phase + random.uniform(0, 7)) * random.random() / n for n in range(1, 5)], 0
        )
        added *= random.uniform(0.7, 3.5)
    return strip._replace(leads=(samples + size * added * in_vf)[None])


def with_spikes(strip: Strip, random: np.random.Generator) -> Strip:
    """With a pacemaker that fires before each beat, or that keeps its own time in vain."""
    times, samples = strip.beats["t"], strip.leads[0]
    if len(times) < 4 or np.isin(strip.rhythms, (Rhythm.VF, Rhythm.VT, Rhythm.UNKNOWN)).any():
        return strip
    spikes = (times - random.choice((0.05, 0.08, 0.2))).tolist()
    if random.random() < 0.65:
        spikes = _pacing(strip.seconds, random)
    height = _beat_height(strip) * 10 ** random.uniform(-0.2, 1.4)
    samples = samples + height * spike_train(spikes, len(samples), random)
    rhythms = np.where(np.isin(strip.rhythms, _HOSTS), Rhythm.NOT_VENTRICULAR, strip.rhythms)
    return Strip(samples[None], rhythms, beats_at(times, ANY_BEAT), strip.beats_known)


def with_other_qrs_size(strip: Strip, random: np.random.Generator) -> Strip:
    """With each QRS smaller beside the P and T waves, or turned over."""
    if not _is_plain(strip):
        return strip
    gain = random.uniform(0.35, 1) * random.choice((-1, 1))
    return strip._replace(leads=strip.leads + (gain - 1) * _complexes(strip, _QRS_REACH))


def with_flat_waves(strip: Strip, random: np.random.Generator) -> Strip:
    """As from a lead that sees little but the QRS. In hiss, it is much like `standstill`."""
    if not _is_plain(strip):
        return strip
    speed = min(random.uniform(0.55, 1.3), 1)  # broad complexes are most like P waves, and rare
    slower = excerpt(strip, 0, 0, round(strip.seconds), speed)
    strip = slower if len(slower.beats) else strip
    strip.beats["bundle_block"] = np.nan
    complexes = _complexes(strip, round(random.uniform(0.06, 0.1) / speed * RATE))
    rest = strip.leads[0] - complexes
    samples = complexes + random.uniform(0, 0.55) ** 2 * (rest - np.median(rest))
    if random.random() < 0.7:
        height = _beat_height(strip) * 10 ** random.uniform(-1.7, -0.65)
        samples += height * muscle(len(samples), RATE, random)
    is_sinus = np.isin(strip.rhythms, (Rhythm.NORMAL, Rhythm.SINUS, Rhythm.SINUS_OTHER))
    rhythms = np.where(is_sinus, Rhythm.NOT_AF, strip.rhythms)
    return strip._replace(leads=samples[None], rhythms=rhythms)


def _is_plain(strip: Strip) -> bool:
    is_conducted = np.isin(strip.beats["label"], CONDUCTED_BEATS)
    return bool(strip.beats_known.mean() >= 0.9 and len(is_conducted) and is_conducted.all())


def _complexes(strip: Strip, reach: int) -> np.ndarray:
    """What lies within so many samples of each beat, on a level line."""
    complexes = np.zeros(strip.leads.shape[1])
    for at in np.round(strip.beats["t"] * RATE).astype(int):
        near = slice(max(at - reach, 0), at + reach)
        complexes[near] = levelled(strip.leads[0, near])
    return complexes


def with_pause(
    strip: Strip, library: Library, noises: Sequence[np.ndarray], random: np.random.Generator
) -> Strip:
    """With a still heart from the end of one beat to the start of a later one."""
    times = strip.beats["t"]
    if len(times) < 8 or strip.beats_known.mean() < 0.8:
        return strip
    last, cycle = times[random.integers(1, len(times) // 2)], float(np.median(np.diff(times)))
    following = [*times[times > last + random.uniform(3, 25)], np.inf][0]
    start, end = last + min(0.5, 0.7 * cycle), min(following - 0.3 * min(cycle, 1), strip.seconds)
    samples, during = strip.leads[0].copy(), slice(round(start * RATE), round(end * RATE))
    count = len(samples[during])
    if count < RATE:
        return strip
    chance, still = random.random(), Rhythm.STANDSTILL
    rest = no_ecg(noises, count, RATE, random) * 10 ** random.uniform(-3, -1.4)
    if chance < 0.48:
        rest += _p_waves(strip, count, cycle, library, random)
    elif chance < 0.66:
        spikes = spike_train(_pacing(count / RATE, random), count, random)
        rest += spikes * 10 ** random.uniform(-0.5, 1.3)
    else:
        still = Rhythm.ASYSTOLE
        if Rhythm.AF in strip.rhythms:
            rest += 0.6 * fibrillation_waves(count, library, random)
    level = np.median(samples[max(during.start - RATE, 0) : during.start])
    settling = (samples[during.start] - level) * np.exp(-np.arange(count) / (0.1 * RATE))
    samples[during] = level + settling + _beat_height(strip) * (rest - rest[0])
    samples[during.stop :] += samples[during][-1] - samples[during.stop :][:1].sum()
    rhythms, known = strip.rhythms.copy(), strip.beats_known.copy()
    rhythms[cells_of(start, end)], known[cells_of(start, end)] = Rhythm.PAUSE, True
    rhythms[cells_of(last + LONGEST_PAUSE, end)] = still
    if still == Rhythm.ASYSTOLE and random.random() < 0.3:  # a jolt blocks the amplifier a while
        decay = np.exp(-np.arange(len(samples) - during.start) / RATE / random.uniform(0.4, 4))
        size = _beat_height(strip) * 10 ** random.uniform(0.2, 1.3) * random.choice((-1, 1))
        samples[during.start :] += size * decay
        rhythms[cells_of(start, min(start + _LONGEST_BLOCKING, end))] = Rhythm.NOISY
    return Strip(samples[None], rhythms, strip.beats[(times <= last) | (times >= following)], known)


def standstill(seconds: int, library: Library, random: np.random.Generator) -> Strip:
    """P waves or pacing spikes alone, with no beat to compare them with."""
    count = seconds * RATE
    if random.random() < 0.55:
        samples = spike_train(_pacing(seconds, random), count, random)
        floor = 10 ** random.uniform(-3.5, -1.5)
    else:
        empty = uniform_strip(np.zeros((1, count)), Rhythm.STANDSTILL)
        samples = _p_waves(empty, count, random.uniform(0.5, 1.3), library, random)
        floor = np.abs(samples).max() * 10 ** random.uniform(-1.6, -0.9)
    samples = samples + random.normal(0, floor, count)
    return uniform_strip(samples[None], Rhythm.STANDSTILL, has_no_beats=True)


def _p_waves(
    strip: Strip, count: int, cycle: float, library: Library, random: np.random.Generator
) -> np.ndarray:
    """The strip's own or another's, beside a QRS of height 1."""
    at = np.round(strip.beats["t"][1:] * RATE).astype(int)[:, None]
    chance = random.random()
    if len(at) and chance < 0.6 and cycle > 0.45:
        before = np.arange(round(-0.28 * RATE), round(-random.uniform(0.06, 0.09) * RATE))
        wave = levelled(np.median(strip.leads[0].take(at + before, mode="clip"), axis=0))
        wave /= max(_beat_height(strip), 2.5 * np.abs(wave).max())
    elif chance < (0.85 if len(at) else 0.7):
        wave = pick(library.marked, random).atrial
    else:  # with no beat to dwarf it, a narrow one is a QRS
        wave = drawn_wave(random.uniform(0.08 if len(at) else 0.11, 0.14), random)
        wave *= random.uniform(0.05, 0.3)
    intervals = max(cycle, 0.45) * random.lognormal(0, random.uniform(0, 0.04), 80)
    return train_of(wave, (np.cumsum(intervals) - cycle * random.random()).tolist(), count)


def _pacing(seconds: float, random: np.random.Generator) -> List[float]:
    cycle = 60 / random.triangular(40, 65, 130)
    return np.arange(random.uniform(0, cycle), seconds, cycle).tolist()


def _beat_height(strip: Strip) -> float:
    at = np.round(strip.beats["t"] * RATE).astype(int)[:, None]
    around = strip.leads[0].take(at + np.arange(-_QRS_REACH, _QRS_REACH), mode="clip")
    return float(np.median(np.abs(around - around[:, :1]).max(axis=1))) or 1.0
