"""Each rhythm's textbook features, measured on the trace itself."""

import numpy as np
import pytest
from scipy.signal import butter, find_peaks, peak_widths, sosfiltfilt, welch

from edge.errors import EdgeError
from edge.sources.simulator.heart import RHYTHMS, simulate

RATE = 500


class Trace:
    def __init__(self, rhythm, seconds=60):
        raw = simulate([(rhythm, seconds)], RATE)
        self.mv = sosfiltfilt(butter(2, (0.4, 40), "bandpass", fs=RATE, output="sos"), raw)
        peaks = find_peaks(self.mv, height=0.5, distance=0.2 * RATE)[0]
        self.beats = peaks[peaks > RATE] / RATE
        self.rr = np.diff(self.beats)
        self.widths = peak_widths(self.mv, peaks[peaks > RATE], wlen=151)[0] / RATE
        small = find_peaks(
            self.mv, prominence=(0.07, 0.2), width=(0.02 * RATE, 0.065 * RATE), wlen=91
        )
        self.p_waves = small[0] / RATE

    def pr(self):
        """From the peak of the last P wave to each R peak."""
        return self.beats - self.p_waves[np.searchsorted(self.p_waves, self.beats - 0.05) - 1]

    def mean_beat(self, start, end):
        offsets = np.arange(int(start * RATE), int(end * RATE))
        return self.mv[(self.beats[:-1, None] * RATE).astype(int) + offsets].mean(axis=0)

    def between_beats(self):
        """The size of what lies just before the beats that end a long cycle, and never repeats."""
        ends = (self.beats[1:][self.rr > 0.7] * RATE).astype(int)
        return np.diff(self.mv[ends[:, None] + np.arange(-120, -29, 30)]).std(axis=0).mean()


def variation(values):
    return values.std() / values.mean()


def test_sinus_rhythm():
    trace = Trace("sinus")
    assert 60 < 60 / trace.rr.mean() < 100
    assert variation(trace.rr) < 0.04
    assert np.all((trace.pr() > 0.12) & (trace.pr() < 0.2))


def test_sinus_arrhythmia_swings_smoothly_with_a_p_wave_before_each_beat():
    trace = Trace("sinus-arrhythmia")
    assert np.ptp(trace.rr) > 0.16
    assert np.corrcoef(trace.rr[1:], trace.rr[:-1])[0, 1] > 0.2
    assert trace.pr().max() < 0.2


def test_af_is_irregularly_irregular_with_no_p_wave():
    coarse, fine, sinus = Trace("af", 200), Trace("fine-af", 200), Trace("sinus")
    for trace in (coarse, fine):
        assert variation(trace.rr) > 0.2
        assert abs(np.corrcoef(trace.rr[1:], trace.rr[:-1])[0, 1]) < 0.2
        assert np.ptp(trace.mean_beat(-0.2, -0.07)) < 0.6 * np.ptp(sinus.mean_beat(-0.2, -0.07))
    assert coarse.between_beats() > 2 * fine.between_beats()


def test_flutter_waves_run_near_300_a_minute_in_a_whole_ratio():
    trace = Trace("flutter")
    hz, power = welch(np.minimum(trace.mv, 0.05), RATE, nperseg=8192)
    atrial = hz[np.argmax(power)]
    assert 250 < 60 * atrial < 350
    assert atrial * trace.rr.mean() == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize(
    ("rhythm", "slowest", "fastest", "wide"),
    [("atrial-tachycardia", 100, 170, False), ("svt", 160, 250, False), ("vt", 120, 250, True)],
)
def test_the_tachycardias(rhythm, slowest, fastest, wide):
    trace = Trace(rhythm)
    assert slowest < 60 / trace.rr.mean() < fastest
    assert variation(trace.rr) < 0.02
    assert np.all((trace.widths > 0.045) == wide)


def test_atrial_tachycardia_has_an_inverted_p_wave():
    assert Trace("atrial-tachycardia").mean_beat(-0.15, -0.07).min() < -0.15


