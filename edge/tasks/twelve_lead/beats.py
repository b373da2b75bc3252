"""Find the beats that the leads agree on, and measure the median beat around each."""

from typing import Dict, List, NamedTuple, Optional, Tuple

import numpy as np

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
_P, _QRS, _T = range(len(WAVES))

Span = Tuple[float, float]  # the start and the end of a wave, as samples of a beat's window


class MedianBeat(NamedTuple):
    """The median of some neighbouring beats that are not ectopic."""

    leads: np.ndarray  # (12, window), in mV from the level just before the QRS
    waves: np.ndarray  # (WAVES, window): the share of the leads and beats that show each
    p: Optional[Span]
    qrs: Span
    t: Optional[Span]
    members: np.ndarray  # the numbers of its beats

    def intervals(self) -> Tuple[float, float, float]:
        """PR, QRS and QT in seconds. One whose wave is not seen is NaN."""
        start, end = self.qrs
        pr = start - self.p[0] if self.p else np.nan
        qt = self.t[1] - start if self.t else np.nan
        return pr / RATE, (end - start) / RATE, qt / RATE

    def levels(self, samples: np.ndarray) -> np.ndarray:
        """The (12, samples) mV at these places of the window, which need not be whole."""
        places = np.clip(samples, 0, BEFORE + AFTER - 2)
        whole = places.astype(int)
        share = places - whole
        return self.leads[:, whole] * (1 - share) + self.leads[:, whole + 1] * share

    def st_levels(self) -> np.ndarray:
        """Each lead's mV at 60 ms after the J point."""
        return self.levels(self.qrs[1] + _ST_POINT * RATE + np.arange(-2, 3)).mean(axis=1)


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
    medians: List[MedianBeat]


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
    weights = weights_at(times)
    beats = Beats(
        middles / RATE,
        signal.take(windows, axis=1, mode="clip").swapaxes(0, 1),
        np.stack(
            [np.interp(windows / RATE, delineation.waves.times(), each) for each in waves], axis=1
        ),
        agreement,
        delineation.classes.at(times).transpose(2, 0, 1),
        (delineation.rhythms.at(times) * weights).sum(axis=0).T,
        weights[:, 0].T,
        np.median(noise.at(times)[is_live, 0], axis=0),
        [],
    )
    return beats._replace(medians=_medians(beats)) if len(times) else beats


def rhythms_of(leads: np.ndarray, delineation: Delineation) -> np.ndarray:
    """The (seconds, RHYTHMS) probabilities, over the live leads. A noisy one has less say."""
    live = delineation.rhythms.values[live_leads(leads[INDEPENDENT]) | (not leads.any())]
    trust = 1.5 - live[:, _NOISE[:2]].sum(axis=1, keepdims=True)
    means = (live * trust).sum(axis=0) / trust.sum(axis=0)
    return means.T[: max(round(leads.shape[1] / RATE), 1)]


def wave_span(shares: np.ndarray, first: float, last: float) -> Optional[Span]:
    """The clearest wave whose peak lies between two samples, if there is one."""
    low, high = max(int(first), 0), int(last)
    if high <= low or shares[low:high].max() < _FAINTEST_WAVE:
        return None
    peak = low + int(shares[low:high].argmax())
    level = _EDGE_SHARE * shares[peak]
    outside = np.flatnonzero(shares < level)
    before, after = outside[outside < peak], outside[outside > peak]
    if not (len(before) and len(after)):
        return None
    start, end = before[-1], after[0]
    return (
        start + (level - shares[start]) / (shares[start + 1] - shares[start]),
        end - (level - shares[end]) / (shares[end - 1] - shares[end]),
    )


def qrs_span(waves: np.ndarray) -> Span:
    """The QRS complex in the middle of a window's (WAVES, window) shares."""
    return wave_span(waves[_QRS], *_USUAL_QRS) or _USUAL_QRS


def _peaks(nearness: np.ndarray, times: np.ndarray, end: float) -> Tuple[np.ndarray, np.ndarray]:
    from scipy.signal import find_peaks

    probability = np.convolve(nearness, np.ones(7), "same") / _WHOLE_BEAT
    smooth = np.convolve(nearness, (1, 2, 1), "same")
    peaks = find_peaks(smooth, 0.3, distance=_REFRACTORY * BEAT_RATE)[0]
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


def _medians(beats: Beats) -> List[MedianBeat]:
    """For each beat, that of the nearest usual ones. If few look normal, the likeliest count."""
    normal = (beats.classes[:, :, BEAT_CLASSES.index("N")] * beats.weights).sum(axis=1)
    usual = np.flatnonzero(normal >= min(0.5, np.percentile(normal, 60)))
    nearest = np.searchsorted(usual, np.arange(len(normal)))
    # Neighbours share a median, which moves on by a third of its beats at a time.
    firsts = (nearest - NEIGHBOURS // 3) // (NEIGHBOURS // 3) * (NEIGHBOURS // 3)
    firsts = firsts.clip(0, max(len(usual) - NEIGHBOURS, 0)).tolist()
    made: Dict[int, MedianBeat] = {
        first: _median_beat(beats, usual[first : first + NEIGHBOURS]) for first in set(firsts)
    }
    return [made[first] for first in firsts]


def _median_beat(beats: Beats, members: np.ndarray) -> MedianBeat:
    waves = beats.waves[members].mean(axis=0)
    qrs = qrs_span(waves)
    first, last = (max(round(float(qrs[0]) + at * RATE), 0) for at in _ISOELECTRIC)
    leads = beats.leads[members]
    leads = np.median(leads - leads[:, :, first : last + 1].mean(axis=2, keepdims=True), axis=0)
    # At a fast rate the window holds the neighbours' waves too.
    cycle = np.median(np.diff(beats.times)) * RATE if len(beats.times) > 1 else RATE
    p = wave_span(waves[_P], qrs[0] - 0.6 * cycle, qrs[0])
    t = wave_span(waves[_T], qrs[1], qrs[0] + 0.8 * cycle)
    return MedianBeat(leads, waves, p, qrs, t, members)
