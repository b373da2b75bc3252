"""Put strips through noise, a board and the live front end, and lay out their targets."""

from typing import List, NamedTuple, Sequence, Tuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from edge.dsp.conditioning import Conditioner, Conditioning
from edge.dsp.stft import Stft
from edge.models.delineation import BEAT_CLASSES, WAVE_RATE
from edge.training.trunk.labels import BEAT_WEIGHTS, ECTOPIC_BEATS, Rhythm
from edge.training.trunk.noise import (
    motion,
    muscle,
    real_noise,
    through_board,
    tremor,
    wander,
    without_spikes,
)
from edge.training.trunk.sampling import Sampler
from edge.training.trunk.strips import CELL_RATE, RATE, Strip, at_times

CONDITIONING = Conditioning(gain_seconds=13, even_delay=True, holds_gain=True, limits_spikes=True)
STFT = Stft(window=32, hop=8, bins=7, phase=True)
COLUMN_RATE = RATE // STFT.hop
SECONDS = 31  # of a row. The trunk answers a second late, so its targets begin at -1 s.
WINDOW = 32

DELAY = Conditioner(CONDITIONING, RATE, RATE).delay
_BEAT_SPREAD = 1 / COLUMN_RATE  # seconds: sets and leads differ in which instant they mark
_SHORTEST_STRIP = 8  # seconds
_OVERWHELMING = 0.6  # the power of noise over that of the signal, from which `noisy` is right too
_IN_MOTION = {"cinc2017": 0.04, "exercise timing": 1.0, "mistakes": 0.25}  # chances of artefact
_IS_STILL = np.isin(list(Rhythm), (Rhythm.ASYSTOLE, Rhythm.STANDSTILL, Rhythm.PAUSE))
_STEPS = {"cinc2017": 0.03, "patient simulator": 0.3}  # the chances of a step of size
_SHRUNKEN = {"patient simulator": 0.22}  # and of one that is past, while the gain still holds
_DRAWN = ("patient simulator", "smooth VT", "standstill")  # which often come with no noise at all
_QUIET, _LOUD = 0.25, 0.5  # peaks of a conditioned second: below them no artefact, and no asystole
ECTOPIC, IN_NOISE = len(Rhythm), len(Rhythm) + 1  # what else `Batch.rhythms` counts
RHYTHM_COUNTS = len(Rhythm) + 2


class Batch(NamedTuple):
    """Each array has the rows first. NaN stands for a target that is not known."""

    spectrograms: np.ndarray  # (channels, 1, columns)
    beats: np.ndarray  # (columns): how near a beat is, from 0 to 1
    beat_classes: np.ndarray  # (cells, classes): the weights of the beat that is near
    bundle_block: np.ndarray  # (cells)
    intervals: np.ndarray  # (2, cells): the last R-R interval, and its ratio to the one before
    waves: np.ndarray  # (3, WAVE_RATE * SECONDS)
    rhythms: np.ndarray  # (SECONDS, RHYTHM_COUNTS): each label's share, ectopic beats, and noise
    windows: np.ndarray  # by strip, not by row: its row, its first second and its length


