"""The rows of a tuning batch: one lead of the user's records, another beside it, and simulations.

A few minutes show few ectopic beats, rates and shapes, so each excerpt is changed in all three.
"""

from collections import deque
from typing import Deque, List, Sequence, Tuple

import numpy as np

from edge.sources.simulator.faults import FAULTS, simulate_fault
from edge.sources.simulator.heart import simulate
from edge.training.trunk.corpus import Corpus
from edge.training.trunk.labels import Rhythm
from edge.training.trunk.noise import reshaped
from edge.training.trunk.sampling import Sampler
from edge.training.trunk.strips import RATE, Strip, at_times, beats_at, excerpt, uniform_strip
from edge.training.trunk.synthesis import SEEDS, simulated_strip
from edge.training.trunk.templates import levelled
from edge.training.tuning.records import Record

# Of the rows, in their order. The first two have a third each.
_SHARES = {"own": 1, "beside": 1, "simulator": 0.4, "ectopy": 0.3, "arrest": 0.2, "fault": 0.1}
_ARRESTS = ("vf", "fine-vf", "vt", "asystole")
_ECTOPIC = (
    *("pac", "pac", "pvc", "trigeminy", "svt", "atrial-tachycardia", "flutter", "lbbb"),
    *("af", "af", "fine-af", "block-3"),  # whose beats are early or wide, and no ectopy
)
_SPEEDS, _LABELLED_SPEEDS = (0.74, 1.35), (0.95, 1.05)  # a record's label may rest on its rate
_SIMULATED_SECONDS, _NOISE_SECONDS = 15, 200
_HOSTS = (Rhythm.UNKNOWN, Rhythm.NORMAL, Rhythm.SINUS)
_STEADY = 0.15  # of a cycle: how far the next may differ
_SHORTEST_COUPLING, _SHORTEST_CYCLE, _QRS_REACH = 0.3, 0.45, 0.1  # seconds


def arrest(kind: str, before: int, seconds: int, seed: int) -> np.ndarray:
    """A simulated person's sinus rhythm for `before` seconds, and then another, or `asystole`."""
    if kind != "asystole":
        return simulate([("sinus", before), (kind, seconds - before)], RATE, seed, varied=True)
    beats = simulate([("sinus", before)], RATE, seed, varied=True)
    still = np.random.RandomState(seed).normal(beats[-1], 0.01, (seconds - before) * RATE)
    return np.concatenate((beats, still))


