"""Twelve-lead records whose intervals and ST levels are known, since they are drawn here."""

import numpy as np

from edge.leads import DERIVED, LEADS, all_leads

RATE = 500
INDEPENDENT = [name for name in LEADS if name not in DERIVED]
# Each wave's mV in I, II and V1 to V6.
P = [0.07, 0.13, 0.04, 0.05, 0.06, 0.06, 0.06, 0.06]
Q = [-0.06, -0.06, 0.2, 0.4, 0.3, 0.0, -0.08, -0.08]
R = [0.7, 1.0, -0.3, 0.1, 0.7, 1.4, 1.5, 1.2]
S = [-0.1, -0.15, -0.8, -1.4, -1.0, -0.5, -0.25, -0.1]
T = [0.22, 0.3, 0.03, 0.5, 0.5, 0.45, 0.38, 0.28]
ECTOPIC = [0.5, 1.6, -1.3, -1.9, -1.0, 0.6, 1.3, 1.4]


def drawn(seconds=10, cycle=0.8, pr=0.15, st=(0,) * 8, pvc=None):
    """{lead: mV}. The QRS lasts 90 ms and the QT 380 ms. Beat number `pvc` comes early and wide."""
    t = np.arange(seconds * RATE) / RATE

    def wave(sizes, start, length):
        return np.outer(sizes, np.sin(np.pi * np.clip((t - start) / length, 0, 1)) ** 1.5)

    signal = np.random.RandomState(0).normal(0, 0.004, (8, len(t)))
    for number, at in enumerate(np.arange(0.5, seconds, cycle)):
        signal += wave(P, at - pr, 0.1)
        if number == pvc:
            signal += wave(ECTOPIC, at - 0.3, 0.15) - 0.3 * wave(ECTOPIC, at - 0.16, 0.28)
            continue
        signal += wave(Q, at, 0.03) + wave(R, at + 0.015, 0.05) + wave(S, at + 0.04, 0.05)
        signal += wave(T, at + 0.18, 0.2)
        signal += np.outer(st, np.interp(t - at, (0.06, 0.09, 0.22, 0.36), (0, 1, 1, 0)))
    return dict(zip(LEADS, all_leads(dict(zip(INDEPENDENT, signal)))))
