"""Labelled signal for what the records seldom show: real waves on other timings, and simulation."""

from typing import List, Optional, Tuple

import numpy as np

from edge.sources.simulator.heart import RHYTHMS, simulate_with_activations
from edge.training.trunk.complexes import (
    ectopic_complex,
    paced_complex,
    stretched,
    usual_complex,
    with_late_wave,
    with_t_wave_scaled,
)
from edge.training.trunk.drawn import drawn_person
from edge.training.trunk.labels import USUAL_BEAT, Rhythm
from edge.training.trunk.oscillations import fibrillation_waves, flutter_waves, ventricular_waves
from edge.training.trunk.strips import RATE, Strip, beats_at, cells_of, uniform_strip
from edge.training.trunk.templates import Library, Template, pick
from edge.training.trunk.timings import Timing

SEEDS = 1_000_000  # of the simulator. Scores use those from here up.
_MARGIN = 4 * RATE  # samples on either side of a canvas, for the waves that reach over its ends

_SIMULATED_RHYTHMS = {
    **dict.fromkeys(("af", "fine-af"), Rhythm.AF),
    **dict.fromkeys(("vf", "fine-vf"), Rhythm.VF),
    **dict.fromkeys(("atrial-tachycardia", "svt"), Rhythm.SVT),
    **dict.fromkeys(("block-1", "rbbb", "lbbb"), Rhythm.SINUS_OTHER),
    "sinus": Rhythm.NORMAL,
    "flutter": Rhythm.FLUTTER,
    "vt": Rhythm.VT,
    "block-2": Rhythm.BLOCK_2,
    "block-3": Rhythm.BLOCK_3,
}
_SIMULATED_HARD = ("flutter", "svt", "atrial-tachycardia", "fine-vf", "vf", "vf")  # drawn more
# For each path through the ventricles: the seconds to the peak, the class, and the bundle block.
_SIMULATED_BEATS = {
    "normal": (0.04, "N", 0.0),
    "right bundle blocked": (0.04, "N", 1.0),
    "left bundle blocked": (0.07, "N", 1.0),
    "ventricular focus": (0.065, "V", np.nan),
}


class _Canvas:
    """A signal and its wave marks, to which waves are added."""

    def __init__(self, seconds: int) -> None:
        self.samples = np.zeros(seconds * RATE + 2 * _MARGIN)
        self.waves = np.zeros((3, len(self.samples)), np.float16)

    def add(self, t: float, wave: np.ndarray) -> Optional[int]:
        """Add a wave that starts at `t`, and return its first sample if it fits."""
        first = round(t * RATE) + _MARGIN
        if first < 0 or first + len(wave) > len(self.samples):
            return None
        self.samples[first : first + len(wave)] += wave
        return first


def synthesise(timing: Timing, seconds: int, library: Library) -> Strip:
    """One made-up person with this timing."""
    random, canvas = timing.random, _Canvas(seconds)
    chance = random.random()
    people = library.marked if chance < 0.42 else library.unmarked
    person = pick(library.blocked if chance > 0.9 and library.blocked else people, random)
    if 0.3 < chance < 0.35 or 0.42 < chance < 0.5:
        person = drawn_person(random)
    _add_p_waves(canvas, timing, person, library)
    beats = _add_beats(canvas, timing, person, library)
    inside = slice(_MARGIN, -_MARGIN)
    t = np.arange(seconds * RATE) / RATE
    breathing = 1 + random.uniform(0, 0.15) * np.sin(2 * np.pi * t / random.uniform(2.5, 6))
    samples = canvas.samples[inside] * breathing
    strip = uniform_strip(samples[None], Rhythm.UNKNOWN, has_no_beats=True)
    # In V1 the atria's waves may be as large as the QRS, and then they look like VF.
    atrial = random.uniform(1, 4) if random.random() < 0.2 else 1
    ends = [start for start, _ in timing.rhythms[1:]] + [seconds]
    for (start, rhythm), end in zip(timing.rhythms, ends):
        start = max(start, 0)
        strip.rhythms[cells_of(start, end)] = rhythm
        during = slice(*np.searchsorted(t, (start, end)))
        if rhythm == Rhythm.FLUTTER:
            samples[during] += atrial * flutter_waves(t[during], timing.flutter_cycle, random)
        elif rhythm == Rhythm.AF:
            samples[during] += atrial**0.5 * fibrillation_waves(len(t[during]), library, random)
        elif rhythm == Rhythm.VF:
            samples[during] += ventricular_waves(len(t[during]), library, random)
    beats = beats[(beats["t"] > 0) & (beats["t"] < seconds)]
    is_marked = person.p_wave is not None and Rhythm.VF not in strip.rhythms
    return strip._replace(beats=beats, waves=canvas.waves[None, :, inside] if is_marked else None)


