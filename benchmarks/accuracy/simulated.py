"""What no annotated recording offers: hours of no ECG, and every rhythm in new people."""

from typing import Any, Dict, Iterable, Mapping, Sequence, Tuple

import numpy as np

from benchmarks.accuracy.intervals import share
from benchmarks.accuracy.playing import Played
from benchmarks.accuracy.splits import NOISE_RATE
from edge.pipeline.analyser import Analyser
from edge.sources.simulator.faults import FAULTS, simulate_fault
from edge.sources.simulator.heart import RHYTHMS, simulate

_RATE = 250
_STREAMS, _SECONDS = 12, 300  # an hour, in streams that each start cold
_BEFORE, _AFTER = 60, 60  # seconds around a spell
_SPELLS = (10, 20, 25, 30, 35, 40, 60)  # seconds of AF, around the alarm's limit
NAMES = {  # ours, for those of the simulator's rhythms that are called otherwise
    "fine-af": "af",
    "atrial-tachycardia": "svt",
    "early-pvc": "pvc",
    "fine-vf": "vf",
    "rbbb": "bundle-branch-block",
    "lbbb": "bundle-branch-block",
}


def score_no_ecg(
    analyser: Analyser, noises: Mapping[str, Sequence[np.ndarray]], first_seed: int
) -> Dict[str, Dict[str, int]]:
    """For an hour of each kind, its rhythm labels and its rhythm alarms."""
    seeds = range(first_seed, first_seed + _STREAMS)
    counts = {
        kind: _counts(
            Played(analyser, simulate_fault(kind, _SECONDS, _RATE, x), _RATE) for x in seeds
        )
        for kind in FAULTS
    }
    for name, leads in noises.items():
        # Half an hour is held out. Played backwards, it is another half.
        parts = [
            part for lead in leads for x in (lead, lead[::-1]) for part in np.array_split(x, 3)
        ]
        counts[name] = _counts(Played(analyser, part, NOISE_RATE) for part in parts)
    return counts


def _counts(streams: Iterable[Played]) -> Dict[str, int]:
    rows = [
        (
            len(played.decisions),
            played.rhythm_seconds(),
            sum(
                len(played.ringing(name))
                for name in ("af", "vf", "vt", "asystole", "brady", "tachy")
            ),
        )
        for played in streams
    ]
    return dict(zip(("seconds", "rhythm_labels", "alarms"), np.sum(rows, axis=0).tolist()))


def score_rhythms(analyser: Analyser, first_seed: int, people: int = 30) -> Dict[str, Any]:
    """For each of the simulator's rhythms, how many people's summary of 32 s has the right name."""
    right = {}
    for number, rhythm in enumerate(RHYTHMS):
        seeds = range(first_seed + number * people, first_seed + (number + 1) * people)
        signals = (simulate([(rhythm, 32)], _RATE, seed, varied=True) for seed in seeds)
        summaries = (Played(analyser, signal, _RATE).summary for signal in signals)
        right[rhythm] = [NAMES.get(rhythm, rhythm) in (x.rhythm, *x.findings) for x in summaries]
    return {
        "people": people,
        "right": share([(x, 1) for each in right.values() for x in each]),
        "rhythms": {name: share([(x, 1) for x in each]) for name, each in right.items()},
    }


def score_spells(analyser: Analyser, first_seed: int, people: int = 40) -> Dict[str, Any]:
    """For spells of AF of each length amid sinus rhythm, how many people get the `af` alarm."""

    def is_alarmed(seconds: int, seed: int) -> bool:
        script = [("sinus", _BEFORE), ("af", seconds), ("sinus", _AFTER)]
        return bool(_play_person(analyser, script, seed).ringing("af"))

    seeds = range(first_seed, first_seed + people)
    alarmed = {str(length): sum(is_alarmed(length, seed) for seed in seeds) for length in _SPELLS}
    return {"people": people, "alarmed": alarmed}


def _play_person(analyser: Analyser, script: Sequence[Tuple[str, int]], seed: int) -> Played:
    """Every other person's AF is the fine kind."""
    af = ("af", "fine-af")[seed % 2]
    own = [(af if rhythm == "af" else rhythm, seconds) for rhythm, seconds in script]
    return Played(analyser, simulate(own, _RATE, seed, varied=True), _RATE)
