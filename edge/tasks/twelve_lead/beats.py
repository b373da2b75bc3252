"""Find the beats that the leads agree on, and measure the median beat around each."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Optional, Tuple, cast

import numpy as np

from edge.dsp.whole import median, percentile
from edge.models.delineation import BEAT_CLASSES, BEAT_RATE, WAVES
from edge.tasks.twelve_lead.delineation import RHYTHMS, Delineation
from edge.tasks.twelve_lead.preparation import INDEPENDENT, RATE, filtered, live_leads

BEFORE, AFTER = 128, 168  # samples of a beat's window around the middle of its QRS: 0.5 and 0.66 s
NEIGHBOURS = 12  # beats in a median: about as many as a resting ECG shows

_WHOLE_BEAT = 2.5  # the sum of a certain beat's nearness over the instants around it
_LEAST_PROBABILITY = 0.4
# Seconds.
_REFRACTORY = 0.2
_EDGE = 0.1  # a beat this near the record's end is cut off
_HALF_QRS = 0.08
_ISOELECTRIC = (-0.028, -0.008)  # from the start of the QRS
_ST_POINT = 0.06  # after the J point

# A wave lasts while this share of the leads shows it, so from its early to its late leads.
_EDGE_SHARE = 0.4
_FAINTEST_WAVE = 0.35
_USUAL_QRS = (BEFORE - 12.0, BEFORE + 12.0)
_NOISE = [RHYTHMS.index(name) for name in ("noisy", "artefact", "vf")]
_SAMPLES = np.arange(BEFORE + AFTER)
_P, _QRS, _T = range(len(WAVES))

Span = Tuple[float, float]  # the start and the end of a wave, as samples of a beat's window


class MedianBeat(NamedTuple):
    """One of `Medians`. A wave that is not seen is None."""

    leads: np.ndarray
    p: Optional[Span]
    qrs: Span
    t: Optional[Span]
    intervals: np.ndarray

    def st_levels(self) -> np.ndarray:
        """Each lead's mV at 60 ms after the J point."""
        return st_levels(self.leads[None], np.array([self.qrs]))[0]


@dataclass(frozen=True)
class Medians:
    """Medians of neighbouring beats that are not ectopic. Indexing gives that of a beat."""

    leads: np.ndarray  # (medians, 12, window), in mV from the level just before the QRS
    waves: np.ndarray  # (medians, WAVES, window): the share of the leads and beats that show each
    p: np.ndarray  # (medians, 2): a Span each, or NaN where the wave is not seen
    qrs: np.ndarray
    t: np.ndarray
    members: np.ndarray  # (medians, up to NEIGHBOURS): the numbers of their beats
    of_beat: np.ndarray  # (beats): the number of each one's median

    def __len__(self) -> int:
        return len(self.of_beat)

    def __getitem__(self, beat: int) -> MedianBeat:
        at = self.of_beat[beat]
        spans = (self.p[at], self.qrs[at], self.t[at])
        p, qrs, t = (cast(Any, None if np.isnan(x[0]) else tuple(x)) for x in spans)
        return MedianBeat(self.leads[at], p, qrs, t, self.intervals()[at])

    def intervals(self) -> np.ndarray:
        """Each median's PR, QRS and QT in seconds."""
        start, end = self.qrs.T
        return np.transpose([start - self.p[:, 0], end - start, self.t[:, 1] - start]) / RATE


class Beats(NamedTuple):
    """A block's beats. Each array has them first."""

    times: np.ndarray  # seconds, of the middle of each QRS
    leads: np.ndarray  # (12, window), in mV
    waves: np.ndarray  # (WAVES, window)
    agreement: np.ndarray  # the share of the leads that found it
    classes: np.ndarray  # (8 leads, BEAT_CLASSES and bundle branch block)
    rhythms: np.ndarray  # (RHYTHMS), of its second, over the leads
    weights: np.ndarray  # (8 leads): how far each is trusted there. They sum to 1.
    noise: np.ndarray  # the probability that its second is noise, in the median lead
    medians: Medians


