"""Draw batches: half a minute of some wearer's signal, through some board and the live path."""

from typing import NamedTuple, Sequence, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.training.trunk.corpus import RATE, STFT, Clip, Corpus, conditioned
from edge.training.trunk.ectopy import (
    ventricular_shapes,
    with_atrial_beats,
    with_ventricular_beats,
)
from edge.training.trunk.mishaps import no_ecg, real_noise, through_board
from edge.training.trunk.retiming import retimed
from edge.training.trunk.truth import Kind

SECONDS = 30
HINTS = 4  # the last interval, its ratio to the one before, and whether its beat was V or S
HINT_RATE = 8
_HINT_DELAY = 0.25  # seconds that a causal network is given to see a beat whole
_SHARES = {"records": 0.7, "holters": 0.1, "arrests": 0.1, "no ECG": 0.1}
_RETIMED = 0.2  # of the normal and AF records, in hard lessons
_BALANCE = 0.25  # 0 draws records evenly, 1 draws classes evenly


class Lessons(NamedTuple):
    """A batch. A lesson shorter than SECONDS is padded at its end."""

    spectrograms: np.ndarray  # (batch, channels, 1, columns)
    seconds: np.ndarray
    kinds: np.ndarray  # (batch, SECONDS)
    hints: np.ndarray  # (batch, HINTS, SECONDS * HINT_RATE), NaN where unknown


class Teacher:
    """Makes lessons from a corpus. `hard` ones dwell on frequent ectopic beats, and on VF."""

    def __init__(self, corpus: Corpus, hard: bool = False) -> None:
        self._hard = hard
        self._corpus = corpus
        labels = np.array([clip.kinds[0] for clip in corpus.records])
        odds = np.bincount(labels)[labels] ** -_BALANCE
        self._record_odds = odds / odds.sum()
        self._shapes = [each for clip in corpus.holters for each in ventricular_shapes(clip, 10)]
        annotated = [*corpus.holters, *corpus.arrests]
        if not self._shapes:
            raise _lack_of("ventricular beats", "mitdb")
        self._vf = _Seconds(annotated, (Kind.VF,), "VF", "vfdb")
        self._holter_af = _Seconds(corpus.holters, (Kind.AF,), "AF", "mitdb")
        self._arrest_any = _Seconds(corpus.arrests, tuple(Kind), "records", "vfdb")
        # Made for easy lessons too, so that a lack shows before hours of training.
        ectopic = _Seconds(corpus.holters, (Kind.OTHER,), "other rhythms", "mitdb")
        every = _Seconds(corpus.holters, tuple(Kind), "records", "mitdb")
        self._holter_any = ectopic if hard else every

    def batch(self, size: int, random: np.random.Generator) -> Lessons:
        """`size` new lessons."""
        sets = random.choice(list(_SHARES), size, p=list(_SHARES.values()))
        return Lessons(*map(np.stack, zip(*(self._lesson(each, random) for each in sets))))

    def _lesson(self, source: str, random: np.random.Generator) -> Tuple[np.ndarray, ...]:
        clip = self._clip(source, random)
        is_whole = clip.kinds[0] in (Kind.OTHER_SOMEWHERE, Kind.NOISY, Kind.ARTEFACT)
        if not is_whole and random.random() < (0.04 if source == "records" else 0.25):
            clip = self._interrupted(clip, random)
        samples = clip.samples
        if random.random() < 0.35:
            noise = real_noise(self._corpus.noise, len(samples), clip.rate, random)
            decibels = random.uniform(7 if source == "records" else 2, 24)
            samples = samples + noise * samples.std() * 10 ** (-decibels / 20)
        clips = 0.25 if Kind.VF in clip.kinds or source == "no ECG" else 0.04
        signal = conditioned(*through_board(samples, clip.rate, clips, random))
        seconds = len(signal) // RATE
        spectrogram = STFT.image(np.pad(signal, (0, SECONDS * RATE - len(signal))))
        return spectrogram, np.array(seconds), np.resize(clip.kinds, SECONDS), _hints(clip)

    def _clip(self, source: str, random: np.random.Generator) -> Clip:
        if source == "records":
            return self._record(random)
        if source == "holters":
            pool = self._holter_af if random.random() < 0.3 else self._holter_any
            return pool.around(random.uniform(0.92, 1.08), random)
        if source == "arrests":
            pool = self._vf if random.random() < 0.4 else self._arrest_any
            return pool.around(
                random.uniform(0.7 if self._hard and pool is self._vf else 0.87, 1.2), random
            )
        samples = no_ecg(self._corpus.noise, SECONDS * 360, 360, random)
        return Clip(samples, 360, np.full(SECONDS, Kind.ARTEFACT), np.empty(0), np.empty(0, "U1"))

    def _record(self, random: np.random.Generator) -> Clip:
        clip = self._corpus.records[random.choice(len(self._record_odds), p=self._record_odds)]
        kind = clip.kinds[0]
        # A wider change of speed would turn a normal rate into an abnormal one.
        speed = random.uniform(0.8, 1.2) if kind == Kind.AF else random.uniform(0.96, 1.04)
        spare = max(len(clip.samples) / clip.rate - SECONDS * speed, 0.5)
        clip = _excerpt(clip, random.uniform(0, spare), speed)
        chance = random.random()
        if len(clip.beats) < 12:
            return clip
        if self._hard and kind in (Kind.NORMAL, Kind.AF) and chance > 1 - _RETIMED:
            return retimed(clip, self._shapes, random)
        if kind == Kind.AF and chance < 0.25:
            return with_ventricular_beats(clip, int(random.integers(1, 10)), self._shapes, random)
        if kind == Kind.NORMAL and chance < 0.14:
            count = random.choice((1, 1, 2, 3, 6, 15))
            if chance < 0.06:
                clip = with_ventricular_beats(clip, count, self._shapes, random)
            else:
                clip = with_atrial_beats(clip, count, random)
            seconds = (clip.beats[clip.types != "N"] + 0.3).astype(int)
            clip.kinds[seconds.clip(0, len(clip.kinds) - 1)] = Kind.OTHER
        return clip

    def _interrupted(self, clip: Clip, random: np.random.Generator) -> Clip:
        """The clip with a stretch given over to fibrillation, to an artefact or to a pause."""
        rate, length = clip.rate, len(clip.kinds)
        first = int(random.integers(length))
        last = min(first + int(random.integers(4, 24)), length)
        count = (last - first) * rate
        if random.random() < 0.4:
            guest = self._vf.around(random.uniform(0.85, 1.25), random)
            instants = np.arange(count) * guest.rate / rate
            insert = np.interp(instants, np.arange(len(guest.samples)), guest.samples)
            insert = (
                (insert - insert.mean()) / (insert.std() or 1) * 10 ** random.uniform(-0.3, 0.5)
            )
            kinds = np.resize(guest.kinds, last - first)
        else:
            size = 10 ** random.uniform(-1.5, 1.2)
            insert = no_ecg(self._corpus.noise, count, rate, random) * size
            kinds = np.full(last - first, Kind.ARTEFACT if size > 0.7 else Kind.NOT_VF)
        samples, all_kinds = clip.samples.copy(), clip.kinds.copy()
        samples[first * rate : last * rate] = np.median(samples) + insert * samples.std()
        all_kinds[first:last] = kinds
        return Clip(samples, rate, all_kinds, np.empty(0), np.empty(0, "U1"))


