"""When the atria and the ventricles fire, for each of the paper's twenty rhythms.

Times are in seconds, and mark the onset of a wave. Ranges are those of the textbooks.
"""

import itertools
import math
from functools import partial
from typing import Callable, Dict, Iterator, List, NamedTuple, Tuple

import numpy as np


class Chance:
    """Draws the traits of one record. With `spread` 0, each is the middle of its range."""

    def __init__(self, seed: int, stream: int, spread: float) -> None:
        self.random = np.random.RandomState([seed, stream])
        self._spread = spread

    def trait(self, low: float, high: float) -> float:
        """A value that holds for the whole record."""
        return (low + high) / 2 + self._spread * (high - low) * self.random.uniform(-0.5, 0.5)

    def cycle(self, slowest: float, fastest: float) -> float:
        """The interval of a rate between two limits, given per minute."""
        return 60 / self.trait(slowest, fastest)


class Activation(NamedTuple):
    """One depolarisation. `path` says where it began or how it spread, and so what shape it has."""

    t: float
    path: str


Course = Iterator[Activation]  # endless, and in order but for the waves of one cycle


def _sinus_node(chance: Chance, cycle: float, breathing: float = 0.025) -> Iterator[float]:
    """Intervals that lengthen and shorten with each breath, by the share `breathing`."""
    breath, t = chance.cycle(10, 18), chance.random.uniform(0, 6)
    while True:
        swing = breathing * math.sin(2 * math.pi * t / breath)
        interval = cycle * (1 + swing + chance.random.normal(0, 0.01))
        t += interval
        yield interval


def _sinus_times(chance: Chance, cycle: float, breathing: float = 0.025) -> Iterator[float]:
    return itertools.accumulate(itertools.chain([0.0], _sinus_node(chance, cycle, breathing)))


def _conducted(
    chance: Chance,
    pr: Tuple[float, float] = (0.12, 0.2),
    breathing: Tuple[float, float] = (0.01, 0.04),
    path: str = "normal",
) -> Course:
    delay = chance.trait(*pr)
    for t in _sinus_times(chance, chance.cycle(60, 90), chance.trait(*breathing)):
        yield from (Activation(t, "sinus node"), Activation(t + delay, path))


def _ectopic_turns(chance: Chance, every: Tuple[int, int]) -> Iterator[bool]:
    """True for one cycle in every so many."""
    while True:
        yield from [False] * (chance.random.randint(every[0], every[1] + 1) - 1) + [True]


def _premature_atrial(chance: Chance) -> Course:
    pr, early, t = chance.trait(0.12, 0.2), chance.trait(0.58, 0.75), 0.0
    for interval, ectopic in zip(
        _sinus_node(chance, chance.cycle(60, 90)), _ectopic_turns(chance, (4, 9))
    ):
        # The early beat resets the sinus node, so the pause after it does not make up for it.
        t += interval * (early if ectopic else 1)
        yield Activation(t, "atrial focus" if ectopic else "sinus node")
        yield Activation(t + pr, "normal")


def _premature_ventricular(
    chance: Chance, every: Tuple[int, int], coupling: Tuple[float, float] = (0.44, 0.54)
) -> Course:
    pr, after, last_beat = chance.trait(0.12, 0.2), chance.trait(*coupling), 0.0
    for t, ectopic in zip(
        _sinus_times(chance, chance.cycle(60, 90)), _ectopic_turns(chance, every)
    ):
        # The sinus node keeps its pace but finds the ventricles refractory: a compensatory pause.
        last_beat = last_beat + after if ectopic else t + pr
        yield Activation(t, "sinus node")
        yield Activation(last_beat, "ventricular focus" if ectopic else "normal")


def _second_degree_block(chance: Chance) -> Course:
    pr, group = chance.trait(0.14, 0.2), round(chance.trait(2.6, 5.4))
    # Mobitz I lengthens the PR interval until a beat drops. Mobitz II drops one unannounced.
    fatigue = chance.trait(0.1, 0.18) if chance.trait(0, 1) < 0.6 else 0.0
    for number, t in enumerate(_sinus_times(chance, chance.cycle(65, 95))):
        yield Activation(t, "sinus node")
        if number % group < group - 1:
            yield Activation(t + pr + fatigue * (1 - 0.5 ** (number % group)), "normal")


