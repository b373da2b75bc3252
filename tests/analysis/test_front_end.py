import numpy as np
import pytest

from edge.analysis.front_end import FrontEnd
from edge.dsp.conditioning import Conditioner, Conditioning
from edge.errors import EdgeError
from edge.events import GAP, LEAD_OFF
from tests.signals import ecg


def seconds_of(samples, rate=250, missing=GAP):
    return list(FrontEnd(Conditioning(), rate, 512).push(samples, missing))


def conditioned(samples, rate=250):
    return np.hstack([second.signal for second in seconds_of(samples, rate)])


def reasons(samples, missing=GAP):
    return [second.reason for second in seconds_of(samples, missing=missing)]


@pytest.mark.parametrize(("gain", "offset"), [(341, 512), (1e-3, 0), (45e3, 4e6), (1, -300)])
def test_gain_and_offset_change_nothing_from_the_first_sample(gain, offset):
    signal = ecg(12)
    np.testing.assert_allclose(conditioned(signal * gain + offset), conditioned(signal), atol=1e-5)


def test_a_typical_peak_is_one():
    assert np.median(conditioned(ecg(12) * 77).reshape(12, -1).max(axis=1)) == pytest.approx(
        1, 0.05
    )


@pytest.mark.parametrize(("hz", "height"), [(50, 1), (60, 1), (0.05, 2)])
def test_hum_and_drift_are_removed(hz, height):
    signal = ecg(12)
    disturbed = signal + height * np.sin(2 * np.pi * hz * np.arange(len(signal)) / 250)
    assert np.abs(conditioned(disturbed) - conditioned(signal))[4 * 512 :].max() < 0.06


def test_it_settles_within_two_seconds_of_a_start_in_mid_beat():
    signal = ecg(30, 512)
    start = 512 * 10 + np.argmax(signal[512 * 10 : 512 * 11])
    signal = signal[start % 512 :]
    late, settled = conditioned(signal[5120:], 512), conditioned(signal, 512)[5120:]
    assert np.abs(late - settled)[2 * 512 :].max() < 0.05


def test_the_future_changes_nothing():
    signal = ecg(10)
    changed = np.concatenate((signal[:1250], 40 * signal[1250:]))
    np.testing.assert_array_equal(conditioned(changed)[:2560], conditioned(signal)[:2560])


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e308])
def test_a_few_lost_samples_are_bridged_and_counted(value):
    signal = ecg(4)
    signal[[200, 748, 749, 750, 751]] = value  # between beats
    front_end = FrontEnd(Conditioning(), 250, 512)
    bridged = np.hstack([second.signal for second in front_end.push(signal)])
    assert front_end.check.bridged == 5
    assert np.abs(bridged - conditioned(ecg(4))).max() < 0.1


def test_a_long_hole_is_a_gap_even_across_two_seconds():
    signal = ecg(4)
    signal[490:510] = np.nan
    assert reasons(signal) == [None, None, "gap", None]


def test_many_small_holes_are_a_gap():
    signal = ecg(3)
    signal[250:500:2] = np.nan
    assert reasons(signal) == [None, "gap", None]


@pytest.mark.parametrize("fault", [LEAD_OFF, "saturated"])
def test_what_a_source_withholds_is_never_bridged(fault):
    signal = ecg(3)
    signal[300] = np.nan
    assert reasons(signal, fault) == [None, fault, None]


@pytest.mark.parametrize(("level", "reason"), [(0, "flat-line"), (3.3, "saturated")])
def test_a_flat_line_takes_the_second_in_which_it_ends(level, reason):
    signal = ecg(6)
    signal[250:800] = level
    assert reasons(signal) == [None, reason, reason, reason, None, None]


def test_an_idle_converter_is_flat():
    dither = 512.0 + np.random.RandomState(0).randint(-1, 2, 1000)
    assert reasons(dither) == ["flat-line"] * 4


@pytest.mark.parametrize("rate", [79.9, 20001, 0, -250, np.nan, np.inf, "250", None])
def test_a_rate_outside_the_limits_is_refused(rate):
    with pytest.raises(EdgeError, match="80 to 20,000 Hz"):
        FrontEnd(Conditioning(), rate, 512)


@pytest.mark.parametrize("rate", [100, 125, 256, 1000])
def test_with_an_even_delay_the_rate_moves_no_beat(rate):
    def peak_at(rate):
        pulse = np.exp(-(((np.arange(rate) / rate - 0.5) / 0.03) ** 2))
        return Conditioner(Conditioning(even_delay=True), rate, 256).process(pulse).argmax()

    assert abs(peak_at(rate) - peak_at(300)) <= 1
