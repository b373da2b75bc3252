"""The labelled signal that `rhythm` learns from, each set in its own terms turned into ours."""

from pathlib import Path
from typing import List, NamedTuple, Optional, Sequence

import numpy as np

from edge.dsp.conditioning import Conditioner, Conditioning
from edge.dsp.stft import Stft
from edge.errors import EdgeError
from edge.quality.signal_gate import detected_beats
from edge.sources.files.annotations import read_annotations
from edge.sources.files.labelled import LabelledRecord
from edge.sources.files.opening import read_whole
from edge.training.trunk.truth import Kind

RATE = 256
CONDITIONING = Conditioning(even_delay=True)
STFT = Stft(window=32, hop=8, bins=7, phase=True)

_RECORD_KINDS = {
    "normal": Kind.NORMAL,
    "af": Kind.AF,
    "other": Kind.OTHER_SOMEWHERE,
    "noisy": Kind.NOISY,
}
_RHYTHM_KINDS = {
    **dict.fromkeys(("N", "NSR"), Kind.SINUS),
    **dict.fromkeys(("VF", "VFIB", "VFL"), Kind.VF),
    **dict.fromkeys(("AFL", "HGEA", "PM", "SVTA"), Kind.AF_OR_OTHER),
    **dict.fromkeys(("NOISE", "ASYS"), Kind.NOT_VF),
    "AFIB": Kind.AF,
    "VT": Kind.FAST_VT,
}
_BEAT_TYPES = {"N": "N", "S": "S", "V": "V", "F": "V", "Q": "N"}
_FLUTTER_HZ = 3.2  # a slower ventricular tachycardia is no flutter
_PLAINLY_NORMAL = (0.66, 0.95)  # seconds between beats, with room for a change of speed


class Clip(NamedTuple):
    """One lead of one record."""

    samples: np.ndarray
    rate: int
    kinds: np.ndarray  # one per second
    beats: np.ndarray  # seconds
    types: np.ndarray  # of each beat: N, S, V, or ? where it is not known


class Corpus(NamedTuple):
    """Everything that lessons are drawn from."""

    records: Sequence[Clip]  # with one label each
    holters: Sequence[Clip]  # with beat and rhythm annotations
    arrests: Sequence[Clip]  # with rhythm annotations, fibrillation among them
    noise: Sequence[np.ndarray]


def clip_from_record(record: LabelledRecord, rate: Optional[float] = None) -> Clip:
    """A record with one label. Its beats are those that our own detector finds."""
    samples, own_rate = read_whole(record.path, rate)
    if np.isfinite(samples).sum() < 2 * own_rate:
        raise EdgeError(f"{record.path} has under 2 s of signal. Take it out of REFERENCE.csv.")
    samples, rate = _filled(samples), round(own_rate)
    beats = np.empty(0) if record.label == "noisy" else detected_beats(samples, rate)
    types = np.full(len(beats), "N" if record.label == "normal" else "?")
    kinds = np.full(len(samples) // rate, _RECORD_KINDS[record.label])
    return Clip(samples, rate, kinds, beats, types)


def clips_from_annotated(path: Path) -> List[Clip]:
    """Both leads of a WFDB record with MIT-BIH's annotations."""
    notes, (first, second) = read_annotations(path), (read_whole(path, lead=x) for x in "12")
    leads, rate = [_filled(first[0]), _filled(second[0])], round(first[1])
    kinds = np.full(len(leads[0]) // rate, Kind.NOT_VF)
    for t, _, name in notes.rhythms:
        start = min(round(t), len(kinds) - 1)
        may_hide_vf = name == "NOISE" and kinds[start] in (Kind.VF, Kind.FAST_VT)
        kinds[start:] = Kind.UNKNOWN if may_hide_vf else _RHYTHM_KINDS.get(name, Kind.OTHER)
    beats, symbols = notes.beats, notes.symbols
    types = np.array([_BEAT_TYPES[label] for label in notes.labels], "U1")
    if len(beats):
        _refine_sinus(kinds, beats, symbols, types)
    else:  # a set that marks no beats was labelled for its ventricular rhythms
        kinds[kinds == Kind.AF] = Kind.AF_OR_OTHER
    _refine_tachycardia(kinds, leads[0], rate)
    return [Clip(lead, rate, kinds, beats, types) for lead in leads]


def conditioned(samples: np.ndarray, rate: int) -> np.ndarray:
    """The whole seconds of finite samples, through the live path's conditioner."""
    conditioner = Conditioner(CONDITIONING, rate, RATE)
    seconds = samples[: len(samples) // rate * rate].reshape(-1, rate)
    return np.concatenate([conditioner.process(second) for second in seconds])


def _filled(samples: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(samples))
    return np.interp(np.arange(len(samples)), known, samples[known]).astype(np.float32)


def _refine_sinus(
    kinds: np.ndarray, beats: np.ndarray, symbols: np.ndarray, types: np.ndarray
) -> None:
    is_sinus = kinds == Kind.SINUS
    nearest = np.searchsorted(beats, np.arange(len(kinds))).clip(4, len(beats) - 5)
    interval = (beats[nearest + 4] - beats[nearest - 4]) / 8
    shortest, longest = _PLAINLY_NORMAL
    is_plain = (symbols[nearest] == "N") & (shortest < interval) & (interval < longest)
    kinds[is_sinus & is_plain] = Kind.NORMAL
    # A beat shows what it is only once it is over.
    ectopic = np.isin(np.arange(len(kinds)), (beats[types != "N"] + 0.3).astype(int))
    kinds[is_sinus & ectopic] = Kind.OTHER


def _refine_tachycardia(kinds: np.ndarray, lead: np.ndarray, rate: int) -> None:
    for second in np.flatnonzero(kinds == Kind.FAST_VT).tolist():
        around = lead[max(second - 2, 0) * rate :][: 4 * rate]
        spectrum = np.abs(np.fft.rfft(around - around.mean(), 4 * rate))  # in quarters of a hertz
        if (6 + spectrum[6:40].argmax()) / 4 < _FLUTTER_HZ:
            kinds[second] = Kind.OTHER