def conditioned(samples: np.ndarray, rate: int, past_peak: float = 0.0) -> np.ndarray:
    """The whole seconds of finite samples, through the live path's conditioner.

    With a `past_peak`, the gain is that of a stream which has long had peaks of this size.
    """
    conditioner = Conditioner(CONDITIONING, rate, RATE)
    for _ in range(SECONDS if past_peak else 0):
        conditioner.gain_control.follow(past_peak)
    seconds = samples[: len(samples) // rate * rate].reshape(-1, rate)
    return np.concatenate([conditioner.process(second) for second in seconds])


def draw_batch(sampler: Sampler, rows: int, random: np.random.Generator) -> Batch:
    """Short strips share a row, with a second of silence after each."""
    shares = np.cumsum(list(sampler.shares.values()))
    picks = np.searchsorted(shares / shares[-1], (np.arange(rows) + random.random(rows)) / rows)
    batch, windows = _empty(rows), []
    for row, source in enumerate(np.array(list(sampler.shares))[picks]):
        signal, first = np.zeros(SECONDS * RATE), 0
        while SECONDS - first >= _SHORTEST_STRIP:
            strip = sampler.draw(source, SECONDS - first, random)
            samples, is_noisy = _recorded(strip, source, sampler.corpus.noise, random)
            signal[first * RATE :][: len(samples)] = samples
            _add_targets(batch, row, first, _as_seen(strip, samples, is_noisy), is_noisy)
            windows.append((row, first, len(samples) // RATE))
            first += len(samples) // RATE + 1
        batch.spectrograms[row] = STFT.image(signal)
    return batch._replace(windows=np.array(windows))


def _empty(rows: int) -> Batch:
    columns, cells = SECONDS * COLUMN_RATE, SECONDS * CELL_RATE
    shapes = [(*STFT.column_shape, columns), (columns,), (cells, len(BEAT_CLASSES)), (cells,)]
    shapes += [(2, cells), (3, SECONDS * WAVE_RATE), (SECONDS, RHYTHM_COUNTS), ()]
    batch = Batch(*(np.full((rows, *shape), np.nan, np.float32) for shape in shapes))
    batch.beats[:], batch.rhythms[:] = 0, 0
    return batch


def _recorded(
    strip: Strip, source: str, noises: Sequence[np.ndarray], random: np.random.Generator
) -> Tuple[np.ndarray, np.ndarray]:
    """The conditioned signal, and for each cell whether added noise overwhelms it."""
    samples, count = strip.leads[0], strip.leads.shape[1]
    is_still = _IS_STILL[strip.rhythms]
    waves = samples if source == "standstill" else without_spikes(samples)
    size = np.sqrt(np.median(_band_power(waves)[~is_still | is_still.all()]))
    noise = _noise(strip._replace(leads=waves[None]), size, source, noises, random)
    if Rhythm.VF in strip.rhythms and random.random() < 0.15:  # coarse waves overdrive a board
        gain = np.where(strip.rhythms == Rhythm.VF, 10 ** random.uniform(0.3, 1.7), 1)
        rail = np.abs(samples - np.median(samples)).max()
        samples = ((samples - np.median(samples)) * gain.repeat(RATE // CELL_RATE)).clip(
            -rail, rail
        )
    elif Rhythm.VF in strip.rhythms and random.random() < 0.3:  # fine waves ride on large wander
        noise += wander(count, RATE, random) * size * random.uniform(0, 12)
    if source.endswith("timing") or (source in _DRAWN[:2] and random.random() < 0.6):
        noise += random.normal(0, random.uniform(0.001, 0.025), count)
    clips = 0.25 if Rhythm.VF in strip.rhythms or source == "no ECG" else 0.04
    samples, rate = samples + noise, RATE
    if source not in _DRAWN or random.random() < 0.5:
        samples, rate = through_board(samples, RATE, clips, random)
    past_peak, chance = 0.0, random.random() * (4 if source == "cinc2017" else 1)
    if len(strip.beats) and (chance < 0.5 or (is_still.any() and random.random() < 0.6)):
        past_peak = _first_peak(samples, rate)
        if not is_still.any():
            past_peak *= 10 ** random.uniform(0, 1.2) if chance < _SHRUNKEN.get(source, 0.07) else 1
        past_peak *= random.uniform(0.7, 1.1)
    if not is_still.any() and random.random() < _STEPS.get(source, 0.11):
        samples = _with_step_of_size(samples, rate, random)
    return conditioned(samples, rate, past_peak), _band_power(noise) > _OVERWHELMING * size**2


def _noise(
    strip: Strip,
    size: float,
    source: str,
    noises: Sequence[np.ndarray],
    random: np.random.Generator,
) -> np.ndarray:
    """What is added to a strip whose waves have this size."""
    count, chance = strip.leads.shape[1], random.random()
    if source in _DRAWN and random.random() < 0.6:
        return np.zeros(count)
    if chance < _IN_MOTION.get(source, 0.16):
        has_beats = len(strip.beats) > strip.seconds / 2 and strip.beats_known.mean() > 0.9
        if has_beats and Rhythm.VF not in strip.rhythms and random.random() < 0.25:
            return tremor(count, RATE, random) * size * 10 ** random.uniform(-0.4, 0.65)
        return motion(noises, count, RATE, random) * size * 10 ** random.uniform(-0.4, 0.8)
    if chance > 0.93 and source not in ("cinc2017", "no ECG"):
        return muscle(count, RATE, random) * size * 10 ** random.uniform(-1, 0.1)
    if chance < 0.45 or source.endswith("timing"):
        decibels = random.uniform(7 if source == "cinc2017" else 4, 30)
        return real_noise(noises, count, RATE, random) * strip.leads.std() * 10 ** (-decibels / 20)
    return np.zeros(count)


def _first_peak(samples: np.ndarray, rate: int) -> float:
    """The typical peak that the gain control sees in the first three seconds."""
    conditioner = Conditioner(CONDITIONING, rate, RATE)
    for second in samples[: min(len(samples) // rate, 3) * rate].reshape(-1, rate):
        conditioner.process(second)
    return 1 / (conditioner.gain_control.follow(0.0) or np.inf)


def _with_step_of_size(samples: np.ndarray, rate: int, random: np.random.Generator) -> np.ndarray:
    """As when an electrode's contact, the posture or a board's gain changes."""
    change = random.uniform(0.1, 0.8) * len(samples)
    ramp = (change, change + rate * 10 ** random.uniform(-2, 0.3))
    gains = np.interp(np.arange(len(samples)), ramp, (1, 10 ** random.uniform(-1.25, 1.1)))
    return (samples - np.median(samples)) * gains


def _as_seen(strip: Strip, signal: np.ndarray, is_noisy: np.ndarray) -> Strip:
    """A still heart and noise without an ECG differ only in the size that the gain leaves them."""
    peaks = np.abs(signal).reshape(-1, RATE).max(axis=1).repeat(CELL_RATE)
    rhythms, peaks = strip.rhythms.copy(), np.resize(peaks, len(strip.rhythms))
    rhythms[(rhythms == Rhythm.ASYSTOLE) & (peaks > _LOUD)] = Rhythm.NO_BEATS
    rhythms[(rhythms == Rhythm.ARTEFACT) & (peaks < _QUIET)] = Rhythm.NO_BEATS
    # Noise that could hide a beat is no sign of a still heart.
    rhythms[_IS_STILL[strip.rhythms] & is_noisy & (peaks > _LOUD)] = Rhythm.NOISY
    return strip._replace(rhythms=rhythms)


def _band_power(samples: np.ndarray) -> np.ndarray:
    """The power above the band of baseline wander, around each cell."""
    fast = samples - uniform_filter1d(samples, RATE // 3)
    return uniform_filter1d(
        (fast**2).reshape(-1, RATE // CELL_RATE).mean(axis=1), 2 * CELL_RATE
    ).clip(0)


def _instants(first: int, strip: Strip, rate: int) -> Tuple[slice, np.ndarray]:
    """The places of a strip in a row of targets, and the middle of each in the strip's time."""
    places = slice((first + 1) * rate, min(first + 1 + round(strip.seconds), SECONDS) * rate)
    return places, (np.arange(places.stop - places.start) + 0.5) / rate - DELAY


def _nearest(times: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.searchsorted((times[1:] + times[:-1]) / 2, t)


def _add_targets(batch: Batch, row: int, first: int, strip: Strip, is_noisy: np.ndarray) -> None:
    times = strip.beats["t"]
    places, t = _instants(first, strip, COLUMN_RATE)
    distance = times[_nearest(times, t)] - t if len(times) else np.inf
    is_known = at_times(strip.beats_known, t) & (t > 0.06)
    batch.beats[row, places] = np.where(
        is_known, np.exp(-0.5 * (distance / _BEAT_SPREAD) ** 2), np.nan
    )
    if strip.waves is not None:
        places, t = _instants(first, strip, WAVE_RATE)
        before = np.floor(t * RATE).astype(int)
        waves = sum(strip.waves[0].take(before + step, axis=1, mode="clip") for step in (0, 1)) / 2
        batch.waves[row, :, places] = np.where(at_times(is_noisy, t), np.nan, waves)
    places, t = _instants(first, strip, CELL_RATE)
    counts = np.eye(RHYTHM_COUNTS)[_refined(strip, t)]
    counts[:, IN_NOISE] = at_times(is_noisy, t)
    # In VT whatever beat is near is ventricular, even where none is marked.
    batch.beat_classes[row, places][counts[:, Rhythm.VT] > 0] = BEAT_WEIGHTS["V"]
    if len(times) > 2:
        beats = strip.beats[_nearest(times, t)]
        is_near = np.abs(beats["t"] - t) < 0.1
        weights: List[np.ndarray] = [BEAT_WEIGHTS[label] for label in beats["label"][is_near]]
        batch.beat_classes[row, places][is_near] = np.reshape(weights, (-1, len(BEAT_CLASSES)))
        batch.bundle_block[row, places][is_near] = beats["bundle_block"][is_near]
        batch.intervals[row, :, places] = _intervals(strip, t)
        counts[:, ECTOPIC] = is_near & np.isin(beats["label"], ECTOPIC_BEATS)
    by_second = counts.reshape(-1, CELL_RATE, RHYTHM_COUNTS).mean(axis=1)
    batch.rhythms[row, first + 1 :][: len(by_second)] = by_second
    batch.rhythms[row, first, : len(Rhythm)] = by_second[0, : len(Rhythm)]  # seen only ahead


def _refined(strip: Strip, t: np.ndarray) -> np.ndarray:
    """The rhythms, with sinus rhythm told as normal or other wherever its rate leaves no doubt."""
    rhythms, beats = at_times(strip.rhythms, t), strip.beats
    if len(beats):
        has_beat = np.abs(beats["t"][_nearest(beats["t"], t)] - t) < 1
        rhythms[(rhythms == Rhythm.NOT_VF) & has_beat] = Rhythm.BEATING
    if len(beats) < 4 or strip.beats_known.mean() < 0.8:
        return rhythms
    interval, is_sinus = np.median(np.diff(beats["t"])), rhythms == Rhythm.SINUS
    if not 0.55 < interval < 1.3:
        rhythms[is_sinus] = Rhythm.SINUS_OTHER
    elif 0.66 < interval < 0.98 and strip.beats_known.all() and not beats["bundle_block"].any():
        rhythms[is_sinus] = Rhythm.NORMAL
    return rhythms


def _intervals(strip: Strip, t: np.ndarray) -> np.ndarray:
    """An auxiliary target. One label a record teaches R-R intervals slowly, and this at once."""
    times = strip.beats["t"]
    last = (np.searchsorted(times, t + 0.06) - 1).clip(0)
    logs = np.log(np.diff(times, prepend=0).clip(0.2, 2.5))
    targets = np.array([3 * (logs[last] + 0.2), (5 * (logs[last] - logs[last - 1])).clip(-3, 3)])
    unknown = np.cumsum(~strip.beats_known)
    is_unbroken = at_times(unknown, t) == at_times(unknown, times[last - 2])
    is_known = (last >= 2) & is_unbroken & (t - times[last] < 2)
    return np.where(is_known, targets, np.nan)
