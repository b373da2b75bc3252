"""Results from a script of labels, with no model."""

from contextlib import closing

import numpy as np

from edge.events import Channel, Decision, Samples, Start, Summary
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
    results.emit(source, Start("model", "native", "fp32", rate, channel=channel))
    results.emit(source, Samples(0.0, spikes(len(labels), rate) if signal is None else signal))
    for t, label in enumerate(labels, 1):
        if label is None:
            results.emit(source, Decision(t, None, None, 0, reason="lead-off"))
        else:
            probabilities = {name: 0.9 if name == label else 0.0 for name in classes}
            results.emit(source, Decision(t, label, probabilities, 6, HEART_RATES.get(label)))
    for event in (*events, Summary(None, None, float(len(labels)), {})):
        results.emit(source, event)
    return closing(results)
