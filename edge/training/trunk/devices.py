"""What machines put on the wire: pacemakers, patient simulators, and sensors that are no ECG."""

from typing import Sequence

import numpy as np
from scipy.signal import lfilter, sosfilt

from edge.dsp.filters import low_pass
from edge.training.trunk.strips import RATE

SPIKE_AT = 8  # samples into a `pacing_spike`


def pacing_spike(random: np.random.Generator) -> np.ndarray:
    """Mostly of height 1. A recorder's filters may make it ring, and a tail may follow it."""
    after = np.arange(RATE // 4) - SPIKE_AT + random.uniform(-0.5, 0.5)
    chance = random.random()
    if chance > 0.75:  # straight from a simulator, and of any height
        return (np.abs(after) < 0.5) * 10 ** random.uniform(0, 1.2) * random.choice((-1, 1))
    if chance < 0.25:
        spike = np.sinc(after * random.uniform(0.45, 1)) * np.exp(-((after / 6) ** 2))
    else:
        spike = np.exp(-0.5 * (after / random.uniform(0.3, 0.9)) ** 2)
    spike /= spike.max()
    if random.random() < 0.15:
        spike -= random.uniform(0.3, 1) * np.roll(spike, 1)
    if random.random() < 0.5:  # the charge flows back
        tail = np.exp(-after.clip(0) / 10 ** random.uniform(0, 1.2)) * (after > 0.5)
        spike -= random.uniform(0.1, 1.2) * tail * spike.sum() / tail.sum()
    return spike * random.choice((-1, 1))


def train_of(wave: np.ndarray, times: Sequence[float], count: int, at: int = 0) -> np.ndarray:
    """So many samples, with the sample `at` of `wave` at each of these times."""
    pulses = np.zeros(count + len(wave))
    firsts = np.round(np.multiply(times, RATE)).astype(int) - at + len(wave)
    pulses[firsts[(firsts >= 0) & (firsts < len(pulses))]] = 1
    return np.convolve(pulses, wave)[len(wave) :][:count]


def spike_train(times: Sequence[float], count: int, random: np.random.Generator) -> np.ndarray:
    """A pacemaker's spikes. It may pace the atria before each, and the sampling may catch few."""
    spike = pacing_spike(random)
    spikes = train_of(spike, times, count, SPIKE_AT)
    if random.random() < 0.25:
        atrial = np.subtract(times, random.uniform(0.12, 0.25)).tolist()
        spikes += random.uniform(0.3, 1.2) * train_of(spike, atrial, count, SPIKE_AT)
    if random.random() < 0.3:
        spikes *= random.uniform(0.15, 1, count // 64 + 1).repeat(64)[:count]
    return spikes


def drawn_qrs(width: float, random: np.random.Generator) -> np.ndarray:
    """Of so many seconds and height 1: a triangle, or with Q and S waves, sharp or rounded."""
    phase = np.linspace(0, 1, max(round(width * RATE), 6) + 1)
    chance = random.random()
    if chance < 0.6:
        return np.interp(phase, (0, random.triangular(0.4, 0.5, 0.6), 1), (0, 1, 0))
    if chance < 0.72 and width < 0.07:  # a wider bell is a P wave
        return np.sin(np.pi * phase) ** 2
    q_wave, s_wave = -random.uniform(0, 0.25), -random.uniform(0, 0.9) * random.random()
    wave = np.interp(phase, (0, 0.15, 0.45, 0.78, 1), (0, q_wave, 1, s_wave, 0))
    return np.convolve(wave, (0.25, 0.5, 0.25), "same") if chance > 0.86 else wave


def drawn_wave(width: float, random: np.random.Generator) -> np.ndarray:
    """A P or T wave of so many seconds and height 1, from half a sine to a bell."""
    phase = np.linspace(0, 1, round(width * RATE)) ** random.uniform(0.9, 1.3)
    return np.abs(np.sin(np.pi * phase)) ** random.choice((1, 1.5, 2, 3))


def other_sensor(count: int, random: np.random.Generator) -> np.ndarray:
    """A pulse wave, an airway pressure, a marker channel or a random walk."""
    kind = random.choice(4, p=(0.42, 0.2, 0.2, 0.18))
    if kind == 0:
        return _pulse_wave(count, random)
    if kind == 1:
        return _breaths(count, random)
    if kind == 2:
        return _markers(count, random)
    return np.cumsum(random.standard_normal(count))


def _pulse_wave(count: int, random: np.random.Generator) -> np.ndarray:
    """Of an artery or a finger: a quick rise, a slow fall, and a second wave on that."""
    cycle = 60 / random.triangular(40, 75, 150)
    spread = random.choice((0.01, 0.04, 0.2))
    times = np.cumsum(cycle * random.lognormal(0, spread, round(count / RATE / cycle) + 8)) - 3
    t, rise = np.arange(2 * RATE) / RATE, random.uniform(0.07, 0.2) * min(cycle / 0.8, 1)
    sharpness = random.uniform(1.5, 4)
    wave = (t / rise * np.exp(1 - t / rise)) ** sharpness
    wave += random.uniform(0, 0.8) * np.exp(-t / random.uniform(0.2, 0.6)) * np.tanh(t / rise) ** 3
    second = (t - rise - random.uniform(0.17, 0.32) * cycle**0.5) / random.uniform(0.04, 0.11)
    wave += random.uniform(0.03, 0.45) * np.exp(-(second**2))
    breathing = np.sin(np.arange(count) / RATE * random.uniform(1, 2.5))
    return train_of(wave, times.tolist(), count) * (1 + random.uniform(0, 0.25) * breathing)


def _breaths(count: int, random: np.random.Generator) -> np.ndarray:
    """A ventilator's pressure or flow, or the carbon dioxide that is breathed out."""
    phase = (np.arange(count) / RATE * random.uniform(8, 45) / 60 + random.random()) % 1
    share = random.uniform(0.2, 0.6)
    wave = (phase < share) * (1 + random.uniform(-0.9, 2) * phase / share)
    if random.random() < 0.3:
        wave -= (phase >= share) * np.exp((share - phase) * random.uniform(4, 15))
    pole = np.exp(-1 / (RATE * 10 ** random.uniform(-2, -0.5)))
    return lfilter([1 - pole], [1, -pole], wave)


def _markers(count: int, random: np.random.Generator) -> np.ndarray:
    """Square pulses, or spikes at a pace that no pacemaker keeps."""
    chance = random.random()
    if chance < 0.4:
        cycle = 10 ** random.uniform(-0.8, 0.5)
        width = max(cycle * random.uniform(0.1, 0.6), 0.1 * min(cycle, 1))
        square = (np.arange(count) / RATE + random.random()) % cycle < width
        return sosfilt([low_pass(random.uniform(30, 100), RATE)], square)
    if chance < 0.7:
        intervals = np.full(800, 10 ** random.uniform(-1.3, -0.5))
    else:
        intervals = random.exponential(10 ** random.uniform(-1, 0), 800)
    return spike_train(np.cumsum(intervals).tolist(), count, random)
