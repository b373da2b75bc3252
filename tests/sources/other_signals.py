"""A plain ECG, and the signals that sketches and loggers put beside one."""

import numpy as np

# The place in seconds, the width in seconds and the height in mV of P, Q, R, S and T.
_WAVES = ((-0.15, 0.025, 0.12), (-0.03, 0.01, -0.1), (0, 0.012, 1), (0.03, 0.01, -0.2))
_T_WAVE = (0.25, 0.045, 0.3)


def heartbeats(rate, seconds, per_minute=72):
    t, period = np.arange(round(rate * seconds)) / rate, 60 / per_minute
    waves = (*_WAVES, (_T_WAVE[0] * period**0.5, *_T_WAVE[1:]))
    signal = 0.01 * np.random.RandomState(0).randn(len(t))
    for place, width, height in waves:
        distance = (t - place) % period - period / 2
        signal += height * np.exp(-0.5 * (distance / width) ** 2)
    return signal


def other_signals(rate, seconds):
    t = np.arange(round(rate * seconds)) / rate
    random = np.random.RandomState(1)
    noise, phase = random.randn(len(t)), t * 1.2 % 1
    pulse = (phase / 0.07) ** 2 * np.exp(-phase / 0.07) + 0.15 * np.exp(-((phase - 0.45) ** 2) * 99)
    return {
        "breathing": np.sin(2 * np.pi * 0.25 * t) + 0.01 * noise,
        "pulse wave": pulse + 0.002 * noise,
        "round pulse wave": np.exp(-0.5 * ((phase - 0.5) / 0.07) ** 2) + 0.002 * noise,
        "heart rate": (70 + 3 * random.randn(len(t)))[(t * 1.2).astype(int)],
        "beat marks": 1000.0 * (phase < 0.03),
        "noise": noise,
        "muscle": noise * (0.05 + (t % 1.5 < 0.4)),
        "drift": np.cumsum(noise),
        "hum": np.sin(2 * np.pi * 50 * t) + 0.05 * noise,
        "square wave": (phase < 0.5) + 0.01 * noise,
        "counter": np.arange(len(t)) % 256.0,
        "constant": np.full(len(t), 36.6),
    }