def find_beats(leads: np.ndarray, delineation: Delineation) -> Beats:
    """The beats of a prepared block. A lead has less say where it is noisy, and none if dead."""
    signal, is_live = filtered(leads), live_leads(leads[INDEPENDENT])
    is_live |= not is_live.any()
    noise = delineation.rhythms._replace(
        values=delineation.rhythms.values[:, _NOISE].sum(1, keepdims=True)
    )

    def weights_at(times: np.ndarray) -> np.ndarray:
        trust = (1.05 - noise.at(times)) * is_live[:, None, None]
        return trust / trust.sum(axis=0)

    nearness, waves = (
        (track.values * weights_at(track.times())).sum(axis=0)
        for track in (delineation.nearness, delineation.waves)
    )
    times, agreement = _peaks(nearness[0], delineation.nearness.times(), leads.shape[1] / RATE)
    middles = _qrs_middles(signal, times)
    windows = middles[:, None] + np.arange(-BEFORE, AFTER)
    weights, classes = weights_at(times), delineation.classes.at(times).transpose(2, 0, 1)
    own_leads = np.ascontiguousarray(signal.take(windows, axis=1, mode="clip").swapaxes(0, 1))
    instants = delineation.waves.times()
    own_waves = np.stack([np.interp(windows / RATE, instants, each) for each in waves], axis=1)
    normal = (classes[:, :, BEAT_CLASSES.index("N")] * weights[:, 0].T).sum(axis=1)
    return Beats(
        middles / RATE,
        own_leads,
        own_waves,
        agreement,
        classes,
        (delineation.rhythms.at(times) * weights).sum(axis=0).T,
        weights[:, 0].T,
        median(noise.at(times)[is_live, 0], axis=0),
        _medians(middles, own_leads, own_waves, normal),
    )


def rhythms_of(leads: np.ndarray, delineation: Delineation) -> np.ndarray:
    """The (seconds, RHYTHMS) probabilities, over the live leads. A noisy one has less say."""
    live = delineation.rhythms.values[live_leads(leads[INDEPENDENT]) | (not leads.any())]
    trust = 1.5 - live[:, _NOISE[:2]].sum(axis=1, keepdims=True)
    means = (live * trust).sum(axis=0) / trust.sum(axis=0)
    return means.T[: max(round(leads.shape[1] / RATE), 1)]


