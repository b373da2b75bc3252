import numpy as np
import scipy.signal

from edge.dsp import filters


def test_the_designs_equal_scipys():
    for design, kind in ((filters.high_pass, "highpass"), (filters.low_pass, "lowpass")):
        expected = scipy.signal.butter(2, 7, kind, output="sos", fs=512)[0]
        np.testing.assert_allclose(design(7, 512), expected, rtol=1e-9)
