"""Results from a script of labels, with no model."""

from contextlib import closing

import numpy as np

from edge.events import NO_BEATS, Beat, Channel, Decision, Samples, Start, Summary, Wave
from edge.outputs.report.results import Results

CLASSES = ("normal", "af", "other", "noisy")
HEART_RATES = {"normal": 60.0, "af": 120.0, "noisy": 250.0}


def spikes(seconds, rate=250, height=1.0):
    """One sample high, half way through each second."""
    signal = np.zeros(round(seconds * rate))
    signal[((np.arange(seconds) + 0.5) * rate).astype(int)] = height
    return signal


def results_of(script, events=(), signal=None, rate=250, unit="mV", classes=CLASSES, source="a"):
    labels = [label for label, seconds in script for _ in range(seconds)]
    results = Results()
    channel = Channel("<II>", unit)
    results.emit(source, Start("model", "native", "fp32", rate, channels=(channel,)))
    results.emit(
        source, Samples(0.0, np.c_[spikes(len(labels), rate) if signal is None else signal])
    )
    for t, label in enumerate(labels, 1):
        if label in (None, NO_BEATS):
            results.emit(source, Decision(t, None, None, 0, reason=label or "lead-off"))
        else:
            probabilities = {name: 0.9 if name == label else 0.0 for name in classes}
            results.emit(source, Decision(t, label, probabilities, 6, HEART_RATES.get(label)))
    for event in (*events, Summary(None, None, float(len(labels)), {})):
        results.emit(source, event)
    return closing(results)


def named_results(script, beats=(), **summary):
    """`script` has a label, a rhythm, findings and seconds. Each spike has its waves, told late."""
    seconds = [row[:3] for row in script for _ in range(row[3])]
    results = Results()
    results.emit("a", Start("model", "native", "fp32", 100, channels=(Channel("II", "mV"),)))
    results.emit("a", Samples(0.0, spikes(len(seconds), 100)[:, None]))
    for t, (label, rhythm, findings) in enumerate(seconds, 1):
        spans = (("P", 0.3, 0.4), ("QRS", 0.46, 0.54), ("T", 0.7, 0.9))
        waves = tuple(Wave(name, t - 2 + a, t - 2 + b) for name, a, b in spans if t > 1)
        probabilities = {name: float(name == label) for name in CLASSES}
        heart = {"rhythm": rhythm, "findings": tuple(findings.split()), "waves": waves}
        results.emit("a", Decision(t, label, probabilities, 6, 60.0, **heart))
    for beat in beats:
        results.emit("a", Beat(*beat))
    results.emit("a", Summary(None, None, float(len(seconds)), {}, **summary))
    return closing(results)
