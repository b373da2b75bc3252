"""The C loops against their NumPy and SciPy twins."""

import numpy as np
import pytest

from edge.dsp.filters import high_pass, low_pass, notch
from edge.dsp.loops import LOOPS, CompiledLoops
from edge.dsp.plain_loops import PlainLoops

PLAIN = PlainLoops()
SECTIONS = np.array([high_pass(7, 512), notch(50, 512, 4), low_pass(6, 512)])


@pytest.fixture(params=range(5))
def random(request):
    assert isinstance(LOOPS, CompiledLoops)
    return np.random.RandomState(request.param)


def test_survey(random):
    for _ in range(200):
        samples = random.choice([0, 0, 0, 0, 0.5, -3], random.randint(1, 9))
        if random.rand() < 0.3:
            samples[random.randint(len(samples))] = random.choice([np.nan, -np.inf, 10])
        assert LOOPS.survey(samples, 10) == PLAIN.survey(samples, 10)


def test_resample(random):
    step, lag = random.uniform(0.2, 40), random.rand()
    table, signal = random.normal(size=(7, 16)), random.normal(size=16 + int(99 * step - lag) + 1)
    arguments = (signal, table, step, lag, 100)
    np.testing.assert_allclose(LOOPS.resample(*arguments), PLAIN.resample(*arguments), atol=1e-12)


def test_filter_and_scale(random):
    states = np.zeros((2, 3, 2))
    for size in (1, 700, 33):
        ours = random.normal(size=size)
        theirs = ours.copy()
        peak = LOOPS.filter(SECTIONS, states[0], ours)
        assert peak == pytest.approx(PLAIN.filter(SECTIONS, states[1], theirs))
        np.testing.assert_allclose(ours, theirs, atol=1e-12)
        np.testing.assert_array_equal(LOOPS.scale(ours, 99, 2), PLAIN.scale(ours, 99, 2))


@pytest.mark.parametrize("stride", [1, 3, 4])
def test_envelope_peaks(random, stride):
    states = np.zeros((2, 4, 2))
    for signal in random.normal(size=(20, 512)).astype(np.float32):
        ours = LOOPS.envelope_peaks(SECTIONS, states[0], signal, stride)
        assert ours
        np.testing.assert_allclose(ours, PLAIN.envelope_peaks(SECTIONS, states[1], signal, stride))
