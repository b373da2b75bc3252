"""Results from a script of episodes, with no model."""

from contextlib import closing

import numpy as np

from edge.analysis.alarms.table import checked_limits
from edge.analysis.episode_log import EpisodeLog
from edge.analysis.rhythms import burden
from edge.events import Beat, Channel, Decision, Samples, Start, Summary, Wave
from edge.outputs.report.results import Results

CLASSES = ("normal", "af", "other", "noisy")
LABELS = {"sinus": "normal", "af": "af", "unreadable": None}


def spikes(seconds, rate=250, height=1.0):
    """One sample high, half way through each second."""
    signal = np.zeros(round(seconds * rate))
    signal[((np.arange(seconds) + 0.5) * rate).astype(int)] = height
    return signal


def results_of(script, events=(), patterns=(), beats=(), signal=None, waves=(), unit="mV", **start):
    """`script` has rhythms and their seconds. AF runs at 120 a minute, and all else at 60.

    Each second has the `waves`, which are timed from its start.
    """
    seconds, source = sum(length for _, length in script), start.pop("source", "a")
    rate, results, log = start.pop("rate", 250), Results(checked_limits()), EpisodeLog()
    signal = np.c_[spikes(seconds, rate) if signal is None else signal]
    names = ("<II>", "V1", "V5")[: signal.shape[1]]
    channels = tuple(Channel(name, unit) for name in names)
    results.emit(source, Start("model", "native", "fp32", rate, channels=channels, **start))
    results.emit(source, Samples(0.0, signal))
    log.keeps, t = True, 0
    for name, length in script:
        label = LABELS.get(name, "other")
        pulse = label and (120.0 if name == "af" else 60.0)
        probabilities = label and {each: 0.9 * (each == label) for each in CLASSES}
        reason = None if label else "lead-off"
        for second in range(t + 1, t + length + 1):
            own = tuple(Wave(x, second - 1 + a, second - 1 + b) for x, a, b in waves)
            decision = Decision(second, label, probabilities, 6, pulse, reason, waves=own)
            results.emit(source, decision)
        log.add_rhythm(name, t, t + length, pulse, round(length * (pulse or 0) / 60))
        t += length
    for pattern in patterns:
        log.add(*pattern)
    shares = burden({name: total.seconds for name, total in log.totals.items()})
    own = {"totals": log.totals, "episodes": log.episodes(), "burden": shares}
    alarms = tuple(dict.fromkeys(each.name for each in events if hasattr(each, "active")))
    summary = Summary(None, None, float(t), {}, alarms=alarms, headline="<u>a headline", **own)
    for event in (*events, *(Beat(*beat) for beat in beats), summary):
        results.emit(source, event)
    return closing(results)