def _third_degree_block(chance: Chance) -> Course:
    junctional = chance.trait(0, 1) < 0.4
    escape = chance.cycle(40, 50) if junctional else chance.cycle(30, 40)
    beat = chance.random.uniform(0, escape)
    for t in _sinus_times(chance, chance.cycle(65, 100)):
        while beat < t:
            yield Activation(beat, "normal" if junctional else "ventricular focus")
            beat += escape
        yield Activation(t, "sinus node")


def _regular(chance: Chance, per_minute: Tuple[float, float], *waves: Tuple[float, str]) -> Course:
    """A focus or circuit that breathing hardly moves, with (delay, path) waves in each cycle."""
    for t in _sinus_times(chance, chance.cycle(*per_minute), breathing=0.003):
        yield from (Activation(t + delay, path) for delay, path in waves)


def _atrial_tachycardia(chance: Chance) -> Course:
    return _regular(chance, (110, 170), (0, "atrial focus"), (chance.trait(0.11, 0.16), "normal"))


def _supraventricular_tachycardia(chance: Chance) -> Course:
    return _regular(chance, (160, 220), (0, "normal"), (chance.trait(0.03, 0.07), "retrograde"))


def _ventricular_tachycardia(chance: Chance) -> Course:
    return _regular(chance, (130, 210), (0, "ventricular focus"))


def _flutter(chance: Chance) -> Course:
    cycle, ratio = chance.cycle(260, 330), round(chance.trait(1.6, 5.4))
    for number in itertools.count():
        yield Activation(number * cycle, "flutter circuit")
        if number % min(ratio, 4) == 0:
            yield Activation(number * cycle + 0.06, "normal")


def _fibrillation(chance: Chance) -> Course:
    """The AV node passes on one of the atria's chaotic impulses some time after it recovers."""
    cycle, t = chance.cycle(70, 130), 0.0
    while True:
        yield Activation(t, "normal")
        t += cycle * (0.58 + chance.random.gamma(2.5, 0.42 / 2.5))


def _no_beats(chance: Chance) -> Course:
    return iter(())


class Rhythm(NamedTuple):
    """How a rhythm is made, and its code in the paper. Ranges of height are in millivolts."""

    code: str
    course: Callable[[Chance], Course]
    atrial_fibrillation: Tuple[float, float] = (0.0, 0.0)
    ventricular_fibrillation: Tuple[float, float] = (0.0, 0.0)


RHYTHMS: Dict[str, Rhythm] = {
    "sinus": Rhythm("N", _conducted),
    "af": Rhythm("RAF", _fibrillation, atrial_fibrillation=(0.05, 0.1)),
    "fine-af": Rhythm("FAF", _fibrillation, atrial_fibrillation=(0.01, 0.03)),
    "flutter": Rhythm("AF", _flutter),
    "sinus-arrhythmia": Rhythm("SA", partial(_conducted, breathing=(0.1, 0.2))),
    "atrial-tachycardia": Rhythm("AT", _atrial_tachycardia),
    "svt": Rhythm("ST", _supraventricular_tachycardia),
    "pac": Rhythm("PAC", _premature_atrial),
    "bigeminy": Rhythm("VB", partial(_premature_ventricular, every=(2, 2))),
    "trigeminy": Rhythm("VTr", partial(_premature_ventricular, every=(3, 3))),
    # The paper says only "PVC coupling interval". Ours is a short one, on the T wave.
    "early-pvc": Rhythm(
        "PVCCI", partial(_premature_ventricular, every=(5, 10), coupling=(0.28, 0.35))
    ),
    "vt": Rhythm("VTa", _ventricular_tachycardia),
    "vf": Rhythm("RVF", _no_beats, ventricular_fibrillation=(0.3, 0.7)),
    "fine-vf": Rhythm("FVF", _no_beats, ventricular_fibrillation=(0.05, 0.12)),
    "block-1": Rhythm("AVB-I", partial(_conducted, pr=(0.22, 0.34))),
    "block-2": Rhythm("AVB-II", _second_degree_block),
    "block-3": Rhythm("AVB-III", _third_degree_block),
    "rbbb": Rhythm("RBBB", partial(_conducted, path="right bundle blocked")),
    "lbbb": Rhythm("LBBB", partial(_conducted, path="left bundle blocked")),
    "pvc": Rhythm("PVC", partial(_premature_ventricular, every=(5, 10))),
}


def activations(rhythm: str, start: float, end: float, chance: Chance) -> List[Activation]:
    """All that fires from `start` to `end`, in order."""
    course = itertools.takewhile(
        lambda each: each.t < end - start + 1, RHYTHMS[rhythm].course(chance)
    )
    return sorted(Activation(start + t, path) for t, path in course if start + t < end)
