"""Labelled records, as recorded and as other boards would have recorded them.

Nothing here is shared with the training's augmentation.
"""

from typing import Any, Callable, Dict, Iterable, List, Sequence, Tuple

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt

from benchmarks.accuracy.intervals import counts, mean_f1, share
from benchmarks.accuracy.playing import Played
from benchmarks.accuracy.splits import NOISE_RATE
from edge.evaluation.labels import score_labels
from edge.events import Summary
from edge.pipeline.analyser import Analyser
from edge.sources.files.labelled import RHYTHMS, LabelledRecord
from edge.sources.files.opening import read_whole

RATE = 300
CLEAN = "as recorded"
_RANGE = 3.0  # millivolts from rail to rail, as on an AD8232 at 3.3 V
_DECIBELS = 12
_BINS = 10

Signal = Tuple[np.ndarray, int]


def _cheap_board(millivolts: np.ndarray, rate: int, bits: int) -> Signal:
    band = sosfilt(butter(2, (0.5, 40), "bandpass", fs=RATE, output="sos"), millivolts)
    counts = (resample_poly(band, rate, RATE) / _RANGE + 0.5) * 2**bits
    return counts.round().clip(0, 2**bits - 1), rate


def devices(noises: Sequence[np.ndarray]) -> Dict[str, Callable[[np.ndarray], Signal]]:
    """Each way to change a record. `noises` are the leads of the noise recordings."""
    random, resampled = (
        np.random.default_rng(0),
        [resample_poly(x, RATE, NOISE_RATE) for x in noises],
    )

    def noisy(signal: np.ndarray) -> Signal:
        noise = resampled[random.integers(len(resampled))]
        noise = noise[random.integers(len(noise) - len(signal)) :][: len(signal)]
        return signal + noise * signal.std() / noise.std() * 10 ** (-_DECIBELS / 20), RATE

    return {
        CLEAN: lambda x: (x, RATE),
        "real noise at 12 dB": noisy,
        "a 10-bit, 125 Hz board": lambda x: _cheap_board(x, 125, 10),
        "times 341, plus 512": lambda x: (512 + 341 * x, RATE),
        "upside down": lambda x: (-x, RATE),
        "at 1,000 Hz": lambda x: (resample_poly(x, 1000, RATE), 1000),
        "at 250 Hz": lambda x: (resample_poly(x, 250, RATE), 250),
        "at 125 Hz": lambda x: (resample_poly(x, 125, RATE), 125),
    }


def score_records(
    analyser: Analyser, records: Iterable[LabelledRecord], noises: Sequence[np.ndarray]
) -> Dict[str, Any]:
    """The scores for each device, and the detail and calibration of the clean records.

    FP16 and INT8 are slow on a CPU, so they get the clean records alone.
    """
    changes, truths = devices(noises), []
    if analyser.backend.precision != "fp32":
        changes = {CLEAN: changes[CLEAN]}
    summaries: Dict[str, List[Summary]] = {name: [] for name in changes}
    for record in records:
        millivolts, _ = read_whole(record.path)
        truths.append(record.label)
        for name, change in changes.items():
            summaries[name].append(Played(analyser, *change(millivolts)).summary)
    labels = {name: [each.label for each in found] for name, found in summaries.items()}
    return {
        "records": len(truths),
        "devices": {
            name: {
                "mean_f1": _mean_f1(truths, called),
                "labels_changed": share([(a != b, 1) for a, b in zip(called, labels[CLEAN])]),
            }
            for name, called in labels.items()
        },
        "clean": score_labels(truths, labels[CLEAN], RHYTHMS),
        "calibration_error": _calibration_error(truths, summaries[CLEAN]),
    }


def _mean_f1(truths: Sequence[str], labels: Sequence[Any]) -> List[float]:
    return mean_f1([[counts(a == x, b == x) for x in RHYTHMS[:3]] for a, b in zip(truths, labels)])


def _calibration_error(truths: Sequence[str], summaries: Sequence[Summary]) -> float:
    """The mean distance between confidence and accuracy, over bins of confidence."""
    gaps = np.zeros(_BINS + 1)
    for truth, summary in zip(truths, summaries):
        if summary.probabilities:
            confidence = max(summary.probabilities.values())
            gaps[int(confidence * _BINS)] += confidence - (summary.label == truth)
    return float(np.abs(gaps).sum() / len(truths))
