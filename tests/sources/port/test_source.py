"""The port's timing rules, on a scripted link so that no test waits for a clock."""

import time

import numpy as np
import pytest

from edge.errors import EdgeError
from edge.events import Gap, Samples, Status
from edge.sources.boards.text import encode_text
from edge.sources.port.link import Arrival, LinkLost
from edge.sources.port.source import PortSource


class ScriptedLink:
    """Plays (lines a second, counts) parts. Counts of None are a second's silence."""

    name = "scripted"

    def __init__(self, baud, *parts):
        self.baud, self.arrivals, now = baud, [Arrival(time.monotonic(), b"\n")], time.monotonic()
        for rate, counts in parts:
            for count in [None] * rate if counts is None else counts:
                line = b"" if count is None else encode_text([count])
                now += 1 / rate if rate else len(line) * 10 / baud
                self.arrivals.append(Arrival(now, line))
        self.arrivals.reverse()

    def read(self, timeout):
        if not self.arrivals:
            raise LinkLost("the script has ended")
        return self.arrivals.pop()


def play(link, rate=None):
    source, events = PortSource(link, rate), []
    with pytest.raises(LinkLost):
        for event in source.events():
            events.append(event)
    samples = np.hstack([event.values for event in events if isinstance(event, Samples)])
    return source, samples, [event for event in events if isinstance(event, (Gap, Status))]


def test_the_rate_is_measured_and_no_sample_is_lost_meanwhile():
    source, samples, notices = play(ScriptedLink(115200, (360, range(3000))))
    assert source.rate == 360
    np.testing.assert_array_equal(samples, range(3000))
    assert [notice.message for notice in notices] == ["Measured 360 samples a second."]


def test_lead_off_lines_stay_out_of_the_measurement():
    link = ScriptedLink(115200, (900, [np.nan] * 900), (250, range(1000)))
    assert play(link)[0].rate == 250


def test_a_rate_taken_during_lead_off_is_corrected():
    link = ScriptedLink(115200, (400, [np.nan] * 2000), (250, range(25_000)))
    source, samples, notices = play(link)
    assert "250 a second" in notices[-1].message
    assert len(samples) / source.rate == pytest.approx(105, abs=1.5)


def test_a_sketch_that_fills_the_wire_is_timed_by_its_bytes():
    parts = [(0, [337] * 576), (0, [45] * 720), (0, [np.nan] * 960), (0, [1001] * 480)]
    source, samples, _ = play(ScriptedLink(9600, *parts))
    assert source.rate == 192
    np.testing.assert_array_equal(samples[288::576], [337, 45, np.nan, 1001])
    assert len(samples) == pytest.approx(12 * 192, abs=1)


def test_a_given_rate_that_disagrees_earns_one_warning_and_changes_nothing():
    _, samples, notices = play(ScriptedLink(115200, (500, range(10_000))), rate=250)
    np.testing.assert_array_equal(samples, range(10_000))
    assert len(notices) == 1
    assert "500 a second, not 250" in notices[0].message


def test_silence_is_a_gap_that_moves_time_on():
    link = ScriptedLink(115200, (250, range(500)), *[(50, None)] * 4, (250, range(500)))
    _, samples, notices = play(link, rate=250)
    assert [(type(notice), notice.t) for notice in notices] == [(Gap, 2.0)]
    assert np.isnan(samples).sum() == pytest.approx(1000, abs=3)


def test_a_board_that_is_too_slow_is_refused():
    with pytest.raises(EdgeError, match="50 samples a second, outside"):
        PortSource(ScriptedLink(9600, (50, range(500))))
