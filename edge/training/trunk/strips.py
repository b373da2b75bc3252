"""A labelled stretch of signal, and how to cut and join such stretches."""

from typing import Any, Dict, NamedTuple, Optional

import numpy as np

from edge.models.delineation import CELL_RATE
from edge.training.trunk.labels import ANY_BEAT, Rhythm

RATE = 256
BEAT = np.dtype([("t", "f8"), ("label", "U1"), ("bundle_block", "f4")])  # NaN where unknown

_SEAM = 3  # cells on either side, in which a beat may be cut in two


class Strip(NamedTuple):
    """Times are in seconds from its start."""

    leads: np.ndarray  # (leads, samples) at RATE
    rhythms: np.ndarray  # a `Rhythm` for each cell
    beats: np.ndarray  # of BEAT
    beats_known: np.ndarray  # for each cell, whether `beats` holds all that it has
    waves: Optional[np.ndarray] = None  # (leads, 3, samples): 1 in P, QRS and T; NaN if unknown

    @property
    def seconds(self) -> float:
        """Its length."""
        return self.leads.shape[1] / RATE


def beats_at(times: Any, label: Any = ANY_BEAT, bundle_block: Any = np.nan) -> np.ndarray:
    """An array of BEAT."""
    beats = np.empty(np.shape(times), BEAT)
    beats["t"], beats["label"], beats["bundle_block"] = times, label, bundle_block
    return beats


def cell_count(samples: int) -> int:
    """How many cells cover so many samples."""
    return -(-samples * CELL_RATE // RATE)


def cells_of(start: float, end: float) -> slice:
    """The cells of a stretch of time, which may be endless."""
    return slice(max(round(start * CELL_RATE), 0), max(round(min(end, 1e8) * CELL_RATE), 0))


def at_times(by_cell: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The values of the cells in which these instants lie, or of the nearest ones."""
    return by_cell.take((t * CELL_RATE).astype(int), mode="clip")


def uniform_strip(leads: np.ndarray, rhythm: Rhythm, has_no_beats: bool = False) -> Strip:
    """A strip with one rhythm, and no beat marked."""
    cells = cell_count(leads.shape[1])
    return Strip(leads, np.full(cells, rhythm, np.int8), beats_at([]), np.full(cells, has_no_beats))


def excerpt(strip: Strip, lead: int, start: float, seconds: int, speed: float = 1.0) -> Strip:
    """Up to so many whole seconds of one lead from `start`, played `speed` times as fast."""
    seconds = min(seconds, int((strip.seconds - start) / speed + 0.1))
    instants = start * RATE + np.arange(seconds * RATE) * speed
    before = np.minimum(instants.astype(int), strip.leads.shape[1] - 2)
    part, signal = (instants - before).clip(0, 1), strip.leads[lead]
    samples = signal[before] * (1 - part) + signal[before + 1] * part
    cells = (start * CELL_RATE + (np.arange(seconds * CELL_RATE) + 0.5) * speed).astype(int)
    first, last = np.searchsorted(strip.beats["t"], (start, start + seconds * speed))
    beats = strip.beats[first:last].copy()
    beats["t"] = (beats["t"] - start) / speed
    waves = None if strip.waves is None else strip.waves[lead][None, :, before + (part > 0.5)]
    rhythms, known = (each.take(cells, mode="clip") for each in (strip.rhythms, strip.beats_known))
    return Strip(samples[None], rhythms, beats, known, waves)


def between_leads(strip: Strip, random: np.random.Generator) -> Dict[int, float]:
    """Gains for two leads, whose sum looks from another direction. Some see little of the QRS."""
    count, angle = len(strip.leads), random.uniform(0, np.pi)
    # Of twelve leads, I and II give all those of the limbs.
    pair = random.choice(count, 2, replace=False) if random.random() < 0.5 else np.arange(2)
    sizes = np.diff(strip.leads[pair, : 30 * RATE : 4]).std(axis=1) + 1e-6
    return dict(zip(pair.tolist(), sizes.mean() / sizes * (np.cos(angle), np.sin(angle))))


def spliced(host: Strip, guest: Strip, start: int, gain: float = 1.0) -> Strip:
    """One-lead `host`, with `guest` in its place from second `start`, at the host's level."""
    end = min(start + round(guest.seconds), round(host.seconds))
    samples, rhythms, known = host.leads[0].copy(), host.rhythms.copy(), host.beats_known.copy()
    insert = guest.leads[0, : (end - start) * RATE]
    samples[start * RATE : end * RATE] = np.median(samples) + gain * (insert - np.median(insert))
    cells = (end - start) * CELL_RATE
    rhythms[cells_of(start, end)] = guest.rhythms[:cells]
    known[cells_of(start, end)] = guest.beats_known[:cells]
    for seam in (start, end):
        known[max(seam * CELL_RATE - _SEAM, 0) : seam * CELL_RATE + _SEAM] = False
    own, new = host.beats, guest.beats[guest.beats["t"] < end - start].copy()
    new["t"] += start
    beats = np.concatenate((own[own["t"] < start], new, own[own["t"] >= end]))
    for seam in (start, end):  # the beat after a seam may look premature
        beats["label"][(beats["t"] >= seam) & (beats["t"] < seam + 1)] = ANY_BEAT
    return Strip(samples[None], rhythms, beats, known)
