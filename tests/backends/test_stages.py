import numpy as np
import pytest

from edge.backends.choice import open_backend
from tests.models_for_tests import random_model


@pytest.mark.parametrize("name", ["native", "reference"])
def test_a_timed_step_is_a_step(name):
    timed, plain = (open_backend(name, random_model(levels=2))[0] for _ in range(2))
    first, second = np.random.RandomState(0).normal(size=(2, 1, 512))
    stages = timed.time_stages([0], first)
    assert list(stages) == ["stft", "networks", "fusion"]
    assert min(stages.values()) > 0
    plain.step([0], first)
    np.testing.assert_array_equal(timed.step([0], second).fused, plain.step([0], second).fused)
