import numpy as np
import scipy.signal

from edge.dsp.stft import Stft


def test_it_equals_scipys():
    signal = np.random.RandomState(0).normal(size=512 * 3)
    padded = np.concatenate((np.zeros(128), signal))
    _, _, spectrum = scipy.signal.stft(padded, 512, "hamming", 256, 128, boundary=None)
    magnitude = np.abs(spectrum[:32]) * scipy.signal.get_window("hamming", 256).sum()
    columns = Stft().columns(signal)
    assert columns.shape == (32, 12)
    np.testing.assert_allclose(columns, np.log1p(magnitude), atol=1e-6)


def test_a_column_never_changes_once_made():
    signal = np.random.RandomState(1).normal(size=1024)
    parts = Stft().columns(signal[:512]), Stft().columns(signal[512:], before=signal[384:512])
    np.testing.assert_array_equal(np.hstack(parts), Stft().columns(signal))
