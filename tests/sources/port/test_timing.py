import numpy as np
import pytest

from edge.sources.port.rate import RateMeter, tidy_rate
from edge.sources.port.timing import Retimer


def test_the_meter_sees_through_clumps():
    meter, random, sent = RateMeter(), np.random.RandomState(0), 0
    for time in np.arange(0, 2.2, 0.016):
        assert time > 1.9 or meter.rate(2) is None
        due = int(time * 250)
        meter.add(time + random.uniform(0, 0.01), due - sent)
        sent = due
    assert tidy_rate(meter.rate(2)) == 250


def test_an_unusual_rate_is_kept():
    assert tidy_rate(771.3) == 771


def test_even_steps_pass_samples_unchanged():
    retimer, values = Retimer(), np.c_[[5, 7, np.nan, 9, 4], [1, np.nan, 3, 4, 5]]
    pieces = [retimer.push(piece, np.ones(len(piece))) for piece in np.split(values, [1, 1, 3])]
    np.testing.assert_array_equal(np.vstack(pieces), values)


def test_uneven_steps_land_on_an_even_grid():
    steps = np.random.RandomState(0).choice([0.8, 1.0, 1.2], 500)
    ramp, retimer = np.cumsum(steps)[:, None] - 1, Retimer()
    even = np.vstack([retimer.push(*pair) for pair in zip(np.split(ramp, 50), np.split(steps, 50))])
    assert even[1:, 0] == pytest.approx(np.arange(1, int(ramp[-1, 0]) + 1))


@pytest.mark.parametrize("stalls", [[(0, 0.4)], [(2.0, 2.4)], [(0.3, 0.5), (1.5, 1.9)]])
def test_the_meter_is_not_misled_by_a_host_that_falls_behind(stalls):
    meter = RateMeter()
    for time in np.arange(0, 2.5, 0.02):  # what was held up comes in a rush, but is read in parts
        meter.add(next((end for start, end in stalls if start <= time < end), time), 5)
    assert meter.rate(2) == pytest.approx(250, rel=0.005)
