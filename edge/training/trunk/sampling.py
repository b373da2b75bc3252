"""Draw training strips from every set, with the rare and the hard more often than they occur."""

from typing import Dict, Sequence, Tuple

import numpy as np

from edge.sources.simulator.faults import FAULTS, simulate_fault
from edge.training.trunk.corpus import Corpus, library_of
from edge.training.trunk.grafts import under_resuscitation, with_ventricular_beats
from edge.training.trunk.labels import EARLY_BEAT, Rhythm
from edge.training.trunk.noise import no_ecg, reshaped
from edge.training.trunk.strips import CELL_RATE, RATE, Strip, excerpt, spliced, uniform_strip
from edge.training.trunk.synthesis import SEEDS, simulated_strip, synthesise
from edge.training.trunk.timings import exercise_timing, modelled_timing, recorded_timing

# Of the rows of a batch. A row holds three of the records that last ten seconds.
_SHARES = {
    "cinc2017": 0.29,
    "mitdb": 0.075,
    "svdb": 0.1,
    "afpdb": 0.035,
    "aftdb": 0.025,
    "vfdb": 0.07,
    "cinc2015": 0.06,
    "chapman": 0.05,
    "ptbxl-raw": 0.015,
    "ludb": 0.035,
    "qtdb": 0.015,
    "modelled timing": 0.15,
    "recorded timing": 0.04,
    "exercise timing": 0.02,
    "simulator": 0.025,
    "no ECG": 0.07,
}
_SPEEDS = {Rhythm.AF: (0.8, 1.2), Rhythm.VF: (0.65, 1.35), Rhythm.VT: (0.75, 1.15)}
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
        ends = (Rhythm.VT, Rhythm.VT_SOMEWHERE, Rhythm.NOT_VENTRICULAR)
        kinds = [[np.array([x.seconds] * (y in x.rhythms)) for x in strips] for y in ends]
        return _Strata([*kinds, [x.beats["t"][x.beats["label"] == "V"] for x in strips]], 0.6)
    kinds = [[np.flatnonzero(x.rhythms == rhythm) / CELL_RATE for x in strips] for rhythm in Rhythm]
    labels = [*"VVS", EARLY_BEAT] if name == "cinc2017" else [*"SSSVVVF", EARLY_BEAT]
    kinds += [[x.beats["t"][x.beats["label"] == label] for x in strips] for label in labels]
    if name == "cinc2017":
        return _Strata(kinds, 0.75)
    kinds += [[x.beats["t"][x.beats["bundle_block"] == 1] for x in strips]] * 2
    if name == "vfdb":
        kinds += [kinds[Rhythm.VF]] * 3
    return _Strata(kinds, 0.7)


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
        strata = {**self._strata, "recorded timing": self._timings}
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
        if source == "no ECG":
            # Often short, as a stream's first seconds are the hardest to refuse.
            return self._no_ecg(min(seconds, int(random.choice((3, 5, 10, 31)))), random)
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
        if source in ("afpdb", "mitdb") and random.random() < 0.35:
            drawn = _with_change_of_rhythm(drawn, lead, random)
        if random.random() < (0.05 if source == "cinc2017" else 0.14):
            drawn = self._interrupted(drawn, random)
        return drawn

    def _varied(self, strip: Strip, source: str, random: np.random.Generator) -> Strip:
        """With what its set is short of. The few people of the long records get other shapes."""
        if strip.waves is not None:
            return strip
        grafts = 0.3 if Rhythm.AF in strip.rhythms else 0.13
        if "V" not in strip.beats["label"] and random.random() < grafts:
            strip = with_ventricular_beats(strip, self.library, random)
        if source in _FEW_PEOPLE and random.random() < 0.45:
            strip = strip._replace(leads=reshaped(strip.leads[0], RATE, random)[None])
        return _resuscitated(strip, random)

    def _on_recorded_timing(self, seconds: int, random: np.random.Generator) -> Strip:
        for _ in range(20):
            record, instant = self._timings.draw(random)
            start = instant - random.uniform(0.1, 0.9) * seconds
            timing = recorded_timing(self.corpus.timings[record], start, seconds, random)
            if timing.now > seconds:
                return synthesise(timing, seconds, self.library)
        return self.draw("modelled timing", seconds, random)

    def _no_ecg(self, seconds: int, random: np.random.Generator) -> Strip:
        if random.random() < 0.25:
            fault = random.choice([kind for kind in FAULTS if kind != "flat"])
            samples = simulate_fault(fault, seconds, RATE, int(random.integers(SEEDS)))
        else:
            samples = no_ecg(self.corpus.noise, seconds * RATE, RATE, random)
        return uniform_strip(samples[None], Rhythm.ARTEFACT, has_no_beats=True)

    def _interrupted(self, host: Strip, random: np.random.Generator) -> Strip:
        """With a stretch given over to an arrest, to artefact, or to AF."""
        start, seconds = (
            int(random.integers(3, round(host.seconds) - 3)),
            int(random.integers(4, 24)),
        )
        chance = random.random()
        if chance < 0.5:
            guest, size = self._no_ecg(seconds, random), 10 ** random.uniform(-1.6, 1)
            if size < 0.5:
                guest.rhythms[:] = Rhythm.NO_BEATS
        else:
            source = "aftdb" if chance > 0.8 and "aftdb" in self.shares else "vfdb"
            guest = self.draw(source, min(seconds, _SHORTEST_HOST - 1), random)
            size = 10 ** random.uniform(-0.3, 0.4)
        return spliced(host, guest, start, size * host.leads.std() / (guest.leads.std() or 1))


def _resuscitated(strip: Strip, random: np.random.Generator) -> Strip:
    is_chosen = (strip.rhythms == Rhythm.VF).sum() > CELL_RATE and random.random() < 0.22
    return under_resuscitation(strip, random) if is_chosen else strip


def _lead_of(strip: Strip, random: np.random.Generator) -> Tuple[Strip, Dict[int, float]]:
    """The strip, and the leads to add up. The one that a monitor would read comes most often."""
    count = len(strip.leads)
    usual = 1 if count > 3 else 0  # II among twelve leads
    lead = usual if random.random() < 0.3 else int(random.integers(count))
    if count > 1 and strip.waves is None and random.random() < 0.3:
        return strip, {(lead + 1) % count: random.uniform(-0.8, 0.8), lead: 1.0}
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
