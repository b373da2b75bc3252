"""Cut a denoised window around each beat of a live stream, in no unit and of either polarity."""

from collections import deque
from dataclasses import dataclass
from typing import Deque, Iterable, List, NamedTuple, Optional, Tuple

import numpy as np

from edge.dsp.filters import Filter, notch
from edge.dsp.framing import Framer
from edge.dsp.resample import Resampler
from edge.tasks.beats.context import FACTS, BeatContext

# In seconds.
_MARGIN = 0.3  # at each end of a window, for the baseline's filter
_SEARCH = 0.09  # how far from its given time a beat's centre may lie
_HALF_QRS = 0.1
_MEMORY = 5  # for a beat that the detector finds late
_LONGEST_WAIT = 1.0  # for a window's end. With a second's framing, a label is then under 2 s late.

_LIMIT = 6.0  # usual beat heights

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


class BeatCutter:
    """Takes one stream a second at a time, from t = 0."""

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
        self._context = BeatContext(self._qrs)

    def process(self, second: np.ndarray, beats: Iterable[float]) -> List[Cut]:
        """Take the next raw second and the beats found by now. Returns those that are complete."""
        signal = self._resampler.process(self._finite(second))
        self._notches.process(signal)
        self._signal = np.concatenate((self._signal[len(signal) :], signal))
        self._now += 1
        self._waiting.extend(beats)
        return self._cut_until(self._now - self._window.after / self._window.rate - _MARGIN)

    def finish(self) -> List[Cut]:
        """The beats that still wait, with what signal there is."""
        return self._cut_until(np.inf)

    def _finite(self, second: np.ndarray) -> np.ndarray:
        known = np.flatnonzero(np.abs(np.nan_to_num(second, nan=np.inf)) < 1e100)
        if not len(known):
            return np.full(len(second), self._held)
        if self._offset is None:
            self._offset = float(second[known[0]])  # the filters then start with no step
        second = np.interp(np.arange(len(second)), known, second[known] - self._offset)
        self._held = second[-1]
        return second

    def _cut_until(self, latest: float) -> List[Cut]:
        cuts = []
        while self._waiting and self._waiting[0] <= latest:
            t = self._waiting.popleft()
            cuts.append(Cut(t, self._image(t, self._shape_at(t))))
        return cuts

    def _shape_at(self, t: float) -> np.ndarray:
        """The denoised window, centred on the steepest part of the beat."""
        window, rate = self._window, self._window.rate
        margin, search = round(_MARGIN * rate), round(_SEARCH * rate)
        given = len(self._signal) + round((t - self._now) * rate)
        span = np.arange(given - window.before - margin, given + window.after + margin + 1)
        stretch = denoised(self._signal.take(span, mode="clip"), rate)
        centre, step = margin + window.before, max(rate // 120, 1)
        for _ in range(2):
            near = stretch[centre - search - step : centre + search + step + 1]
            energy = (near[2 * step :] - near[: -2 * step]) ** 2
            centre += round(float(energy @ np.arange(-search, search + 1) / (energy.sum() or 1)))
        return stretch[centre - window.before : centre + window.after + 1]

    def _image(self, t: float, shape: np.ndarray) -> np.ndarray:
        template = self._context.template(t, shape)
        usual = template[self._qrs]
        height = np.ptp(usual) * (1 if usual.max() >= -usual.min() else -1) or np.inf
        image = np.empty(self._window.shape, np.float32)
        image[0] = (shape / height).clip(-_LIMIT, _LIMIT)
        if self._window.context:
            image[1] = ((shape - template) / height).clip(-_LIMIT, _LIMIT)
            wait = (self._waiting[0] if self._waiting else self._now - _MARGIN) - t
            facts = self._context.facts(
                shape / height, template / height, wait, bool(self._waiting)
            )
            image[2:] = np.array(facts)[:, None, None]
        return image


def cuts_of(samples: np.ndarray, rate: float, times: np.ndarray, window: BeatWindow) -> List[Cut]:
    """The beats at `times` in a whole recording, each cut as soon as it would be live."""
    cutter, cuts, given = BeatCutter(window, rate), [], 0
    for t, second in enumerate(Framer(rate).push(samples), 1):
        known = int(np.searchsorted(times, t - _MARGIN))
        cuts += cutter.process(second, times[given:known].tolist())
        given = known
    return cuts + cutter.finish()


def denoised(stretch: np.ndarray, rate: int) -> np.ndarray:
    """`stretch`, of a second or so, on a level baseline and with less noise.

    As in Dang et al., median filters take the baseline and wavelets the noise. They filter whole
    records. To work live, we filter a short stretch around each beat.
    """
    import pywt
    from scipy.ndimage import median_filter

    stride = max(rate // _BASELINE_RATE, 1)
    baseline = stretch[::stride]
    for seconds in _BASELINE_SECONDS:
        baseline = median_filter(baseline, round(seconds * rate / stride) | 1, mode="reflect")
    instants = np.arange(len(stretch))
    level = stretch - np.interp(instants, instants[::stride], baseline)

    coarse, *details = pywt.wavedec(level, _WAVELET, level=_WAVELET_LEVELS)
    # Donoho's universal threshold, with the noise measured in the finest band.
    noise = np.median(np.abs(details[-1])) / _MEDIAN_DEVIATION
    threshold = noise * np.sqrt(2 * np.log(len(level)))
    shrunk = [each - each.clip(-threshold, threshold) for each in details]
    return pywt.waverec([coarse, *shrunk], _WAVELET)[: len(stretch)]