def _lack_of(what: str, folder: str) -> EdgeError:
    return EdgeError(
        f"The rhythm recipe found no {what} to train on in {folder}. Put all of PhysioNet's "
        f"{folder} there, or use --recipe robust."
    )


class _Seconds:
    """The seconds of some kinds in long clips. A wearer's share grows as the root of theirs."""

    def __init__(
        self, clips: Sequence[Clip], kinds: Sequence[Kind], what: str, folder: str
    ) -> None:
        self._clips = clips
        self._seconds = [np.flatnonzero(np.isin(clip.kinds, kinds)) for clip in clips]
        odds = np.sqrt([len(each) for each in self._seconds])
        if not odds.any():
            raise _lack_of(what, folder)
        self._odds = odds / odds.sum()

    def around(self, speed: float, random: np.random.Generator) -> Clip:
        number = random.choice(len(self._clips), p=self._odds)
        clip, span = self._clips[number], SECONDS * speed
        start = random.choice(self._seconds[number]) - random.uniform(0, span)
        return _excerpt(clip, np.clip(start, 0, len(clip.kinds) - span - 1), speed)


def _excerpt(clip: Clip, start: float, speed: float) -> Clip:
    """Up to SECONDS of a clip from `start`, played `speed` times as fast."""
    rest = clip.samples[round(start * clip.rate) :][: round((SECONDS + 1) * speed * clip.rate)]
    seconds = min(int(len(rest) / clip.rate / speed), SECONDS)
    samples = np.interp(np.arange(seconds * clip.rate) * speed, np.arange(len(rest)), rest)
    middles = (start + (np.arange(seconds) + 0.5) * speed).astype(int)
    beats = (clip.beats - start) / speed
    inside = (beats > 0) & (beats < seconds)
    kinds = clip.kinds.take(middles, mode="clip")
    return Clip(samples, clip.rate, kinds, beats[inside], clip.types[inside])


def _hints(clip: Clip) -> np.ndarray:
    """Side tasks. One label a record teaches R-R intervals slowly; these teach them at once."""
    hints = np.full((HINTS, SECONDS * HINT_RATE), np.nan, np.float32)
    if len(clip.beats) < 3:
        return hints
    instants = np.arange(1, len(clip.kinds) * HINT_RATE + 1) / HINT_RATE - _HINT_DELAY
    latest = np.searchsorted(clip.beats, instants) - 1
    columns = np.flatnonzero(latest >= 2)
    columns = columns[instants[columns] - clip.beats[latest[columns]] < 2]
    beat = latest[columns]
    intervals = np.log(np.diff(clip.beats).clip(0.2, 2.5))
    types = clip.types[beat]
    hints[0, columns] = 3 * (intervals[beat - 1] + 0.2)
    hints[1, columns] = (5 * (intervals[beat - 1] - intervals[beat - 2])).clip(-3, 3)
    hints[2:, columns] = np.where(types == "?", np.nan, [2.0 * (types == each) for each in "VS"])
    return hints