def levels_at(leads: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The (windows, 12, places) mV at (windows, places) of them, which need not be whole."""
    places = samples.clip(0, BEFORE + AFTER - 2)
    whole, rows = places.astype(int), np.arange(len(leads))[:, None]
    share = (places - whole)[..., None]
    return (leads[rows, :, whole] * (1 - share) + leads[rows, :, whole + 1] * share).swapaxes(1, 2)


def st_levels(leads: np.ndarray, qrs: np.ndarray) -> np.ndarray:
    """The (windows, 12) mV at 60 ms after the J point."""
    return levels_at(leads, qrs[:, 1:] + _ST_POINT * RATE + np.arange(-2, 3)).mean(axis=2)


def between(first: Any, stop: Any) -> np.ndarray:
    """For each pair of whole numbers, which samples of a window lie from one up to the other."""
    return (np.c_[first] <= _SAMPLES) & (np.c_[stop] > _SAMPLES)


def wave_spans(shares: np.ndarray, first: Any, last: Any) -> np.ndarray:
    """In each row, the clearest wave whose peak lies between two samples, or NaN if none does."""
    allowed = np.where(between(np.trunc(first), np.trunc(last)), shares, -1)
    peak, height = allowed.argmax(axis=1), allowed.max(axis=1)
    level = _EDGE_SHARE * height
    is_outside = shares < level[:, None]
    before, after = is_outside & between(0, peak), is_outside & ~between(0, peak)
    rows = np.flatnonzero((height >= _FAINTEST_WAVE) & before.any(axis=1) & after.any(axis=1))
    start, end = _SAMPLES[-1] - before[rows, ::-1].argmax(axis=1), after[rows].argmax(axis=1)
    spans = np.full((len(shares), 2), np.nan)
    for side, (edge, inwards) in enumerate(((start, 1), (end, -1))):
        outer, inner = shares[rows, edge], shares[rows, edge + inwards]
        spans[rows, side] = edge + inwards * (level[rows] - outer) / (inner - outer)
    return spans


def qrs_spans(waves: np.ndarray) -> np.ndarray:
    """The QRS complex in the middle of each window's (WAVES, window) shares."""
    spans = wave_spans(waves[:, _QRS], *_USUAL_QRS)
    return np.where(np.isnan(spans), _USUAL_QRS, spans)


def _peaks(nearness: np.ndarray, times: np.ndarray, end: float) -> Tuple[np.ndarray, np.ndarray]:
    probability = np.convolve(nearness, np.ones(7), "same") / _WHOLE_BEAT
    smooth = np.convolve(nearness, (1, 2, 1), "same")
    tops = 1 + np.flatnonzero((smooth[1:-1] > smooth[:-2]) & (smooth[1:-1] >= smooth[2:]))
    is_free, reach, kept = smooth >= 0.3, int(_REFRACTORY * BEAT_RATE), []
    for top in tops[np.argsort(-smooth[tops])].tolist():  # the higher of two near ones stays
        if is_free[top]:
            kept.append(top)
            is_free[max(top - reach, 0) : top + reach + 1] = False
    peaks = np.array(sorted(kept), int)
    is_inside = (times[peaks] > _EDGE) & (times[peaks] < end - _EDGE)
    peaks = peaks[is_inside & (probability[peaks] >= _LEAST_PROBABILITY)]
    return times[peaks], probability[peaks]


def _qrs_middles(signal: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The centre of each beat's slopes, which lies alike in all the beats of one shape."""
    slopes = np.square(np.gradient(signal[INDEPENDENT], axis=1)).sum(axis=0) + 1e-12
    offsets = np.arange(-round(_HALF_QRS * RATE), round(_HALF_QRS * RATE) + 1)
    middles = np.round(times * RATE).astype(int)
    for _ in range(2):
        around = slopes.take(middles[:, None] + offsets, mode="clip")
        middles = middles + np.round(around @ offsets / around.sum(axis=1)).astype(int)
    return np.sort(middles)


def _medians(
    middles: np.ndarray, leads: np.ndarray, waves: np.ndarray, normal: np.ndarray
) -> Medians:
    """For each beat, that of the nearest usual ones. If few look normal, the likeliest count."""
    if not len(middles):
        none = np.empty((0, 2))
        return Medians(leads, waves, none, none, none, none, middles)
    usual = np.flatnonzero(normal >= min(0.5, percentile(normal, 60)))
    nearest = np.searchsorted(usual, np.arange(len(normal)))
    # Neighbours share a median, which moves on by a third of its beats at a time.
    firsts = (nearest - NEIGHBOURS // 3) // (NEIGHBOURS // 3) * (NEIGHBOURS // 3)
    firsts = firsts.clip(0, max(len(usual) - NEIGHBOURS, 0))
    firsts, of_beat = np.unique(firsts, return_inverse=True)
    members = usual[firsts[:, None] + np.arange(min(NEIGHBOURS, len(usual)))]
    waves = waves[members].mean(axis=1)
    qrs = qrs_spans(waves)
    start, end = qrs.T
    made = np.empty((len(members), *leads.shape[1:]), np.float32)
    levels = np.round(start[:, None] + np.multiply(_ISOELECTRIC, RATE)).clip(0, None).astype(int)
    for at, (first, last) in enumerate(levels.tolist()):
        own = leads[members[at]]
        own -= own[:, :, first : last + 1].mean(axis=2, keepdims=True)
        made[at] = median(own, axis=0)
    # At a fast rate the window holds the neighbours' waves too.
    cycle = median(np.diff(middles)) if len(middles) > 1 else RATE
    p = wave_spans(waves[:, _P], start - 0.6 * cycle, start)
    t = wave_spans(waves[:, _T], end, start + 0.8 * cycle)
    return Medians(made, waves, p, qrs, t, members, of_beat)
