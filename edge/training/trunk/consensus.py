"""Let a half-trained trunk find the ectopic beats of the records that no person has labelled.

It reads every lead, and pools the beats of one shape, so it knows what one noisy lead hides. These
labels are a model's, and a beat that leaves any doubt gets a loose one.
"""

from typing import Callable, Iterable, NamedTuple, Sequence

import numpy as np
import torch
from scipy.ndimage import binary_opening
from scipy.signal import butter, find_peaks, sosfiltfilt
from scipy.special import softmax

from edge.models.delineation import BEAT_CLASSES, BEAT_RATE, INSTANTS_PER_CELL
from edge.training.trunk.batches import DELAY, STFT, conditioned
from edge.training.trunk.corpus import Corpus
from edge.training.trunk.labels import ANY_BEAT, EARLY_BEAT, OUTPUTS, USUAL_BEAT, Rhythm
from edge.training.trunk.network import TrunkNetwork
from edge.training.trunk.strips import CELL_RATE, RATE, Strip, at_times, beats_at, cells_of
from edge.training.workers import in_workers

_ANNOTATED_SETS = ("mitdb", "svdb")
_LONGEST_STRIP = 3600  # seconds, as every beat is compared with every other
# The rhythms in which an ectopic beat may lie unmarked.
_OPEN = [Rhythm.SINUS, Rhythm.SINUS_OTHER, Rhythm.CINC_OTHER, Rhythm.AF, Rhythm.FLUTTER]
_OPEN += [Rhythm.AF_SPELL, Rhythm.NOT_AF, Rhythm.SUPRAVENTRICULAR]
_OPEN += [Rhythm.NOT_VENTRICULAR, Rhythm.NOT_VF]
_IRREGULAR = [Rhythm.AF, Rhythm.FLUTTER, Rhythm.AF_SPELL]
_ILLEGIBLE = [OUTPUTS.index(name) for name in ("noisy", "artefact", "vf")]

# Probabilities.
_FAINT, _SURE, _LEGIBLE = 0.15, 0.6, 0.8
_NOT_V, _MAY_BE_V, _V_AMONG_OTHERS, _V_ALONE, _SURELY_S = 0.08, 0.2, 0.4, 0.85, 0.8

_SHAPE_BAND = butter(2, (1.5, 30), "bandpass", fs=RATE, output="sos")
_SHAPE = np.arange(round(-0.09 * RATE), round(0.16 * RATE))  # samples from a beat's time
_SAME_SHAPE = 0.3  # the distance between two beats, over their size
_TWIN = 0.4  # the likeness of one other beat at that distance
_SAME_BEAT, _BEAT_REACH = 0.15, 0.25  # seconds
_EARLY, _LONGEST_INTERVAL = 0.88, 2.1  # of the usual interval. A longer one may hide a beat.


class _Reading(NamedTuple):
    """What the trunk makes of all the leads of a strip."""

    times: np.ndarray  # of what may be beats
    certainty: np.ndarray  # that each is one
    classes: np.ndarray  # (beats, classes) of probabilities
    is_legible: np.ndarray  # for each cell, in some lead


def corpus_by_consensus(
    corpus: Corpus, network: TrunkNetwork, track: Callable[[Sequence[Strip], str], Iterable[Strip]]
) -> Corpus:
    """With `with_consensus` for each set that needs it. `track` shows the progress."""
    relabelled = {}
    for name, strips in corpus.strips.items():
        if name not in _ANNOTATED_SETS:
            # Without the leads, which would be copied on their way back.
            labels = in_workers(lambda x: with_consensus(x, network)[2:4], strips)
            relabelled[name] = [
                strip._replace(beats=beats, beats_known=known)
                for strip, (beats, known) in zip(track(strips, f"labelling {name}"), labels)
            ]
    return corpus._replace(strips={**corpus.strips, **relabelled})


def with_consensus(strip: Strip, network: TrunkNetwork) -> Strip:
    """A strip whose beats a program has marked, with those that it left out or took for usual."""
    is_open = np.isin(strip.rhythms, _OPEN)
    if not is_open.any() or len(strip.beats) < 3 or strip.seconds > _LONGEST_STRIP:
        return strip
    reading = _read(network, strip.leads)
    is_open &= np.pad(reading.is_legible, (0, len(is_open) - len(reading.is_legible)))
    is_sure = reading.certainty > _SURE
    if is_sure.sum() < 3:
        return strip
    times = reading.times[is_sure]
    found = beats_at(times, _labels(strip, times, reading.classes[is_sure]))
    beats = _merged(strip.beats, found[at_times(is_open, times)])

    longest = _LONGEST_INTERVAL * np.median(np.diff(times))
    doubts = [(t - _BEAT_REACH, t + _BEAT_REACH) for t in reading.times[~is_sure]]
    doubts += [(a, b) for a, b in zip(times, times[1:]) if b - a > longest]
    doubts += [(t - _BEAT_REACH, t + _BEAT_REACH) for t in times[~at_times(is_open, times)]]
    for start, end in [(0, times[0]), *doubts, (times[-1], np.inf)]:
        is_open[cells_of(start, end)] = False
    return strip._replace(beats=beats, beats_known=strip.beats_known | is_open)


