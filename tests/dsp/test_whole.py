import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfiltfilt

from edge.dsp.whole import percentile, resampled
from edge.tasks.twelve_lead.preparation import BAND, RATE, filtered

LEADS = np.random.RandomState(0).normal(size=(3, 1500)).cumsum(axis=1)


def test_the_twelve_leads_are_filtered_as_by_scipy():
    below, above = (
        butter(2, BAND[0], "high", fs=RATE, output="sos"),
        butter(6, BAND[1], fs=RATE, output="sos"),
    )
    expected = sosfiltfilt(np.vstack((below, above)), LEADS, padtype="even", padlen=4 * RATE)
    np.testing.assert_allclose(filtered(LEADS), expected, atol=1e-4)


@pytest.mark.parametrize("rate", [100, 250, 500])
def test_resampling_is_that_of_scipy(rate):
    expected = resample_poly(LEADS, 256, rate, axis=1, padtype="edge")
    found = resampled(LEADS, rate, 256, expected.shape[1])
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(LEADS).max())


@pytest.mark.parametrize("count", [1, 2, 12, 13])
def test_percentiles_are_those_of_numpy(count):
    for percent in (0, 30, 50, 100):
        rows = LEADS[:, :count]
        np.testing.assert_allclose(percentile(rows, percent), np.percentile(rows, percent, axis=1))
