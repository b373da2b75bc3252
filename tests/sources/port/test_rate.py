import numpy as np
import pytest

from edge.errors import EdgeError
from tests.signals import ecg
from tests.sources.port.links import BoardLink, Run, ScriptedLink, text_link
from tests.sources.port.sketches import Sketch, counts


def test_the_rate_is_measured_and_no_sample_is_lost_meanwhile():
    run = Run(text_link(115200, (360, range(3000))))
    assert run.source.rate == 360
    np.testing.assert_array_equal(run.samples, range(3000))
    assert run.told("rate") == ["Measured 360 samples a second."]


def test_lead_off_lines_stay_out_of_the_measurement():
    assert Run(text_link(115200, (900, [np.nan] * 900), (250, range(1000)))).source.rate == 250


def test_a_rate_taken_during_lead_off_is_corrected():
    run = Run(text_link(115200, (400, [np.nan] * 2000), (250, range(5000))))
    assert run.told("rate") == ["Measured 250 samples a second."]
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
    with pytest.raises(EdgeError, match="50 samples a second, and an ECG needs"):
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


def test_a_warning_that_fills_the_wire_does_not_time_the_samples_after_it():
    values = counts(6, 200)
    run = Run(Sketch().repeat("Leads off!\r\n", 6).loop("{x}\r\n", values, 200).link())
    assert np.isfinite(run.samples).sum() / run.source.rate == pytest.approx(6, abs=0.05)


def test_a_rate_is_measured_between_frequent_lead_offs():
    sketch = Sketch()
    for _ in range(8):
        sketch.loop("{x}\r\n", counts(0.7, 300), 300).repeat("!\r\n", 0.2)
    run = Run(sketch.link())
    assert run.told("rate") == ["Measured 300 samples a second."]
    assert len(run.samples) / run.source.rate == pytest.approx(7.2, abs=0.5)


def test_a_sketch_that_stalls_at_each_beat_keeps_time():
    sketch = Sketch()
    for _ in range(25):
        sketch.loop("{x}\r\n", counts(0.75, 200), 200).send("Beat\r\n").wait(0.05)
    run = Run(sketch.link())
    assert len(run.samples) / run.source.rate == pytest.approx(20, rel=0.02)
    assert np.isfinite(run.samples).all()
    assert len(run.told("rate")) == 1


def test_lead_off_is_timed_by_the_clock_at_a_given_rate_too_but_not_in_a_replay():
    def seconds_off(speed):
        sketch = Sketch().loop("{x}\n", counts(4 * speed, 250), 250 * speed).repeat("!\n", 1, 1e-3)
        run = Run(sketch.loop("{x}\n", counts(1, 250), 250 * speed).link(), rate=250)
        return np.isnan(run.samples).sum() / 250

    assert (seconds_off(1), seconds_off(4)) == pytest.approx((1, 4), abs=0.11)


def test_old_samples_and_then_a_restart_that_waits_for_wifi():
    sketch = Sketch(9600).loop("{x}\n", counts(0.2, 150), 150).repeat(".", 15, 0.5).send("\n")
    run = Run(sketch.loop("{x}\n", counts(4, 150), 150).link())
    assert (run.source.rate, len(run.gaps)) == (150, 1)


def test_a_measured_rate_that_is_slightly_off_is_refined():
    run = Run(text_link(115200, (200, range(500)), (204, range(204 * 40))))
    assert len(run.told("rate")) == 2
    assert len(run.samples) / run.source.rate == pytest.approx(42.5, abs=0.3)
