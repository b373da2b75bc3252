"""When the atria and the ventricles fire: as in real hearts, or by a model of conduction.

The simulator keeps to the textbooks' ranges. These go as far as the clinic does.
"""

import csv
from pathlib import Path
from typing import Callable, Dict, List, NamedTuple, Tuple

import numpy as np

from edge.sources.files.annotations import read_annotations
from edge.training.trunk.datasets import ANNOTATED_RHYTHMS
from edge.training.trunk.labels import LONGEST_PAUSE, USUAL_BEAT, Rhythm

_VITALDB_RHYTHMS = {
    **dict.fromkeys(("N", "SR-mPVC-BT", "SR-mPAC-BT"), Rhythm.SINUS),
    **dict.fromkeys(("SND", "MAT"), Rhythm.CINC_OTHER),
    "AFIB/AFL": Rhythm.AF,
    "SVTA": Rhythm.SVT,
    "VT": Rhythm.VT,
}


class Timing:
    """Grows as episodes are added. A P wave's time is that at which its QRS would usually begin."""

    def __init__(self, random: np.random.Generator) -> None:
        self.random = random
        self.now = -random.uniform(2, 4)
        self.cycle = 60 / self._sinus_rate()
        self.delay = random.triangular(0, 0.05, 0.35) * (random.random() < 0.22)  # added to PR
        self.p_waves: List[Tuple[float, bool]] = []  # and whether it is ectopic
        self.beats: List[Tuple[float, str, bool]] = []  # the label, and whether it is wide
        self.rhythms: List[Tuple[float, Rhythm]] = []
        self.flutter_cycle = 60 / random.uniform(220, 340)
        self._breath = random.uniform(3, 8)
        self._swing = (
            random.uniform(0.05, 0.22) if random.random() < 0.2 else random.uniform(0, 0.04)
        )

    def _sinus_rate(self) -> float:
        low, high = ((28, 55), (55, 100), (100, 185))[self.random.choice(3, p=(0.17, 0.6, 0.23))]
        return self.random.uniform(low, high)

    def sinus_interval(self) -> float:
        """The next one. Breathing moves a fast heart less."""
        swing = self._swing * min(self.cycle, 1) ** 2 * np.sin(2 * np.pi * self.now / self._breath)
        return self.cycle * (1 + swing + self.random.normal(0, 0.004 + self._swing / 8))

    def begin(self, rhythm: Rhythm) -> None:
        """The rhythm from just after the last beat on."""
        self.rhythms.append((self.now + 0.25 if self.rhythms else -np.inf, rhythm))

    def beat(
        self, interval: float, label: str = "N", p_wave: bool = True, wide: bool = False
    ) -> None:
        """Add a beat so many seconds after the last."""
        self.now += interval
        self.beats.append((self.now, label, wide or label in "VQ"))
        if p_wave and label in "NS":
            self.p_waves.append((self.now - self.delay * min(interval, 1), label == "S"))

    def atria_alone(self, start: float, end: float, cycle: float) -> None:
        """P waves that are not conducted."""
        times = np.arange(start, end, cycle)
        self.p_waves += [(t, False) for t in times + self.random.normal(0, 0.012, len(times))]


def _sinus(timing: Timing, end: float) -> None:
    timing.begin(Rhythm.SINUS)
    while timing.now < end:
        timing.beat(timing.sinus_interval())


def _atrial_ectopy(timing: Timing, end: float) -> None:
    """Singly, in pairs or in runs. A sick sinus node wakes late, and at no fixed time."""
    random = timing.random
    is_sick = random.random() < 0.4
    cycle = timing.cycle = random.uniform(0.9, 2) if is_sick else min(max(timing.cycle, 0.55), 1.3)
    starts = random.uniform(0.5, 1) if is_sick else random.choice((0.1, 0.2, 0.5, 1))
    lasts = random.uniform(0.3, 0.88) if is_sick else random.choice((0, 0, 0.3, 0.6, 0.85))
    coupling = random.uniform(0.5, 0.8) if is_sick else cycle * random.uniform(0.52, 0.85)
    blocked, aberrant = (random.choice((0, 0, 0, 0, 0.3)) for _ in range(2))
    delay = random.choice((0.2, 0.6, 1.2)) if is_sick else 0.22
    timing.begin(Rhythm.SINUS)
    while timing.now < end:
        timing.beat(timing.sinus_interval())
        if random.random() < starts:
            while True:
                interval = max(coupling * random.lognormal(0, 0.05), 0.32)
                if random.random() < blocked:
                    timing.now += 0.8 * interval
                    timing.p_waves.append((timing.now, True))
                    break
                timing.beat(interval, "S", wide=random.random() < aberrant / 3)
                if random.random() >= lasts:
                    break
            timing.now += cycle * random.uniform(0, delay)


