"""Cut a denoised window around each beat of a live stream, in no unit and of either polarity."""

from collections import deque
from dataclasses import dataclass
from typing import Deque, Iterable, List, NamedTuple, Optional, Tuple

import numpy as np

from edge.dsp.filters import Filter, notch
from edge.dsp.framing import Framer
from edge.dsp.resample import Resampler
from edge.dsp.whole import median
from edge.tasks.beats.context import FACTS, BeatContext

# In seconds.
_MARGIN = 0.3  # at each end of a window, for the baseline's filter
_SEARCH = 0.09  # how far from its given time a beat's centre may lie
_HALF_QRS = 0.1
_MEMORY = 5  # for a beat that the detector finds late
_LONGEST_WAIT = 1.0  # for a window's end. With a second's framing, a label is then under 2 s late.

_LIMIT = 6.0  # usual beat heights
_LARGEST = 1e100  # of a sample
_BATCH = 64  # beats: few enough to stay in the cache

_BASELINE_SECONDS = (0.2, 0.6)  # one passes over a QRS complex, the next over a T wave
_BASELINE_RATE = 90  # Hz: enough for a baseline, at a sixteenth of the work
_WAVELET = "sym4"
_WAVELET_LEVELS = 3
_MEDIAN_DEVIATION = 0.6745  # of Gaussian noise, in standard deviations


@dataclass(frozen=True)
class BeatWindow:
    """A beat model's input, as its manifest stores it. Lengths are in samples."""

    rate: int = 360
    before: int = 120
    after: int = 240
    context: bool = False  # whether the wearer's usual beat and FACTS follow, as more channels

    @property
    def shape(self) -> Tuple[int, int, int]:
        """The (channels, frequency, time) image that a beat becomes."""
        return (2 + FACTS if self.context else 1, 1, self.before + 1 + self.after)

    def check(self) -> None:
        """Raise ValueError for a window that cannot work."""
        shortest, longest = _HALF_QRS * self.rate, (_LONGEST_WAIT - _MARGIN) * self.rate
        if not 128 <= self.rate <= 2000:
            raise ValueError("its rate is outside 128 to 2,000 Hz")
        if not (shortest < self.before <= self.rate and shortest < self.after <= longest):
            raise ValueError("its window must reach 0.1 to 1 s back, and 0.1 to 0.7 s ahead")


class Cut(NamedTuple):
    """A beat's time, as it was given, and its network input."""

    t: float
    image: np.ndarray


class _Complete(NamedTuple):
    t: float
    signal: np.ndarray  # its window, with the margins
    wait: float  # until the next beat, or else until the signal's end
    has_next: bool


