"""The gain that holds, and the limit on pacing spikes."""

import numpy as np
import pytest

from edge.dsp.conditioning import Conditioner, Conditioning
from tests.signals import ecg

SETTINGS = Conditioning(holds_gain=True, limits_spikes=True)


def conditioned(samples, rate, settings=SETTINGS):
    conditioner = Conditioner(settings, rate, 256)
    return np.array([conditioner.process(second) for second in samples.reshape(-1, rate)])


@pytest.mark.parametrize(("shrunk", "seen"), [(0.25, 0.25), (0.01, 1 / 12)])
def test_a_signal_that_shrinks_looks_small_for_a_minute_but_never_vanishes(shrunk, seen):
    signal = np.concatenate((ecg(120), shrunk * ecg(80)))
    peaks = np.abs(conditioned(signal, 250)).max(axis=1)
    assert np.median(peaks[130:175]) == pytest.approx(seen, rel=0.15)
    assert np.median(peaks[185:]) == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("rate", [100, 128, 250, 1000])
@pytest.mark.parametrize("hum", [0, 5])
def test_neither_beats_nor_hum_are_taken_for_spikes(rate, hum):
    signal = ecg(10, rate) + hum * np.sin(2 * np.pi * 60 * np.arange(10 * rate) / rate)
    unlimited = conditioned(signal, rate, Conditioning(holds_gain=True))
    np.testing.assert_array_equal(conditioned(signal, rate), unlimited)


def test_the_height_of_a_huge_spike_changes_nothing():
    spikes = np.arange(5000) % 500 == 100
    large, huge = (conditioned(ecg(10, 500) + height * spikes, 500) for height in (50, 700))
    np.testing.assert_allclose(large, huge, atol=0.05)
