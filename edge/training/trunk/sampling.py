"""Draw training strips from every set, with the rare and the hard more often than they occur."""

import re
from typing import Dict, Sequence, Tuple

import numpy as np

from edge.sources.simulator.faults import FAULTS, simulate_fault
from edge.training.trunk.corpus import Corpus, library_of
from edge.training.trunk.drawn import beats_in_tremor, simulator_signal, smooth_vt
from edge.training.trunk.grafts import (
    standstill,
    under_resuscitation,
    with_flat_waves,
    with_other_qrs_size,
    with_pause,
    with_spikes,
    with_ventricular_beats,
)
from edge.training.trunk.labels import EARLY_BEAT, Rhythm
from edge.training.trunk.noise import no_heart, reshaped
from edge.training.trunk.strips import (
    CELL_RATE,
    RATE,
    Strip,
    between_leads,
    excerpt,
    spliced,
    uniform_strip,
)
from edge.training.trunk.synthesis import SEEDS, simulated_strip, synthesise
from edge.training.trunk.timings import exercise_timing, modelled_timing, recorded_timing

# Of the rows of a batch. A row holds three of the records that last ten seconds.
_SHARES = {
    "cinc2017": 0.25,
    "mitdb": 0.075,
    "svdb": 0.1,
    "afpdb": 0.035,
    "aftdb": 0.025,
    "vfdb": 0.13,
    "cinc2015": 0.06,
    "chapman": 0.05,
    "ptbxl-raw": 0.015,
    "ptbxl-100": 0.03,
    "ptbxl": 0.02,
    "cinc2011": 0.02,
    "mistakes": 0.06,
    "ludb": 0.035,
    "qtdb": 0.015,
    "modelled timing": 0.18,
    "recorded timing": 0.04,
    "exercise timing": 0.03,
    "simulator": 0.04,
    "patient simulator": 0.11,
    "smooth VT": 0.015,
    "tremor": 0.02,
    "standstill": 0.015,
    "no ECG": 0.11,
}
_SPEEDS = {Rhythm.AF: (0.8, 1.2), Rhythm.VF: (0.72, 1.35), Rhythm.VT: (0.75, 1.25)}
# A wider change would turn a rate that was labelled normal into one that is not.
_SPEEDS.update(dict.fromkeys((Rhythm.NORMAL, Rhythm.CINC_OTHER), (0.95, 1.05)))
_USUAL_SPEEDS = (0.87, 1.15)
_FEW_PEOPLE = ("mitdb", "svdb", "vfdb", "afpdb", "aftdb")
_SHORTEST_HOST = 20  # seconds of a strip into which another may be spliced


class _Places:
    """Instants of one kind in many records. A record's share grows as the root of its count."""

    def __init__(self, instants: Sequence[np.ndarray]) -> None:
        self._instants = instants
        self._odds = np.cumsum(np.sqrt([len(each) for each in instants]))
        self.weight = float(self._odds[-1]) if len(instants) else 0.0

    def draw(self, random: np.random.Generator) -> Tuple[int, float]:
        record = int(np.searchsorted(self._odds, random.uniform(0, self.weight), "right"))
        return record, self._instants[record][random.integers(len(self._instants[record]))]


class _Strata:
    """Kinds of place. A rare kind is drawn far more often than it occurs."""

    def __init__(self, kinds: Sequence[Sequence[np.ndarray]], power: float) -> None:
        self._kinds = [places for places in map(_Places, kinds) if places.weight]
        odds = np.array([places.weight for places in self._kinds]) ** power
        self._odds = odds / (odds.sum() or 1)

    def __bool__(self) -> bool:
        return bool(self._kinds)

    def draw(self, random: np.random.Generator) -> Tuple[int, float]:
        return self._kinds[random.choice(len(self._odds), p=self._odds)].draw(random)


def _strata_of(name: str, strips: Sequence[Strip]) -> _Strata:
    if name == "qtdb":
        marked = [np.flatnonzero(x.waves[0, 1] == 1) / RATE for x in strips if x.waves is not None]
        return _Strata([marked], 1)
    if name == "cinc2015":
        ends = (Rhythm.VT, Rhythm.VT_SOMEWHERE, Rhythm.NOT_VENTRICULAR, Rhythm.STANDSTILL)
        kinds = [[np.array([x.seconds] * (y in x.rhythms)) for x in strips] for y in ends]
        return _Strata([*kinds, [x.beats["t"][x.beats["label"] == "V"] for x in strips]], 0.6)
    kinds = [[np.flatnonzero(x.rhythms == rhythm) / CELL_RATE for x in strips] for rhythm in Rhythm]
    labels = [*"VVS", EARLY_BEAT] if name == "cinc2017" else [*"SSSVVVF", EARLY_BEAT]
    kinds += [[x.beats["t"][x.beats["label"] == label] for x in strips] for label in labels]
    if name == "cinc2017":
        return _Strata(kinds, 0.75)
    kinds += [[x.beats["t"][x.beats["bundle_block"] == 1] for x in strips]] * 2
    kinds += [[_third_beats(x) for x in strips]] * 3 + [kinds[Rhythm.FLUTTER]] * 2
    if name == "vfdb":
        kinds += [kinds[Rhythm.VF]] * 3
    return _Strata(kinds, 0.7)


