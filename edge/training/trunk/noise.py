"""What electrodes and cheap boards do to a signal, and what they give when there is no heart."""

from typing import Sequence, Tuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import sosfilt

from edge.dsp.filters import high_pass, low_pass
from edge.training.trunk.devices import other_sensor

_NOISE_RATE = 360  # of the noise stress test recordings
_BOARD_RATES = (100, 125, 128, 200)


def real_noise(
    noise: Sequence[np.ndarray], count: int, rate: int, random: np.random.Generator
) -> np.ndarray:
    """One or two recorded noises, with unit variance. There are few, so each is varied."""
    total = np.zeros(count)
    for _ in range(random.integers(1, 3)):
        recording = noise[int(random.integers(len(noise)))]
        instants = np.arange(count) * _NOISE_RATE / rate * random.uniform(0.7, 1.4)
        span = int(instants[-1]) + 2
        part = recording[random.integers(len(recording) - span) :][:span]
        part = part[:: random.choice((1, 1, -1))] * random.choice((-1, 1))
        total += _standard(np.interp(instants, np.arange(span), part)) * random.uniform(0.3, 1)
    return _standard(reshaped(total, rate, random) if random.random() < 0.4 else total)


def motion(
    noise: Sequence[np.ndarray], count: int, rate: int, random: np.random.Generator
) -> np.ndarray:
    """What a moving wearer adds to an ECG, all along or in a burst, with unit variance there."""
    t, chance = np.arange(count) / rate, random.random()
    added = (
        real_noise(noise, count, rate, random)
        if chance < 0.7
        else no_ecg(noise, count, rate, random)
    )
    if chance < 0.3:  # each footfall shakes the electrodes in much the same way
        phase = (
            2
            * np.pi
            * np.cumsum(random.uniform(1.5, 3.3) + _swells(count, rate, random) / 6)
            / rate
        )
        steps = sum(
            np.sin(n * phase + random.uniform(0, 7)) * random.random() / n for n in range(1, 6)
        )
        added = _standard(
            random.uniform(0.2, 1) * added + _standard(steps * (1 + _swells(count, rate, random)))
        )
    if random.random() < 0.5:
        start = random.uniform(-3, t[-1] - 2)
        end = start + random.uniform(2, 15)
        added = added * np.interp(t, (start, start + 0.3, end, end + 0.3), (0.05, 1, 1, 0.05))
    return added