class TuningSampler(Sampler):
    """Needs no public set. Only the user's strips have labels."""

    def __init__(self, records: Sequence[Record]) -> None:
        kinds = ("motion", "drift", "white-noise")
        noise = [simulate_fault(kind, _NOISE_SECONDS, RATE) for kind in kinds]
        self.corpus, self.shares, self._records = Corpus({}, (), noise), _SHARES, records
        # By kind, so that a rare class of beat or rhythm is drawn as often as a common one.
        places = [(at, *place) for at, record in enumerate(records) for place in _places(record)]
        kinds_found = sorted({kind for _, kind, _ in places})
        self._places = [[(at, t) for at, x, t in places if x == kind] for kind in kinds_found]
        self._beside: Deque[Strip] = deque()

    def draw(self, source: str, seconds: int, random: np.random.Generator) -> Strip:
        if source == "own":
            strip = self._own(seconds, random)
            self._beside.append(_one_lead(strip, 1, random))
            return _one_lead(strip, 0, random)
        if source == "beside":
            return self._beside.popleft()
        seed, seconds = int(random.integers(SEEDS)), min(seconds, _SIMULATED_SECONDS)
        if source == "simulator":
            samples = simulated_strip(seconds, random).leads[0]
        elif source == "ectopy":  # or records with none would teach that there is none
            samples = simulate([(str(random.choice(_ECTOPIC)), seconds)], RATE, seed, varied=True)
        elif source == "arrest":
            samples = arrest(str(random.choice(_ARRESTS)), seconds // 3, seconds, seed)
        else:
            samples = simulate_fault(str(random.choice(list(FAULTS))), min(seconds, 9), RATE, seed)
        return uniform_strip(samples[None], Rhythm.UNKNOWN)

    def _own(self, seconds: int, random: np.random.Generator) -> Strip:
        """Two leads, or the only one twice."""
        places = self._places[random.integers(len(self._places))]
        at, times = places[random.integers(len(places))]
        record = self._records[at]
        speed = np.exp(random.uniform(*np.log(_LABELLED_SPEEDS if record.label else _SPEEDS)))
        seconds = min(seconds, int(record.end / speed))
        start = random.choice(times) - random.uniform(0.2, 0.9) * seconds * speed
        start = np.clip(start, 0, record.end - seconds * speed)
        leads = np.resize(random.permutation(len(record.strip.leads)), 2)
        first, second = (excerpt(record.strip, int(x), start, seconds, speed) for x in leads)
        strip = first._replace(leads=np.vstack((first.leads, second.leads)))
        if len(strip.beats) and random.random() < 0.8:
            return _with_early_beats(strip, record, leads, speed, random)
        return strip


def _places(record: Record) -> List[Tuple[str, np.ndarray]]:
    """The instants of each kind of beat and rhythm that the record has."""
    beats, t = record.strip.beats, np.arange(0, record.end, 1.0)
    beats, rhythms = beats[beats["t"] < record.end], at_times(record.strip.rhythms, t)
    places = [(str(label), beats["t"][beats["label"] == label]) for label in "NSVFQ"]
    places += [(rhythm.name, t[rhythms == rhythm]) for rhythm in list(Rhythm)[1:]]
    return [each for each in places if len(each[1])] or [("none", t)]


def _one_lead(strip: Strip, lead: int, random: np.random.Generator) -> Strip:
    samples, other = strip.leads[[lead, 1 - lead]]
    if random.random() < 0.5:  # the heart's axis turns with the posture
        samples = samples + random.uniform(-0.4, 0.4) * other
    if random.random() < 0.5:
        samples = reshaped(samples, RATE, random)
    return strip._replace(leads=samples[None])


def _with_early_beats(
    strip: Strip, record: Record, leads: np.ndarray, speed: float, random: np.random.Generator
) -> Strip:
    """With the record's own beats of each class put early into its steady sinus rhythm.

    Each keeps its label, but a normal one that comes early is supraventricular. A ventricular one
    that leaves room may be interpolated.
    """
    own = record.strip.beats
    room = np.diff(own["t"], append=0)
    is_whole = (room > _SHORTEST_CYCLE) & (own["t"] > 1) & (own["t"] < record.end - 1)
    donors = list(filter(len, (np.flatnonzero(is_whole & (own["label"] == x)) for x in "NSV")))
    samples, beats, times, between = strip.leads.copy(), strip.beats.copy(), strip.beats["t"], []
    for host in _hosts(strip, random) if donors else ():
        donor, cycle = random.choice(donors[random.integers(len(donors))]), np.diff(times)[host - 1]
        t = times[host - 1] + max(cycle * random.uniform(0.5, 0.82), _SHORTEST_COUPLING)
        is_ventricular = own["label"][donor] == "V"
        if is_ventricular and times[host] - t > _SHORTEST_COUPLING and random.random() < 0.6:
            between.append(t)
        else:  # the sinus P wave goes on behind a ventricular beat
            start = times[host] - (0.08 if is_ventricular else min(0.25, 0.4 * cycle))
            old = samples[:, int(start * RATE) : int((times[host] + 0.62 * cycle) * RATE)]
            old -= [levelled(lead) for lead in old]
            beats[host] = (t, "V" if is_ventricular else "S", np.nan)
        length = min(_SHORTEST_CYCLE, room[donor] / speed - 1.2 * _QRS_REACH)
        span = np.arange(-int(_QRS_REACH * RATE), int(length * RATE))
        places = np.round(own["t"][donor] * RATE + span * speed).astype(int)
        new = np.array([levelled(record.strip.leads[lead, places]) for lead in leads])
        samples[:, round(t * RATE) + span] += random.normal(1, 0.08) * new
    beats = np.sort(np.concatenate((beats, beats_at(between, "V"))), order="t")
    return strip._replace(leads=samples, beats=beats)


def _hosts(strip: Strip, random: np.random.Generator) -> List[int]:
    """Every second or third of the normal beats that come on time between two others."""
    times, hosts, first = strip.beats["t"], [], int(random.integers(2, 5))
    is_sinus = (strip.beats["label"] == "N") & np.isin(at_times(strip.rhythms, times), _HOSTS)
    for at in range(first, len(times) - 2):
        cycle, following = np.diff(times[at - 1 : at + 2])
        is_steady = cycle > _SHORTEST_CYCLE and abs(following / cycle - 1) < _STEADY
        if at >= first and is_steady and is_sinus[at - 1 : at + 2].all():
            hosts.append(at)
            first = at + int(random.integers(2, 4))
    return hosts
