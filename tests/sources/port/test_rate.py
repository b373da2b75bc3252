import numpy as np
import pytest

from edge.errors import EdgeError
from tests.signals import ecg
from tests.sources.port.links import BoardLink, Run, ScriptedLink, text_link


def test_the_rate_is_measured_and_no_sample_is_lost_meanwhile():
    run = Run(text_link(115200, (360, range(3000))))
    assert run.source.rate == 360
    np.testing.assert_array_equal(run.samples, range(3000))
    assert run.told("rate") == ["Measured 360 samples a second."]


def test_lead_off_lines_stay_out_of_the_measurement():
    assert Run(text_link(115200, (900, [np.nan] * 900), (250, range(1000)))).source.rate == 250


def test_a_rate_taken_during_lead_off_is_corrected():
    run = Run(text_link(115200, (400, [np.nan] * 2000), (250, range(5000))))
    assert "250 a second" in run.told("rate")[-1]
    assert len(run.samples) / run.source.rate == pytest.approx(25, abs=1.5)


def test_a_sketch_that_fills_the_wire_is_timed_by_its_bytes():
    parts = [(0, [337] * 576), (0, [45] * 720), (0, [np.nan] * 960), (0, [1001] * 480)]
    run = Run(text_link(9600, *parts))
    assert run.source.rate == 192
    np.testing.assert_array_equal(run.samples[288::576], [337, 45, np.nan, 1001])
    assert len(run.samples) == pytest.approx(12 * 192, abs=1)


def test_stale_lines_before_a_restart_do_not_end_the_measurement():
    run = Run(text_link(115200, (5000, [337] * 25), *[(10, None)] * 2, (200, range(600))))
    assert (run.source.rate, len(run.gaps)) == (200, 1)


def test_a_given_rate_that_disagrees_earns_one_warning_and_changes_nothing():
    run = Run(text_link(115200, (500, range(6000))), rate=250)
    np.testing.assert_array_equal(run.samples, range(6000))
    (warning,) = run.told("rate")
    assert "500 a second, not 250" in warning


def test_a_board_that_is_too_slow_is_refused():
    with pytest.raises(EdgeError, match="50 samples a second, outside"):
        Run(text_link(9600, (50, range(500))))


def test_lines_that_stop_at_once_need_a_rate():
    with pytest.raises(EdgeError, match="Give --rate"):
        Run(ScriptedLink([(0, b"337\n" * 5000)], endless=True))


def test_a_boards_own_rate_is_measured_and_shown():
    assert Run(BoardLink("ads1292r", ecg(8, 125))).told("rate") == [
        "Measured 125 samples a second."
    ]


@pytest.mark.parametrize("speed", [0.3, 3])
def test_a_replay_only_earns_a_warning(speed):
    run = Run(BoardLink("olimex", ecg(8 * speed), speed=speed))
    assert (run.source.rate, len(run.samples)) == (250, 2000 * speed)
    (warning,) = run.told("rate")
    assert f"{250 * speed:.0f} a second, not 250" in warning


@pytest.mark.parametrize(("name", "usual", "other"), [("olimex", 250, 125), ("max30003", 120, 128)])
def test_other_firmwares_rates_are_told_apart(name, usual, other):
    run = Run(BoardLink(name, ecg(4, other), speed=other / usual))
    assert (run.source.rate, len(run.samples)) == (other, 4 * other)


def test_bursts_change_no_sample():
    steady, bursts = (Run(BoardLink("ad8232", ecg(12), burst=burst)) for burst in (0, 0.7))
    np.testing.assert_array_equal(bursts.samples, steady.samples)
    assert bursts.told("rate") == steady.told("rate")
    assert not bursts.gaps


def test_a_clock_error_is_tracked_and_is_no_loss():
    run = Run(BoardLink("ad8232", ecg(70), clock_error=-0.004))
    assert run.told("drift") == [
        "The board's clock is 0.40% slow: it sends 249.0 samples a second."
    ]
    assert np.isfinite(run.samples).sum() == len(run.samples) == 70 * 250
    assert not run.told("garbage")