def _ventricular_ectopy(timing: Timing, end: float) -> None:
    random = timing.random
    timing.cycle = min(max(timing.cycle, 0.5), 1.3)
    every, repeats = random.choice((0, 0, 2, 3, 4)), random.choice((0, 0, 0.3, 0.6))
    coupling = max(timing.cycle * random.uniform(0.4, 0.92), 0.3)
    leaves_room = timing.cycle - coupling > 0.28 and random.random() < 0.5
    resets = random.random() < 0.15  # the sinus node, by way of the atria
    timing.begin(Rhythm.SINUS)
    while timing.now < end:
        for _ in range(every - 1 if every else random.integers(1, 9)):
            timing.beat(timing.sinus_interval())
        due = timing.now + timing.sinus_interval()
        timing.p_waves.append((due, False))
        timing.beat(coupling * random.lognormal(0, 0.03), "V")
        if random.random() < repeats:  # a couplet, or a salvo of three or four
            more = random.choice((1, 1, 2, 2, 3))
            if more > 1:
                timing.begin(Rhythm.NOT_VF)
            for _ in range(more):
                timing.beat(random.uniform(0.3, 0.65), "V")
            if more > 1:
                timing.begin(Rhythm.SINUS)
        elif leaves_room and random.random() < 0.7:  # interpolated: the next P wave gets through
            timing.beats.append((max(due, timing.now + 0.28) + random.uniform(0, 0.1), "N", False))
        elif resets:
            timing.p_waves[-1] = (timing.now + 0.3, True)
            due = timing.now + random.uniform(0.05, 0.25)
        timing.now = max(due, timing.now)  # the compensatory pause


def _second_degree_block(timing: Timing, end: float) -> None:
    random = timing.random
    timing.cycle = random.uniform(0.5, 1.3)
    fatigue = random.uniform(0.06, 0.3) if random.random() < 0.7 else 0.0  # Mobitz I, or II
    usual, varies = random.choice((1, 1, 2, 2, 2, 3, 3, 4, 5, 7)), random.random() < 0.6
    timing.begin(Rhythm.BLOCK_2)
    while timing.now < end:
        conducted = max(usual + varies * random.integers(-1, 3), 1)
        for number in range(conducted + 1):
            timing.now += timing.sinus_interval()
            timing.p_waves.append((timing.now - timing.delay / 2, False))
            if number < conducted:
                timing.beats.append((timing.now + fatigue * (1 - 0.55**number), "N", False))


def _complete_block(timing: Timing, end: float) -> None:
    random, start = timing.random, timing.now
    escape, is_wide = 60 / random.uniform(20, 52), random.random() < 0.5
    timing.begin(Rhythm.BLOCK_3)
    while timing.now < end:
        timing.beat(escape * random.lognormal(0, 0.008), "V" if is_wide else "N", p_wave=False)
    timing.atria_alone(
        start + 0.7, timing.now, escape / (random.integers(1, 3) + random.uniform(0.2, 0.8))
    )


def _escape(timing: Timing, end: float) -> None:
    """Steady beats from the AV junction, with no P wave to be seen, down to the slowest."""
    cycle = 60 / timing.random.triangular(17, 20, 90)
    timing.begin(Rhythm.SINUS_OTHER)
    while timing.now < end:
        timing.beat(cycle * timing.random.lognormal(0, 0.01), p_wave=False)