class BeatCutter:
    """Takes one stream a second at a time, from t = 0. `take` cuts many beats faster than one."""

    def __init__(self, window: BeatWindow, rate_in: float) -> None:
        self._window, rate = window, window.rate
        self._resampler = Resampler(rate_in, rate)
        self._notches = Filter([notch(hz, rate, 4.0) for hz in (50, 60)])
        self._offset: Optional[float] = None
        self._held = 0.0
        self._signal = np.zeros(_MEMORY * rate)
        self._now = 0
        self._waiting: Deque[float] = deque()
        reach = round(_HALF_QRS * rate)
        self._qrs = slice(window.before - reach, window.before + reach + 1)
        self._context = BeatContext(window.shape[-1])
        self._complete: List[_Complete] = []

    def process(self, second: np.ndarray, beats: Iterable[float]) -> int:
        """Take the next raw second and the beats found by now. Returns how many it completes."""
        signal = self._resampler.process(self._finite(second))
        self._notches.process(signal)
        self._signal = np.concatenate((self._signal[len(signal) :], signal))
        self._now += 1
        self._waiting.extend(beats)
        return self._complete_until(self._now - self._window.after / self._window.rate - _MARGIN)

    def finish(self) -> None:
        """Complete the beats that still wait, with what signal there is."""
        self._complete_until(np.inf)

    def take(self) -> Tuple[List[float], np.ndarray]:
        """The times and the images of the beats that were completed since the last call."""
        beats, self._complete = self._complete, []
        images = np.empty((len(beats), *self._window.shape), np.float32)
        for at in range(0, len(beats), _BATCH):
            self._draw(beats[at : at + _BATCH], images[at : at + _BATCH, :, 0])
        return [beat.t for beat in beats], images

    def _finite(self, second: np.ndarray) -> np.ndarray:
        if self._offset is not None and np.abs(second).max() < _LARGEST:
            self._held = second[-1] - self._offset
            return second - self._offset
        known = np.flatnonzero(np.abs(np.nan_to_num(second, nan=np.inf)) < _LARGEST)
        if not len(known):
            return np.full(len(second), self._held)
        if self._offset is None:
            self._offset = float(second[known[0]])  # the filters then start with no step
        second = np.interp(np.arange(len(second)), known, second[known] - self._offset)
        self._held = second[-1]
        return second

    def _complete_until(self, latest: float) -> int:
        window, waiting, before = self._window, self._waiting, len(self._complete)
        margin = round(_MARGIN * window.rate)
        while waiting and waiting[0] <= latest:
            t = waiting.popleft()
            given = len(self._signal) + round((t - self._now) * window.rate)
            span = np.arange(given - window.before - margin, given + window.after + margin + 1)
            wait = (waiting[0] if waiting else self._now - _MARGIN) - t
            signal = self._signal.take(span, mode="clip")
            self._complete.append(_Complete(t, signal, wait, bool(waiting)))
        return len(self._complete) - before

    def _shapes(self, signals: np.ndarray) -> np.ndarray:
        """The denoised windows, each centred on the steepest part of its beat."""
        window, rate = self._window, self._window.rate
        clean, rows = denoised(signals, rate), np.arange(len(signals))[:, None]
        search, step = round(_SEARCH * rate), max(rate // 120, 1)
        centres, offsets = round(_MARGIN * rate) + window.before, np.arange(-search, search + 1)
        for _ in range(2):
            near = clean[rows, centres + np.arange(-search - step, search + step + 1)]
            energy = (near[:, 2 * step :] - near[:, : -2 * step]) ** 2
            total, moment = (x.sum(axis=1, keepdims=True) for x in (energy, energy * offsets))
            centres += np.round(moment / np.where(total, total, 1)).astype(int)
        return clean[rows, centres + np.arange(-window.before, window.after + 1)]

    def _draw(self, beats: List[_Complete], images: np.ndarray) -> None:
        shapes, context = self._shapes(np.array([beat.signal for beat in beats])), self._context
        templates, timings = np.empty_like(shapes), []
        for at, beat in enumerate(beats):
            templates[at] = context.template(beat.t, shapes[at])
            timings.append(context.timing(beat.wait, beat.has_next))
        low, high = templates[:, self._qrs].min(axis=1), templates[:, self._qrs].max(axis=1)
        heights = np.where(high > low, (high - low) * np.where(high >= -low, 1, -1), np.inf)
        shapes, templates = shapes / heights[:, None], templates / heights[:, None]
        images[:, 0] = shapes.clip(-_LIMIT, _LIMIT)
        if self._window.context:
            images[:, 1] = (shapes - templates).clip(-_LIMIT, _LIMIT)
            likeness = context.likeness(shapes[:, self._qrs], templates[:, self._qrs])
            images[:, 2:] = np.hstack((timings, likeness)).clip(-3, 3)[..., None]


def cuts_of(samples: np.ndarray, rate: float, times: np.ndarray, window: BeatWindow) -> List[Cut]:
    """The beats at `times` in a whole recording, each cut as soon as it would be live."""
    cutter, given = BeatCutter(window, rate), 0
    for t, second in enumerate(Framer(rate).push(samples), 1):
        known = int(np.searchsorted(times, t - _MARGIN))
        cutter.process(second, times[given:known].tolist())
        given = known
    cutter.finish()
    return list(map(Cut, *cutter.take()))


def denoised(signals: np.ndarray, rate: int) -> np.ndarray:
    """Each row, of a second or so, on a level baseline and with less noise.

    As in Dang et al., median filters take the baseline and wavelets the noise. They filter whole
    records. To work live, we filter a short segment around each beat.
    """
    import pywt
    from scipy.ndimage import median_filter

    stride, length = max(rate // _BASELINE_RATE, 1), signals.shape[1]
    baseline = signals[:, ::stride]
    for seconds in _BASELINE_SECONDS:
        half = round(seconds * rate / stride) // 2
        padded = np.hstack((baseline[:, half - 1 :: -1], baseline, baseline[:, : -half - 1 : -1]))
        # SciPy is many times faster on one long row than on several.
        baseline = median_filter(padded.ravel(), 2 * half + 1).reshape(padded.shape)[:, half:-half]
    earlier, share = np.divmod(np.arange(length), stride)
    lower, upper = baseline[:, earlier], baseline.take(earlier + 1, axis=1, mode="clip")
    level = signals - (lower + (upper - lower) * (share / stride))

    coarse, *details = pywt.wavedec(level, _WAVELET, level=_WAVELET_LEVELS)
    # Donoho's universal threshold, with the noise measured in the finest band.
    noise = median(np.abs(details[-1]))[:, None] / _MEDIAN_DEVIATION
    threshold = noise * np.sqrt(2 * np.log(length))
    shrunk = [each - each.clip(-threshold, threshold) for each in details]
    return pywt.waverec([coarse, *shrunk], _WAVELET)[:, :length]
