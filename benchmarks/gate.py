"""The signal gate and the QRS detector, which serve models that mark no beats.

python -m benchmarks.gate DATA, where DATA holds mitdb, vfdb, nstdb and cinc2017. No test split is
read, so these figures show what the rules do, and not how well they carry over.
"""

import json
from pathlib import Path
from typing import Dict, Iterable, Iterator, List, Tuple

import click
import numpy as np

from benchmarks.saving import RESULTS, save_result
from edge import Classifier, Decision
from edge.sources.files.annotations import annotated_records, read_annotations
from edge.sources.files.labelled import labelled_records
from edge.sources.files.opening import read_whole
from edge.sources.simulator.faults import FAULTS, simulate_fault

_MODEL_WITHOUT_TRUNK = "rhythm-paper"
_MIT_RATE = 360
_TRAINING_NOISE = 900 * _MIT_RATE  # samples: the first half of nstdb
_NOISY_SECONDS = 300
_MATCH = 0.15  # seconds
_FAULT_RATES = (125, 250, 360, 500)


def _read(samples: np.ndarray, rate: float) -> List[Decision]:
    with Classifier(_MODEL_WITHOUT_TRUNK, rate=rate) as classifier:
        return classifier.push(samples)


def _gated(records: Iterable[List[Decision]]) -> Dict[str, float]:
    faults = [decision.reason is not None for decisions in records for decision in decisions]
    return {"seconds": len(faults), "gated": sum(faults)}


def _with_noise(samples: np.ndarray, beats: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """At 12 dB: the beats' squared span over 8, against the noise's variance within a second."""
    middles = (beats[1:-1] * _MIT_RATE).astype(int)
    span = np.median([np.ptp(samples[middle - 18 : middle + 18]) for middle in middles])
    power = noise.reshape(-1, _MIT_RATE).var(axis=1).mean()
    return samples + noise[: len(samples)] * np.sqrt(span**2 / 8 / power / 10**1.2)


def _ds1(data: Path, noise_name: str) -> Iterator[Tuple[List[Decision], np.ndarray, np.ndarray]]:
    """Each record's decisions, true beats and found beats, but for those in flutter."""
    if noise_name:
        noise = read_whole(data / "nstdb" / noise_name, lead="noise1")[0][:_TRAINING_NOISE]
    for number, record in enumerate(annotated_records(data / "mitdb", "train")):
        (samples, rate), notes = read_whole(record), read_annotations(record)
        truth = notes.beats
        if noise_name:
            truth, part = truth[truth < _NOISY_SECONDS], np.roll(noise, number * 40 * _MIT_RATE)
            samples = _with_noise(samples[: _NOISY_SECONDS * _MIT_RATE], truth, part)
        decisions = _read(samples, rate)
        found = np.array([beat for decision in decisions for beat in decision.beats])
        for start, end in notes.fibrillation:
            found = found[(found < start) | (found > end)]
        yield decisions, truth, found


def _score_beats(data: Path, noise_name: str = "") -> Dict[str, float]:
    records, truths, founds = zip(*_ds1(data, noise_name))
    errors: List[float] = []
    for truth, found in zip(truths, founds):
        nearest = np.searchsorted((found[1:] + found[:-1]) / 2, truth)
        error = np.abs(found[nearest] - truth)
        errors += dict(zip(nearest[error <= _MATCH], error[error <= _MATCH])).values()
    return {
        "sensitivity": len(errors) / sum(map(len, truths)),
        "precision": len(errors) / sum(map(len, founds)),
        "error_ms_95": 1000 * float(np.percentile(errors, 95)),
        **_gated(records),
    }


def _fibrillation(data: Path) -> Iterator[List[Decision]]:
    for record in annotated_records(data / "vfdb", "all"):
        decisions = _read(*read_whole(record, lead="1"))
        for start, end, name in read_annotations(record).rhythms:
            if name in ("VF", "VFIB", "VFL"):
                yield decisions[int(start) : int(min(end, len(decisions)))]


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, path_type=Path))
def main(data: Path) -> None:
    """Measure, save and print."""
    result = {"DS1": _score_beats(data)}
    for name in ("bw", "em", "ma"):
        result[f"DS1 with {name} at 12 dB"] = _score_beats(data, name)
    result["vfdb, in VF or flutter"] = _gated(_fibrillation(data))
    cinc = [each for each in labelled_records(data / "cinc2017", "train") if each.label != "noisy"]
    result["CinC 2017, not noisy"] = _gated(_read(*read_whole(each.path)) for each in cinc[::8])
    for name in ("bw", "em", "ma"):
        leads = (read_whole(data / "nstdb" / name, lead=lead)[0] for lead in ("noise1", "noise2"))
        result[f"{name} alone"] = _gated(_read(x[:_TRAINING_NOISE], _MIT_RATE) for x in leads)
    for kind in FAULTS:
        result[f"simulated {kind}"] = _gated(
            _read(simulate_fault(kind, 300, rate, seed), rate)
            for seed, rate in enumerate(3 * _FAULT_RATES)
        )
    save_result(RESULTS / "gate.json", result)
    for name, row in result.items():
        print(f"{name:26}{json.dumps(row)}")


if __name__ == "__main__":
    main()
