"""The urgent alarms where they must not ring, and in pauses that are put into real records."""

from pathlib import Path
from typing import Any, Dict, Iterable, List, Sequence, Tuple

import numpy as np

from benchmarks.accuracy.holters import is_arrest
from benchmarks.accuracy.intervals import share
from benchmarks.accuracy.playing import Played
from benchmarks.accuracy.splits import NOISE_RATE, default_leads, every_lead, monitor_lead
from edge.pipeline.analyser import Analyser
from edge.sources.files.annotations import read_annotations

ORDINARY_SETS = ["cinc2017", "mitdb", "svdb", "afpdb", "chapman", "ptbxl", "ptbxl-raw"]
ORDINARY_SETS += ["ptbxl-100", "cinc2011", "cpsc2018", "ludb"]
_ANNOTATED_SETS = ("mitdb", "svdb")
_DAY = 86_400

PAUSES = ("nothing", "P waves", "pacing spikes")
_LENGTHS = (5, 8, 15, 30)  # seconds from beat to beat
_BEFORE, _AFTER, _IN_TIME = 40, 12, 6  # seconds
_NOISE, _SPIKE = 0.01, 3.0  # mV


def score_false_alarms(analyser: Analyser, records: Iterable[Path]) -> Dict[str, Any]:
    """Each `vf` or `asystole` alarm that no annotation bears out, on each lead and on several."""
    scores: Dict[str, Any] = {x: {"days": 0.0, "alarms": []} for x in ("one lead", "several leads")}
    for record in records:
        leads, rate = every_lead(record)
        if len(leads) > 1:
            leads["together"] = default_leads(record)[0]
        notes = read_annotations(record) if record.parent.name in _ANNOTATED_SETS else None
        for lead, samples in leads.items():
            played = Played(analyser, samples, rate)
            score = scores["several leads" if lead == "together" else "one lead"]
            score["days"] += played.summary.seconds / _DAY
            score["alarms"] += [
                [record.parent.name, record.name, lead, name, start]
                for name in ("vf", "asystole")
                for start, _ in played.ringing(name)
                if notes is None or not is_arrest(notes, start)
            ]
    return scores


def score_pauses(
    analyser: Analyser, records: Iterable[Path], noise: Sequence[np.ndarray]
) -> Dict[str, Any]:
    """By what goes on in the pause: how many ring in time, and how many ring only once."""
    random = np.random.default_rng(0)
    rows: Dict[str, List[Tuple[int, int, int]]] = {kind: [] for kind in PAUSES}
    for record in records:
        (samples, rate), beats = monitor_lead(record), read_annotations(record).beats
        for kind in PAUSES:
            in_time = throughout = 0
            for length in _LENGTHS:
                last = int(random.integers(200, len(beats) - 200))
                stop = _BEFORE + random.random()
                signal = _paused(samples, rate, beats[last - 30 : last + 2], stop, length, kind)
                hiss = noise[0][random.integers(len(noise[0]) // 2) :]
                hiss = np.interp(np.arange(len(signal)) * NOISE_RATE / rate, range(len(hiss)), hiss)
                spans = Played(analyser, signal + _NOISE * hiss / hiss.std(), rate).ringing(
                    "asystole"
                )
                in_time += any(stop < start <= stop + _IN_TIME for start, _ in spans)
                throughout += len(spans) == 1 and spans[0][1] >= stop + length
            rows[kind].append((in_time, throughout, len(_LENGTHS)))
    rows["all"] = np.sum(list(rows.values()), axis=0).tolist()
    return {
        kind: {
            "pauses": int(np.sum(each, axis=0)[2]),
            "in_time": share(np.array(each)[:, [0, 2]]),
            "throughout": share(np.array(each)[:, [1, 2]]),
        }
        for kind, each in rows.items()
    }


def _paused(
    samples: np.ndarray, rate: float, beats: np.ndarray, stop: float, length: int, kind: str
) -> np.ndarray:
    """With `length` seconds between the last two of `beats`, the first of which is at `stop`."""
    last, following, cycle = beats[-2], beats[-1], float(np.median(np.diff(beats)))
    still_from, still_to = min(0.48, 0.7 * (following - last)), min(0.28, 0.3 * (following - last))
    before = samples[round((last - stop) * rate) : round((last + still_from) * rate)]
    after = samples[round((following - still_to) * rate) :][: round(_AFTER * rate)]
    still = np.zeros(round((length - still_from - still_to) * rate))
    around = np.round(beats * rate).astype(int)[:, None] - np.arange(0.26 * rate, 0.07 * rate, -1)
    wave = np.median(samples[around.astype(int)], axis=0)
    wave -= np.linspace(wave[0], wave[-1], len(wave))
    if kind == "pacing spikes":
        wave, cycle = np.array([_SPIKE]), 60 / 70
    for first in np.arange(0.2 * rate, len(still) - len(wave), cycle * rate).astype(int):
        still[first : first + len(wave)] = wave * (kind != "nothing")
    return np.concatenate((before - before[-1], still, after - after[0]))