def _fibrillation(timing: Timing, end: float) -> None:
    random = timing.random
    mean, spread = 60 / random.uniform(42, 185), random.uniform(0.1, 0.28)
    ectopy = random.choice((0, 0, 0.1, 0.3, 0.6))
    coupling = random.uniform(0.36, 0.55)
    timing.begin(Rhythm.AF)
    while timing.now < end:
        if random.random() < ectopy:
            timing.beat(coupling * random.lognormal(0, 0.06), "V")
            timing.now += mean * random.uniform(0, 0.5)
        timing.beat(max(mean * random.lognormal(0, spread), 0.25), p_wave=False)


def _flutter(timing: Timing, end: float) -> None:
    random = timing.random
    ratios = ((2,), (2,), (3,), (4,), (2, 3, 4), (2, 4), (3, 4, 5, 6))[random.integers(7)]
    # Where the block varies, so does the delay in the AV node.
    jitter = random.uniform(0.004, 0.035) if len(ratios) > 1 else 0.002
    timing.begin(Rhythm.FLUTTER)
    due = timing.now
    while timing.now < end:
        due += timing.flutter_cycle * random.choice(ratios)
        timing.beat(due + random.normal(0, jitter) - timing.now, p_wave=False)


def _svt(timing: Timing, end: float) -> None:
    random, start = timing.random, timing.now
    is_atrial = random.random() < 0.3
    cycle = 60 / (random.uniform(125, 200) if is_atrial else random.uniform(150, 300))
    timing.begin(Rhythm.SVT)
    while timing.now < end:
        # Once its onset is out of sight, nothing shows that a beat is premature.
        label = "S" if 0 < start > timing.now - 8 else USUAL_BEAT
        timing.beat(cycle * random.lognormal(0, 0.008), label, p_wave=False)
        if is_atrial:
            timing.p_waves.append((timing.now, True))
    timing.now += random.uniform(0, 0.6)


def _vt(timing: Timing, end: float) -> None:
    random, start = timing.random, timing.now
    cycle, jitter = 60 / random.triangular(100, 150, 270), random.choice((0.004, 0.01, 0.03, 0.1))
    timing.begin(Rhythm.VT)
    while timing.now < end:
        timing.beat(cycle * random.lognormal(0, jitter), "V")
    timing.atria_alone(start + timing.cycle, timing.now, timing.cycle)


def _runs_of_vt(timing: Timing, end: float) -> None:
    while timing.now < end:
        _sinus(timing, timing.now + timing.random.uniform(3, 10))
        _vt(timing, timing.now + timing.random.uniform(1.3, 5))


def _idioventricular(timing: Timing, end: float) -> None:
    """A ventricular focus, too slow for a tachycardia, takes turns with the sinus node."""
    random = timing.random
    timing.cycle = min(max(timing.cycle, 0.65), 1.5)
    cycle = max(timing.cycle * random.uniform(0.7, 1.15), 0.62)
    while timing.now < end:
        _sinus(timing, timing.now + random.uniform(2, 8))
        start = timing.now
        timing.begin(Rhythm.SINUS_OTHER)
        for _ in range(random.integers(1, 16)):
            timing.beat(cycle * random.lognormal(0, 0.03), "V")
        if cycle < timing.cycle:
            timing.atria_alone(start + timing.cycle, timing.now + 0.3, timing.cycle)


def _ventricular_fibrillation(timing: Timing, end: float) -> None:
    timing.begin(Rhythm.VF)
    timing.now = end + timing.random.uniform(0, 2)


def _paced(timing: Timing, end: float) -> None:
    random = timing.random
    cycle, tracks_atria = 60 / random.uniform(55, 100), random.random() < 0.35
    timing.begin(Rhythm.PACED)
    while timing.now < end:
        timing.beat(cycle * random.lognormal(0, 0.02 * tracks_atria), "Q")
        if tracks_atria:
            timing.p_waves.append((timing.now, False))
        if random.random() < 0.04:
            timing.beat(cycle * random.uniform(0.6, 0.95), random.choice(["N", "V"]), p_wave=False)


