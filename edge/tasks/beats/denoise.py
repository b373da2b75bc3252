"""The denoising of Dang et al.: median filters take the baseline, and wavelets the noise.

They filter whole records. To work live, we filter a short stretch around each beat.
"""

import numpy as np

_BASELINE_SECONDS = (0.2, 0.6)  # one passes over a QRS complex, the next over a T wave
_BASELINE_RATE = 90  # Hz: enough for a baseline, at a sixteenth of the work
_WAVELET = "sym4"
_WAVELET_LEVELS = 3
_MEDIAN_DEVIATION = 0.6745  # of Gaussian noise, in standard deviations


def denoised(stretch: np.ndarray, rate: int) -> np.ndarray:
    """`stretch`, of a second or so, on a level baseline and with less noise."""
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
