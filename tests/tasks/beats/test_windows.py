import numpy as np

from edge.analysis.qrs import detected_beats
from edge.tasks.beats.windows import BeatWindow, cuts_of, denoised
from tests.signals import ecg


def test_drift_and_hiss_go_and_the_beat_stays():
    clean = denoised(ecg(2, 360)[None], 360)[0]
    mess = np.linspace(3, 3.3, 720) + np.random.RandomState(0).normal(0, 0.05, 720)
    found = denoised((clean + mess)[None], 360)[0]
    assert (found - clean)[100:-100].std() < 0.045
    assert np.ptp(found) > 0.75 * np.ptp(clean)


def test_a_window_is_centred_on_its_beat_whatever_time_is_given():
    signal, window = ecg(6, 500), BeatWindow(360, 60, 190)
    for error in (-0.04, 0.04):
        cuts = cuts_of(signal, 500, detected_beats(signal, 500) + error, window)[1:-1]
        assert {cut.image.shape for cut in cuts} == {(1, 1, 251)}
        assert all(abs(cut.image.argmax() - 60) <= 4 for cut in cuts)
