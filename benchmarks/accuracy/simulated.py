"""What no annotated recording offers: hours of no ECG, and clean changes of rhythm."""

from typing import Any, Dict, Iterable, Mapping, Sequence, Tuple

import numpy as np

from benchmarks.accuracy.playing import Played
from benchmarks.accuracy.records import NOISE_RATE
from edge.pipeline.analyser import Analyser
from edge.sources.simulator.faults import FAULTS, simulate_fault
from edge.sources.simulator.heart import simulate

_RATE = 250
_STREAMS, _SECONDS = 12, 300  # an hour, in streams that each start cold
_BEFORE, _AFTER = 60, 60  # seconds around a change
_HELD = 10  # seconds that the new label must last
_SPELLS = (10, 20, 25, 30, 35, 40, 60)  # seconds of AF, around the alarm's limit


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
            sum(len(played.ringing(name)) for name in ("af", "vf", "brady", "tachy")),
        )
        for played in streams
    ]
    return dict(zip(("seconds", "rhythm_labels", "alarms"), np.sum(rows, axis=0).tolist()))


def score_changes(
    analyser: Analyser, first_seed: int, into_af: bool, people: int = 40
) -> Dict[str, Any]:
    """How long after the rhythm turns to AF, or from it to sinus, the label does, and stays."""
    first, second = ("sinus", "af") if into_af else ("af", "sinus")
    delays = []
    for seed in range(first_seed, first_seed + people):
        played = _play_person(analyser, [(first, _BEFORE), (second, _AFTER)], seed)
        is_right = played.labelled("af") == into_af
        held = (t for t in range(_AFTER - _HELD) if is_right[_BEFORE + t :][:_HELD].all())
        delays.append(next(held, _AFTER - 1) + 1)
    return {"people": people, "median": float(np.median(delays)), "longest": max(delays)}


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