def _third_beats(strip: Strip) -> np.ndarray:
    """Of each ventricular run. Couplets are so much commoner that a third beat is not expected."""
    labels = "".join(strip.beats["label"])
    return strip.beats["t"][[x.start() + 2 for x in re.finditer("[VF]{3,}", labels)]]


class Sampler:
    """Draws one-lead strips, before any noise is added."""

    def __init__(self, corpus: Corpus) -> None:
        self.corpus = corpus
        self.library = library_of(corpus)
        self._strata = {name: _strata_of(name, strips) for name, strips in corpus.strips.items()}
        timings = corpus.timings
        kinds = [[x.times[x.rhythms == rhythm] for x in timings] for rhythm in list(Rhythm)[1:]]
        kinds += [[x.times[(x.labels == "S") & (x.rhythms != Rhythm.AF)] for x in timings]] * 3
        kinds += [[x.times[1:][np.diff(x.rhythms == Rhythm.AF)] for x in timings]] * 6
        self._timings = _Strata(kinds, 0.4)
        by_source = [
            [x.times[: len(x.times) * (x.source == name)] for x in corpus.mistakes]
            for name in corpus.strips
        ]
        self._mistakes = _Strata(by_source, 0.6)
        strata = {**self._strata, "recorded timing": self._timings, "mistakes": self._mistakes}
        self.shares = {x: share for x, share in _SHARES.items() if x not in strata or strata[x]}

    def draw(self, source: str, seconds: int, random: np.random.Generator) -> Strip:
        """Up to so many seconds from one of `shares`."""
        if source == "modelled timing":
            strip = synthesise(modelled_timing(seconds, random), seconds, self.library)
            return _resuscitated(strip, random)
        if source == "recorded timing":
            return self._on_recorded_timing(seconds, random)
        if source == "exercise timing":
            return synthesise(exercise_timing(seconds, random), seconds, self.library)
        if source == "simulator":
            return simulated_strip(seconds, random)
        if source == "patient simulator":
            return self._simulated_patient(min(seconds, int(random.choice((10, 14, 31)))), random)
        if source == "smooth VT":
            return self._smooth_vt(min(seconds, 15), random)
        if source == "tremor":
            return beats_in_tremor(min(seconds, 15), random)
        if source == "standstill":
            return standstill(min(seconds, int(random.choice((8, 15, 31)))), self.library, random)
        if source == "mistakes":
            number, instant = self._mistakes.draw(random)
            name, record, gains, _ = self.corpus.mistakes[number]
            lead = self.corpus.strips[name][record], gains
            strip = _around(lead, instant, min(seconds, 15), random)
            return _reshaped(strip, 0.6, random) if strip.waves is None else strip
        if source == "no ECG":
            # Often short, as a stream's first seconds are the hardest to refuse.
            return self._no_ecg(min(seconds, int(random.choice((3, 5, 10, 31)))), random)
        return self._recorded(source, seconds, random)

    def _recorded(self, source: str, seconds: int, random: np.random.Generator) -> Strip:
        record, instant = self._strata[source].draw(random)
        strip = self.corpus.strips[source][record]
        lead = _lead_of(strip, random)
        drawn = self._varied(_around(lead, instant, seconds, random), source, random)
        is_divisible = drawn.rhythms[0] not in (Rhythm.CINC_OTHER, Rhythm.NOISY)
        if (
            drawn.seconds < _SHORTEST_HOST
            or drawn.waves is not None
            or source == "cinc2015"
            or not is_divisible
        ):
            return drawn
        if source in ("afpdb", "mitdb") and random.random() < 0.45:
            drawn = _with_change_of_rhythm(drawn, lead, random)
        chance = random.random() * (2.2 if source == "cinc2017" else 1)
        if chance < 0.15:
            return with_pause(drawn, self.library, self.corpus.noise, random)
        return self._interrupted(drawn, random) if chance < 0.3 else drawn

    def _simulated_patient(self, seconds: int, random: np.random.Generator) -> Strip:
        strip, chance = simulator_signal(seconds, random), random.random()
        if chance < 0.1:
            return with_pause(strip, self.library, self.corpus.noise, random)
        return with_spikes(strip, random) if chance < 0.25 else strip

    def _smooth_vt(self, seconds: int, random: np.random.Generator) -> Strip:
        strip = smooth_vt(seconds, random)
        if random.random() < 0.6:
            return strip
        host = synthesise(exercise_timing(seconds, random), seconds, self.library)
        return spliced(host, strip, int(random.integers(2, 7)), 10 ** random.uniform(-0.4, 0.4))

    def _varied(self, strip: Strip, source: str, random: np.random.Generator) -> Strip:
        """With what its set is short of. The long records' few people need other shapes most."""
        if strip.waves is not None:
            return strip
        grafts = 0.3 if Rhythm.AF in strip.rhythms else 0.13
        if "V" not in strip.beats["label"] and random.random() < grafts:
            strip = with_ventricular_beats(strip, self.library, random)
        strip = _reshaped(strip, 0.65 if source in _FEW_PEOPLE else 0.2, random)
        chance = random.random() * (3 if source == "cinc2017" else 1)
        if chance < 0.025:
            return with_spikes(strip, random)
        if chance < 0.17:
            return with_flat_waves(strip, random)
        return with_other_qrs_size(strip, random) if chance < 0.24 else _resuscitated(strip, random)

    def _on_recorded_timing(self, seconds: int, random: np.random.Generator) -> Strip:
        for _ in range(20):
            record, instant = self._timings.draw(random)
            start = instant - random.uniform(0.1, 0.9) * seconds
            timing = recorded_timing(self.corpus.timings[record], start, seconds, random)
            if timing.now > seconds:
                return synthesise(timing, seconds, self.library)
        return self.draw("modelled timing", seconds, random)

    def _no_ecg(self, seconds: int, random: np.random.Generator) -> Strip:
        if random.random() < 0.2:
            fault = random.choice([kind for kind in FAULTS if kind != "flat"])
            samples = simulate_fault(fault, seconds, RATE, int(random.integers(SEEDS)))
        else:
            samples = no_heart(self.corpus.noise, seconds * RATE, RATE, random)
        return uniform_strip(samples[None], Rhythm.ARTEFACT, has_no_beats=True)

    def _interrupted(self, host: Strip, random: np.random.Generator) -> Strip:
        """With a stretch given over to an arrest, to artefact, or to AF."""
        start, seconds = (
            int(random.integers(3, round(host.seconds) - 3)),
            int(random.integers(4, 24)),
        )
        chance = random.random()
        if chance < 0.25:  # a burst, after which the beats look small. Many a stream begins so.
            start, seconds = start * (random.random() < 0.5), int(random.integers(2, 12))
            guest, size = self._no_ecg(seconds, random), 10 ** random.uniform(0.5, 2)
        elif chance < 0.55:
            guest, size = self._no_ecg(seconds, random), 10 ** random.uniform(-1.2, 1)
        else:
            source = "aftdb" if chance > 0.82 and "aftdb" in self.shares else "vfdb"
            guest = self.draw(source, min(seconds, _SHORTEST_HOST - 1), random)
            size = 10 ** random.uniform(-0.5 if source == "vfdb" else -0.3, 0.4)
        return spliced(host, guest, start, size * host.leads.std() / (guest.leads.std() or 1))


