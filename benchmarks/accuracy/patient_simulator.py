"""The test signals of IEC 60601-2-27, which an engineer connects first. Sizes are in mV."""

from itertools import product
from typing import Any, Dict, Iterator, NamedTuple, Tuple

import numpy as np

from benchmarks.accuracy.playing import Played
from edge.pipeline.analyser import Analyser

_RATE = 500
_SETTLING, _TOLERANCE = 12, 5  # seconds, and beats a minute
_NOISE = 0.01
_STEP_AT = 40  # seconds


class Case(NamedTuple):
    """A triangle for each beat. A spike lasts 2 ms."""

    per_minute: int = 80  # or 0 for a still heart
    height: float = 1.0
    width: float = 0.1
    t_wave: float = 0.0
    spike: float = 0.0
    spikes_per_minute: int = 0  # if they keep their own time, and do not capture
    step: float = 1.0  # by which the size is multiplied
    noise: float = 0.0

    def samples(self) -> np.ndarray:
        t = np.arange((40 if self.step == 1 else 180) * _RATE) / _RATE
        since = (t - 0.3) % (60 / (self.per_minute or 60))  # the start of the QRS
        signal = self.height * (1 - np.abs(2 * since / self.width - 1)).clip(0)
        signal += self.t_wave * np.sin(np.pi * ((since - 0.17) / 0.18).clip(0, 1))
        signal *= np.where(t < _STEP_AT, 1, self.step) * (self.per_minute > 0)
        spikes = np.arange(0.26, t[-1], 60 / (self.spikes_per_minute or self.per_minute))
        signal[np.round(spikes * _RATE).astype(int)] += self.spike
        return signal + np.random.default_rng(0).normal(0, self.noise, len(t))


def _cases() -> Iterator[Tuple[str, Case]]:
    rates, spikes = (30, 40, 60, 80, 120, 160, 200, 250), (2, -2, 20, -100, 700, -700)
    for rate, height, width in product(rates, (0.5, 5), (0.07, 0.1, 0.12)):
        yield "triangles", Case(rate, height, width)
    for rate, t_wave in product((60, 80, 120), (0.4, 0.8, 1.0, 1.2)):
        yield "tall T waves", Case(rate, t_wave=t_wave)
    for rate, spike in product((60, 100), spikes):
        yield "spikes with capture", Case(rate, t_wave=0.2, spike=spike)
        yield "spikes on a still heart", Case(0, spike=spike, spikes_per_minute=rate)
    for spike in spikes:
        yield "spikes beside slower beats", Case(30, t_wave=0.2, spike=spike, spikes_per_minute=80)
    for rate, t_wave, (height, step) in product((40, 80, 150), (0, 0.2), ((5, 0.1), (0.5, 10))):
        yield "steps of size", Case(rate, height, t_wave=t_wave * height, step=step)


def score_patient_simulator(analyser: Analyser) -> Dict[str, Any]:
    """By kind, with and without noise: how many signals there are, and those that fail."""
    kinds: Dict[str, Any] = {}
    for (kind, clean), noise in product(_cases(), (0, _NOISE)):
        case = clean._replace(noise=noise)
        row = kinds.setdefault(kind, {"signals": 0, "wrong_rate": [], "wrong_alarm": []})
        played = Played(analyser, case.samples(), _RATE)
        row["signals"] += 1
        if not _has_right_rate(case, played):
            row["wrong_rate"].append(case)
        urgent = {name for name in ("vf", "vt", "asystole") if played.ringing(name)}
        if urgent != (set() if case.per_minute else {"asystole"}):
            row["wrong_alarm"].append(case)
    return kinds


def _has_right_rate(case: Case, played: Played) -> bool:
    """In every second, but for the first few, and those after a step."""
    if not case.per_minute:
        return not played.beats
    return all(
        abs((each.heart_rate or 0) - case.per_minute) <= _TOLERANCE
        for each in played.decisions[_SETTLING:]
        if case.step == 1 or not _STEP_AT < each.t <= _STEP_AT + _SETTLING
    )