def no_ecg(
    noise: Sequence[np.ndarray], count: int, rate: int, random: np.random.Generator
) -> np.ndarray:
    """Motion, hiss, hum, drift or electrode pops, with unit variance."""
    hiss, t = random.standard_normal(count), np.arange(count) / rate
    floor = hiss * 10 ** random.uniform(-3.5, -1)
    kind = random.choice(8, p=(0.45, 0.04, 0.03, 0.05, 0.05, 0.06, 0.24, 0.08))
    if random.random() < 0.06:  # a floating input, thrown from rail to rail
        return _standard((wander(count, rate, random) * random.uniform(3, 300)).clip(-1, 1) + floor)
    if kind == 0:
        return real_noise(noise, count, rate, random)
    if kind == 1:
        slope = np.arange(1, count // 2 + 2) ** -random.uniform(0, 1.2)
        return _standard(np.fft.irfft(np.fft.rfft(hiss) * slope, count))
    if kind == 2:
        return _standard(_hum(t, random) + floor)
    if kind == 3:
        return _standard(np.sin(2 * np.pi * random.uniform(0.03, 1.4) * t + hiss[0]) + floor)
    if kind == 4:
        slow = [low_pass(random.uniform(0.2, 1.8), rate)] * 2
        return _standard(_standard(sosfilt(slow, hiss)) + floor)
    if kind > 5:
        movement = _sway(t, rate, random) if kind == 6 else _knocks(t, random)
        tension = hiss * _swells(count, rate, random) * 10 ** random.uniform(-2, 0)
        return _standard(_standard(movement) + tension * (random.random() < 0.6) + floor)
    steps = np.cumsum(hiss * (random.random(count) < random.uniform(0.2, 3) / rate))
    return _standard(sosfilt([low_pass(random.uniform(2, 40), rate)], steps) + floor)


def tremor(count: int, rate: int, random: np.random.Generator) -> np.ndarray:
    """A shaking limb or a machine, in the band of VF, with unit variance."""
    hz = random.uniform(3.5, 9) * (1 + random.uniform(0, 0.15) * wander(count, rate, random))
    phase = 2 * np.pi * np.cumsum(hz) / rate
    wave = np.sin(phase) + random.uniform(0, 0.5) * np.sin(2 * phase + random.uniform(0, 7))
    wave *= 1 + random.uniform(0, 0.4) * wander(count, rate, random)
    return _standard(wave + random.normal(0, 10 ** random.uniform(-1.5, 0), count))  # its muscles


def muscle(count: int, rate: int, random: np.random.Generator) -> np.ndarray:
    """The hiss of tense muscles or an amplifier, with unit variance. Recorded noise is slower."""
    hiss = random.standard_normal(count)
    if random.random() < 0.7:
        band = [high_pass(random.uniform(1, 20), rate), low_pass(random.uniform(25, 100), rate)]
        hiss = sosfilt(band, hiss)
    return _standard(hiss * (1 + random.uniform(-1, 2) ** 2 * _swells(count, rate, random)))


def no_heart(
    noise: Sequence[np.ndarray], count: int, rate: int, random: np.random.Generator
) -> np.ndarray:
    """Noise, or another sensor's signal, with unit variance."""
    chance = random.random()
    if chance < 0.14:  # or hiss would be a sign of the beats that it is added to
        return muscle(count, rate, random)
    if chance < 0.75:
        return no_ecg(noise, count, rate, random)
    floor = random.standard_normal(count) * 10 ** random.uniform(-3.5, -1.3)
    return _standard(other_sensor(count, random)) + floor


def wander(count: int, rate: int, random: np.random.Generator) -> np.ndarray:
    """A slow swing of the baseline, with unit variance."""
    slow = [low_pass(random.uniform(0.1, 0.9), rate)] * 2
    return _standard(sosfilt(slow, random.standard_normal(count + 4 * rate))[-count:])


def _sway(t: np.ndarray, rate: int, random: np.random.Generator) -> np.ndarray:
    """Waves that come and go. Unlike fibrillation's, their band is wide and begins low."""
    top = random.uniform(1.5, 10)
    if random.random() < 0.4:
        tones = random.uniform(0.1, min(top, 5), (random.integers(4, 16), 1))
        waves = np.sin(2 * np.pi * (tones * t + random.random(tones.shape))).sum(axis=0)
    else:
        band = [high_pass(random.uniform(0.1, 1), rate), *[low_pass(top, rate)] * 2]
        waves = sosfilt(band, random.standard_normal(len(t)))
    return waves * _swells(len(t), rate, random)


def _swells(count: int, rate: int, random: np.random.Generator) -> np.ndarray:
    slow = sosfilt([low_pass(random.uniform(0.1, 0.8), rate)] * 2, random.standard_normal(count))
    return np.abs(_standard(slow)) ** random.uniform(0, 2.2)


def _knocks(t: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Bumps, no two alike."""
    total = np.zeros(len(t))
    for centre in random.uniform(0, t[-1], 1 + round(t[-1] * random.uniform(0.3, 2))):
        near = slice(*np.searchsorted(t, (centre - 1, centre + 1)))
        total[near] += random.normal() * np.exp(
            -(((t[near] - centre) / random.uniform(0.03, 0.35)) ** 2)
        )
    return total


def reshaped(samples: np.ndarray, rate: int, random: np.random.Generator) -> np.ndarray:
    """As from another heart or lead: each wave keeps its time, and changes its size and form."""
    hz, knots = np.fft.rfftfreq(len(samples), 1 / rate), (1.5, 4, 10, 25)
    gains = np.exp(np.interp(hz, knots, random.normal(0, 0.25, len(knots))))
    turn = np.interp(hz, (2, 7), (0, random.uniform(-0.9, 0.9)))  # slow waves would be smeared
    level = np.linspace(samples[0], samples[-1], len(samples))
    return level + np.fft.irfft(
        np.fft.rfft(samples - level) * gains * np.exp(1j * turn), len(level)
    )


def without_spikes(samples: np.ndarray) -> np.ndarray:
    """For measuring a signal's size, which pacing spikes would make far too large."""
    rest = median_filter(samples, 5)
    return rest if np.ptp(samples) > 2.5 * np.ptp(rest) > 0 else samples


def through_board(
    samples: np.ndarray, rate: int, clips: float, random: np.random.Generator
) -> Tuple[np.ndarray, int]:
    """Another band, hum, rate and converter. `clips` is the chance that the peaks are cut off."""
    samples = samples - np.median(samples)
    peak = np.percentile(np.abs(without_spikes(samples)), 99.5) or 1.0
    if random.random() < 0.35:
        band = [high_pass(random.uniform(0.2, 1), rate), low_pass(random.uniform(25, 50), rate)]
        samples = sosfilt(band, samples)
    if random.random() < 0.3:
        strength = random.uniform(0, 0.3) if random.random() < 0.85 else random.uniform(0.3, 4)
        hum = strength * _hum(np.arange(len(samples)) / rate, random)
        samples = samples + peak * (hum + random.normal(0, random.uniform(0, 0.03), len(samples)))
    if random.random() < 0.25:
        board_rate = int(random.choice(_BOARD_RATES))
        instants = np.arange(len(samples) * board_rate // rate) * rate / board_rate
        samples, rate = np.interp(instants, np.arange(len(samples)), samples), board_rate
    if random.random() < 0.3:
        step = peak / random.uniform(20, 200)
        samples = np.round(samples / step) * step
    if random.random() < clips:
        samples = samples.clip(*(peak * random.uniform(0.3, 1, 2) * (-1, 1)))
    return samples, rate


def hissing_board(
    samples: np.ndarray, rate: int, random: np.random.Generator
) -> Tuple[np.ndarray, int]:
    """A long record through some board, with muscle and motion noise that comes and goes."""
    count = len(samples)
    hiss = sosfilt([low_pass(random.uniform(20, 45), rate)], random.standard_normal(count))
    motion = sosfilt([low_pass(random.uniform(2, 6), rate)] * 2, random.standard_normal(count))
    for noise in (hiss, motion):
        strengths = 10 ** random.uniform(-2, -0.4, count // (5 * rate) + 1)
        samples = samples + _standard(noise) * samples.std() * strengths.repeat(5 * rate)[:count]
    return through_board(samples, rate, 0.0, random)


def _hum(t: np.ndarray, random: np.random.Generator) -> np.ndarray:
    angle = 2 * np.pi * (random.choice((50, 60)) + random.normal(0, 0.3)) * t
    return np.sin(angle) + random.uniform(0, 0.1) * np.sin(random.integers(2, 4) * angle)


def _standard(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() or 1.0)
