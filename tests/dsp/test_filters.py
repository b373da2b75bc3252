import numpy as np
import scipy.signal

from edge.dsp import filters


def test_the_designs_equal_scipys():
    for design, kind in ((filters.high_pass, "highpass"), (filters.low_pass, "lowpass")):
        expected = scipy.signal.butter(2, 7, kind, output="sos", fs=512)[0]
        np.testing.assert_allclose(design(7, 512), expected, rtol=1e-9)


def test_a_filter_equals_scipys_however_the_samples_come():
    sections = [filters.high_pass(7, 512), filters.notch(50, 512, 4), filters.low_pass(6, 512)]
    samples, ours = np.random.RandomState(0).normal(size=734), filters.Filter(sections)
    expected = scipy.signal.sosfilt(sections, samples)
    peaks = [ours.process(piece) for piece in np.split(samples, [1, 701])]
    np.testing.assert_allclose(samples, expected, atol=1e-12)
    assert max(peaks) == np.abs(samples).max()