@torch.no_grad()
def _read(network: TrunkNetwork, leads: np.ndarray) -> _Reading:
    """A lead counts as far as it is clean."""
    images = np.array([STFT.image(conditioned(lead, RATE)) for lead in leads], np.float32)
    answers = network(torch.from_numpy(images), torch.tensor([0]))
    # The answers begin a second before the signal.
    outputs = network.logits(1, answers.features[:, 1:]).softmax(-1).numpy()
    clean = 1 - outputs[..., _ILLEGIBLE].sum(axis=-1).repeat(CELL_RATE, axis=1)
    marks = answers.beats[..., CELL_RATE:]
    nearness = marks[:, :INSTANTS_PER_CELL].sigmoid().transpose(1, 2).flatten(1).numpy()
    weights = (clean**4 + 1e-6).repeat(INSTANTS_PER_CELL, axis=1)
    agreed = np.average(nearness, axis=0, weights=weights)
    peaks = find_peaks(agreed, height=_FAINT, distance=_SAME_BEAT * BEAT_RATE)[0]
    before, top, after = (agreed[peaks + step] for step in (-1, 0, 1))
    offsets = (after - before) / (2 * (2 * top - before - after) + 1e-9)  # a parabola's top
    shares = (nearness * weights)[:, peaks] + 1e-9
    logits = marks[:, INSTANTS_PER_CELL:-1].numpy()[..., peaks // INSTANTS_PER_CELL]
    classes = np.einsum("lcb,lb->bc", softmax(logits, axis=1), shares / shares.sum(axis=0))
    times = (peaks + 0.5 + offsets) / BEAT_RATE - DELAY
    return _Reading(times, top, classes, clean.max(axis=0) > _LEGIBLE)


def _labels(strip: Strip, times: np.ndarray, classes: np.ndarray) -> np.ndarray:
    likeness = _likeness(strip.leads, times)
    ventricular = likeness @ classes[:, BEAT_CLASSES.index("V")] / likeness.sum(axis=1)
    is_premature = classes[:, BEAT_CLASSES.index("S")] > _SURELY_S
    is_premature &= ~np.isin(at_times(strip.rhythms, times), _IRREGULAR)
    # A run of wide beats may as well be paced, or conducted with a block.
    is_run = binary_opening(ventricular > _MAY_BE_V, np.ones(3))
    # Artefact may look like a PVC, but it never has the same shape twice, and is seldom early.
    intervals = np.diff(times, prepend=-np.inf)
    is_early = intervals < _EARLY * np.median(intervals)
    has_twin = likeness.sum(axis=1) - 1 > _TWIN
    least = np.select([has_twin, is_early], [_V_AMONG_OTHERS, _V_ALONE], 1)
    is_ventricular = (ventricular > least) & ~is_run
    choices = [is_ventricular, ventricular > _NOT_V, is_premature]
    return np.select(choices, ["V", ANY_BEAT, "S"], USUAL_BEAT)


def _likeness(leads: np.ndarray, times: np.ndarray) -> np.ndarray:
    """For each pair of beats, from 0 to 1 for the same shape in every lead."""
    at = np.round(times * RATE).astype(int)[:, None] + _SHAPE
    shapes = sosfiltfilt(_SHAPE_BAND, leads).take(at, axis=1, mode="clip")
    shapes -= shapes.mean(axis=2, keepdims=True)
    shapes /= np.median(shapes.std(axis=2), axis=1)[:, None, None] + 1e-9
    flat = shapes.transpose(1, 0, 2).reshape(len(times), -1)
    products = flat @ flat.T + 1e-9
    powers = (products.diagonal()[:, None] + products.diagonal()) / 2
    return np.exp(2 * (products / powers - 1) / _SAME_SHAPE**2)


def _merged(marked: np.ndarray, found: np.ndarray) -> np.ndarray:
    """A marked beat keeps its time, and its label unless the trunk knows better."""
    beats, times = marked.copy(), marked["t"]
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, found["t"])
    is_new = np.abs(times[nearest] - found["t"]) > _SAME_BEAT
    same, labels = nearest[~is_new], found["label"][~is_new]
    is_loose = np.isin(beats["label"][same], (ANY_BEAT, EARLY_BEAT))
    is_better = (labels == "V") | (is_loose & (labels == "S"))
    beats["label"][same[is_better]] = labels[is_better]
    beats["bundle_block"][beats["label"] == "V"] = np.nan
    return np.sort(np.concatenate((beats, found[is_new])), order="t")
