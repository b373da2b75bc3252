import numpy as np
import pytest
import scipy.signal

from edge.dsp import filters


def test_the_designs_equal_scipys():
    for design, kind in ((filters.high_pass, "highpass"), (filters.low_pass, "lowpass")):
        expected = scipy.signal.butter(2, 7, kind, output="sos", fs=512)[0]
        np.testing.assert_allclose(design(7, 512), expected, rtol=1e-9)


@pytest.mark.parametrize("compiled", [True, False])
def test_a_cascade_equals_scipys_across_pieces(compiled, monkeypatch):
    assert filters.compiled_filter() is not None
    if not compiled:
        monkeypatch.setattr(filters, "compiled_filter", lambda: None)
    sections = [filters.high_pass(0.5, 512), filters.notch(50, 512, 4)]
    signal = np.random.RandomState(0).normal(size=2000)
    cascade = filters.Cascade(sections)
    pieces = [cascade.process(piece) for piece in np.split(signal, [1, 700])]
    np.testing.assert_allclose(
        np.hstack(pieces), scipy.signal.sosfilt(sections, signal), atol=1e-10
    )