def _add_p_waves(canvas: _Canvas, timing: Timing, person: Template, library: Library) -> None:
    random = timing.random
    sinus = person.atrial * random.uniform(0.7, 1.5)
    if random.random() < 0.12:
        sinus = sinus * random.uniform(0.25, 0.55) / np.abs(sinus).max()
    other = pick(library.marked, random)
    foreign = other.atrial * np.abs(sinus).max() / np.abs(other.atrial).max()
    foreign = foreign * random.uniform(0.5, 1.3) * random.choice((-1, 1))
    if random.random() < 0.3:  # from near the sinus node, or hard to see in this lead
        other, foreign = person, sinus * random.uniform(0.2, 1.1)
    for t, is_ectopic in timing.p_waves:
        wave, marks = (foreign, other.p_wave) if is_ectopic else (sinus, person.p_wave)
        first = canvas.add(t - len(wave) / RATE, wave)
        if first is not None and marks is not None:
            canvas.waves[0, first + marks[0] : first + marks[1]] = 1


def _add_beats(canvas: _Canvas, timing: Timing, person: Template, library: Library) -> np.ndarray:
    random = timing.random
    conducted, usual_block = usual_complex(person, timing, library)
    conducted, width = with_t_wave_scaled(conducted, random), random.uniform(0.88, 1.12)
    aberrant = with_late_wave(conducted, random)
    in_runs = "VVVV" in "".join(label for _, label, _ in timing.beats)
    foci = [
        ectopic_complex(conducted, library, random, in_runs) for _ in range(random.integers(1, 4))
    ]
    paced, qt_scale = paced_complex(library, random), random.uniform(0.88, 1.15)
    beats: List[Tuple[float, str, float]] = []
    last, cycle = -np.inf, timing.cycle
    for onset, label, is_wide in timing.beats:
        cycle += 0.4 * (min(onset - last, 1.5) - cycle) if beats else 0
        shape = conducted
        if is_wide:
            shape = {"Q": paced, "S": aberrant}.get(label) or pick(foci, random)
        qrs_stretch = min(1.0, 0.55 + 1.2 * cycle) * (1.0 if is_wide else width)
        t_stretch = qt_scale * (cycle / (0.8 if is_wide else person.interval)) ** 0.55
        beat = stretched(shape, qrs_stretch, t_stretch)
        first = canvas.add(onset, beat.samples * random.normal(1, 0.04))
        if first is not None and beat.t_wave is None:
            canvas.waves[1:, max(first - 6, 0) : first + len(beat.samples)] = np.nan
        elif first is not None and beat.t_wave is not None:
            marks = canvas.waves[:, first:]
            marks[1, : beat.width] = marks[2, slice(*beat.t_wave)] = 1
        bundle_block = np.nan if is_wide else usual_block
        beats.append((onset + shape.peak * qrs_stretch / RATE, label, bundle_block))
        last = onset
    return np.sort(beats_at(*zip(*beats)), order="t") if beats else beats_at([])


def simulated_strip(seconds: int, random: np.random.Generator) -> Strip:
    """One of the simulator's rhythms, which may take turns with sinus rhythm."""
    script = [(str(random.choice([*RHYTHMS, *_SIMULATED_HARD])), seconds)]
    if random.random() < 0.3:
        change = int(random.integers(seconds // 4, 3 * seconds // 4))
        script = [(script[0][0], change), ("sinus", seconds - change)][:: random.choice((-1, 1))]
    seed, varied = int(random.integers(SEEDS)), random.random() < 0.95
    samples, activations = simulate_with_activations(script, RATE, seed, varied)
    strip, start = uniform_strip(samples[None], Rhythm.UNKNOWN, has_no_beats=True), 0
    for name, length in script:
        strip.rhythms[cells_of(start, start + length)] = _SIMULATED_RHYTHMS.get(name, Rhythm.SINUS)
        start += length
    beats, atrial_path = [], ""
    for t, path in activations:
        if path not in _SIMULATED_BEATS:
            atrial_path = path
        elif 0 < t < seconds - 0.1:
            to_peak, label, bundle_block = _SIMULATED_BEATS[path]
            rhythm = strip.rhythms[cells_of(t, t).start]
            if rhythm == Rhythm.SVT:
                label = USUAL_BEAT
            elif rhythm == Rhythm.SINUS and atrial_path == "atrial focus":
                label = "S"
            beats.append((t + to_peak, label, bundle_block))
    return strip._replace(beats=beats_at(*zip(*beats))) if beats else strip