def _arrest(timing: Timing, end: float) -> None:
    random = timing.random
    _sinus(timing, timing.now + random.uniform(1, 12))
    timing.begin(Rhythm.PAUSE)
    length = random.uniform(1, 5) if random.random() < 0.3 else random.uniform(5, 25)
    has_p_waves = random.random() < 0.65
    if length > LONGEST_PAUSE:
        still = Rhythm.STANDSTILL if has_p_waves else Rhythm.ASYSTOLE
        timing.rhythms.append((timing.now + LONGEST_PAUSE, still))
    if has_p_waves:
        timing.atria_alone(timing.now + timing.cycle, timing.now + length, timing.cycle)
    timing.now += length
    _sinus(timing, end)


_EPISODES: Dict[Callable[[Timing, float], None], float] = {
    _sinus: 3,
    _atrial_ectopy: 4,
    _ventricular_ectopy: 3.2,
    _idioventricular: 0.7,
    _second_degree_block: 3.4,
    _complete_block: 1,
    _escape: 0.8,
    _fibrillation: 2.5,
    _flutter: 1.2,
    _svt: 1.2,
    _vt: 1.4,
    _runs_of_vt: 1.8,
    _paced: 1.6,
    _arrest: 2,
    _ventricular_fibrillation: 3,
}


def modelled_timing(seconds: int, random: np.random.Generator) -> Timing:
    """One episode, which may begin or end in sinus rhythm."""
    timing, odds = Timing(random), np.array(list(_EPISODES.values()))
    episode = list(_EPISODES)[random.choice(len(odds), p=odds / odds.sum())]
    chance, change = random.random(), random.uniform(0.25, 0.7) * seconds
    if chance < (0.6 if episode is _fibrillation else 0.25):
        _sinus(timing, change)
    episode(timing, change if chance > 0.8 else seconds)
    _sinus(timing, seconds)
    return timing


def exercise_timing(seconds: int, random: np.random.Generator) -> Timing:
    """Sinus rhythm, from a walk to a sprint."""
    timing = Timing(random)
    timing.cycle, timing.delay = 60 / random.uniform(60, 190), 0
    _sinus(timing, seconds)
    return timing


class RecordedTiming(NamedTuple):
    """The beats of one real record, with no signal."""

    times: np.ndarray
    labels: np.ndarray
    rhythms: np.ndarray  # at each beat


def read_timings(folder: Path) -> List[RecordedTiming]:
    """Those of `ltafdb` and `vitaldb`. `afdb` gives its beats no classes."""
    timings = []
    for path in sorted(folder.glob("ltafdb/*.atr")):
        notes = read_annotations(path.with_suffix(""))
        rhythms = np.zeros(len(notes.beats), np.int8)
        for start, end, name in notes.rhythms:
            rhythms[slice(*np.searchsorted(notes.beats, (start, end)))] = ANNOTATED_RHYTHMS.get(
                name, 0
            )
        timings.append(RecordedTiming(notes.beats, notes.labels, rhythms))
    for path in sorted(folder.glob("vitaldb/*.csv")):
        with path.open(encoding="utf-8", newline="") as file:
            rows = [row for row in csv.DictReader(file) if row["beat"]]
        times, labels = [float(row["seconds"]) for row in rows], [row["beat"] for row in rows]
        rhythms = np.array([_VITALDB_RHYTHMS.get(row["rhythm"], 0) for row in rows], np.int8)
        timings.append(RecordedTiming(np.array(times), np.array(labels, "U1"), rhythms))
    return timings


def recorded_timing(
    record: RecordedTiming, start: float, seconds: int, random: np.random.Generator
) -> Timing:
    """A stretch of a record. It stops early where the record has a hole or an unknown rhythm."""
    timing = Timing(random)
    first, last = np.searchsorted(record.times, (start - 1, start + seconds + 2))
    timing.now = record.times[first] - start - timing.cycle
    for t, label, rhythm in zip(*(each[first:last].tolist() for each in record)):
        interval = t - start - timing.now
        if rhythm == Rhythm.UNKNOWN or label not in "NSV" or not 0.2 < interval < 3:
            break
        if not timing.rhythms or timing.rhythms[-1][1] != rhythm:
            timing.begin(Rhythm(rhythm))
        in_af = rhythm in (Rhythm.AF, Rhythm.FLUTTER)
        timing.beat(interval, "N" if in_af and label == "S" else label, p_wave=not in_af)
    return timing