def _reshaped(strip: Strip, chance: float, random: np.random.Generator) -> Strip:
    is_chosen = random.random() < chance
    return (
        strip._replace(leads=reshaped(strip.leads[0], RATE, random)[None]) if is_chosen else strip
    )


def _resuscitated(strip: Strip, random: np.random.Generator) -> Strip:
    is_chosen = (strip.rhythms == Rhythm.VF).sum() > CELL_RATE and random.random() < 0.22
    return under_resuscitation(strip, random) if is_chosen else strip


def _lead_of(strip: Strip, random: np.random.Generator) -> Tuple[Strip, Dict[int, float]]:
    """The strip, and the leads to add up. The one that a monitor would read comes most often."""
    count = len(strip.leads)
    usual = 1 if count > 3 else 0  # II among twelve leads
    lead = usual if random.random() < 0.3 else int(random.integers(count))
    if count > 1 and strip.waves is None and random.random() < 0.35:
        return strip, between_leads(strip, random)
    return strip, {lead: 1.0}


def _around(
    lead: Tuple[Strip, Dict[int, float]], instant: float, seconds: int, random: np.random.Generator
) -> Strip:
    strip, gains = lead
    rhythm = strip.rhythms.take(int(instant * CELL_RATE), mode="clip")
    speed = random.uniform(*_SPEEDS.get(rhythm, _USUAL_SPEEDS))
    # A record that is too short still starts anywhere in its first beat.
    spare = strip.seconds - seconds * speed
    start = instant - random.uniform(0.1, 0.9) * seconds * speed
    start = np.clip(start, 0, spare) if spare > 1 else random.uniform(0, 0.6)
    parts = [excerpt(strip, number, start, seconds, speed) for number in gains]
    return parts[-1]._replace(leads=np.tensordot(list(gains.values()), [x.leads for x in parts], 1))


def _with_change_of_rhythm(
    host: Strip, lead: Tuple[Strip, Dict[int, float]], random: np.random.Generator
) -> Strip:
    """With the same person's other rhythm spliced in, if there is one."""
    cells = np.flatnonzero(lead[0].rhythms != host.rhythms[0])
    if not len(cells):
        return host
    guest = _around(lead, random.choice(cells) / CELL_RATE, int(random.integers(8, 24)), random)
    return spliced(host, guest, int(random.integers(6, round(host.seconds) - 6)))
