import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfiltfilt

from edge.sources.simulator.heart import simulate
from edge.tasks.window.preparation import WindowSettings, prepared


@pytest.mark.parametrize(("source", "rate"), [(360, 250), (128, 500), (1000, 100), (250, 250)])
def test_resampling_equals_scipys_with_no_delay(source, rate):
    samples = simulate([("sinus", 4)], source, seed=1)
    expected = resample_poly(samples, rate, source, padtype="edge")
    found = prepared(samples, source, WindowSettings(rate, 4 * rate)).ravel()
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("seed", range(20))
def test_any_two_rates_keep_a_slow_wave(seed):
    chance = np.random.RandomState(seed)
    source, rate = np.exp(chance.uniform(np.log((80, 20)), np.log((20_000, 2000))))
    settings = WindowSettings(rate, chance.randint(30, 300))
    wave = 5 + np.sin(np.arange(settings.source_samples(source)) / source * 2 * np.pi)
    expected = 5 + np.sin(np.arange(settings.samples) / rate * 2 * np.pi)
    np.testing.assert_allclose(prepared(wave, source, settings).ravel(), expected, atol=0.1)


def test_a_z_score_knows_no_unit():
    samples = simulate([("sinus", 4)], 250, seed=1)
    for scale in (1e-9, 1, 1e6):
        found = prepared(scale * (samples + 7), 250, WindowSettings(250, 1000, "zscore")).ravel()
        np.testing.assert_allclose(found, (samples - samples.mean()) / samples.std(), atol=1e-5)


@pytest.mark.parametrize("band", [(0.5, 40), (1, 0), (0, 30)])
def test_a_band_is_butterworths_forwards_and_backwards(band):
    samples = simulate([("sinus", 10)], 250, seed=1) + 300
    sides = [butter(2, hz, kind, fs=250, output="sos") for hz, kind in zip(band, "hl") if hz]
    expected = sosfiltfilt(np.vstack(sides), samples, padtype="even", padlen=2499)
    found = prepared(samples, 250, WindowSettings(250, 2500, band=band)).ravel()
    np.testing.assert_allclose(found, expected, atol=1e-4)