def test_a_premature_atrial_beat_is_narrow_and_its_pause_is_not_compensatory():
    trace = Trace("pac")
    cycle = np.median(trace.rr)
    early = np.flatnonzero(trace.rr[:-1] < 0.8 * cycle)
    assert len(early) >= 6
    assert trace.widths.max() < 0.045
    assert np.all(trace.rr[early] + trace.rr[early + 1] < 1.85 * cycle)


@pytest.mark.parametrize(
    ("rhythm", "every", "coupling"),
    [
        ("bigeminy", {2}, 0.51),
        ("trigeminy", {3}, 0.51),
        ("pvc", set(range(5, 11)), 0.51),
        ("early-pvc", set(range(5, 11)), 0.34),
    ],
)
def test_a_premature_ventricular_beat_is_wide_and_its_pause_is_compensatory(
    rhythm, every, coupling
):
    trace = Trace(rhythm)
    wide = np.flatnonzero(trace.widths[1:-1] > 0.045) + 1
    assert len(wide) >= 6
    assert set(np.diff(wide)) <= every
    np.testing.assert_allclose(trace.rr[wide - 1], coupling, atol=0.02)
    np.testing.assert_allclose(trace.rr[wide - 1] + trace.rr[wide], 2 * 0.8, rtol=0.06)


@pytest.mark.parametrize(("rhythm", "least", "most"), [("vf", 0.4, 2), ("fine-vf", 0.05, 0.3)])
def test_vf_has_no_beats_and_no_baseline(rhythm, least, most):
    mv = Trace(rhythm).mv
    hz, power = welch(mv, RATE, nperseg=1024)
    assert power[(hz > 2.5) & (hz < 10)].sum() > 0.85 * power.sum()
    assert (mv**4).mean() / mv.var() ** 2 < 3.2  # beats would make the kurtosis high
    assert least < np.median(np.ptp(mv.reshape(-1, RATE // 4), axis=1)) < most


def test_first_degree_block_has_a_long_steady_pr():
    pr = Trace("block-1").pr()
    assert pr.min() > 0.22
    assert np.ptp(pr) < 0.03


def test_second_degree_block_lengthens_the_pr_until_a_beat_drops():
    trace = Trace("block-2")
    dropped = trace.rr > 1.4 * np.median(trace.rr)
    assert dropped.mean() == pytest.approx(1 / 3, abs=0.03)
    np.testing.assert_array_equal(np.diff(trace.pr()) < 0, dropped)


def test_third_degree_block_has_p_waves_out_of_step_with_a_slow_steady_beat():
    trace = Trace("block-3", 120)
    assert 60 / trace.rr.mean() < 50
    assert variation(trace.rr) < 0.01
    assert np.percentile(np.diff(trace.p_waves), 25) < 0.5 * trace.rr.mean()
    assert trace.pr().std() > 0.15


def test_bundle_branch_blocks_are_wide_each_in_its_own_way():
    sinus, right, left = (Trace(rhythm) for rhythm in ("sinus", "rbbb", "lbbb"))
    slurred_s = [(trace.mean_beat(0, 0.15) < -0.17).sum() / RATE for trace in (sinus, right)]
    assert slurred_s[0] < 0.03 < 0.05 < slurred_s[1]
    assert left.widths.min() > 0.08
    assert len(find_peaks(left.mean_beat(-0.1, 0.1), height=0.5)[0]) == 2
    assert left.mean_beat(0.15, 0.3).min() < -0.2


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_records_vary_by_seed_and_by_nothing_else(rhythm):
    first, again, other = (simulate([(rhythm, 4)], 128, seed, varied=True) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert np.corrcoef(first, other)[0, 1] < 0.9


def test_there_are_twenty_and_no_others():
    assert len(RHYTHMS) == 20
    with pytest.raises(EdgeError, match="fine-af"):
        simulate([("afib", 1)], 250)
