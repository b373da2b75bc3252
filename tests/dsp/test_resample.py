import numpy as np
import pytest

from edge.dsp.rates import first_sample
from edge.dsp.resample import Resampler


def resampled_tone(hz, rate, first_second=0):
    resampler = Resampler(rate, 512, first_second)
    edges = [first_sample(first_second + second, rate) for second in range(6)]
    tones = (np.sin(2 * np.pi * hz * np.arange(a, b) / rate) for a, b in zip(edges, edges[1:]))
    return np.hstack([resampler.process(tone) for tone in tones])


@pytest.mark.parametrize("rate", [100, 125, 192.3, 300, 511.875, 977, 10050, 20000])
@pytest.mark.parametrize("first_second", [0, 3, 31_000_001])
def test_a_tone_comes_out_whole_and_only_delayed(rate, first_second):
    delay = np.ceil(8 * max(1, rate / 512)) / rate
    expected = np.sin(2 * np.pi * 21 * (np.arange(5 * 512) / 512 - delay))
    np.testing.assert_allclose(
        resampled_tone(21, rate, first_second)[512:], expected[512:], atol=3e-3
    )


def test_what_would_alias_into_the_ecg_band_is_removed():
    assert np.abs(resampled_tone(500, 2000)[512:]).max() < 1e-3
