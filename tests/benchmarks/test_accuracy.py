import json

import numpy as np
import pytest

from benchmarks.accuracy.__main__ import RESULT
from benchmarks.accuracy.intervals import share
from benchmarks.accuracy.page import pages
from edge.models.store import DEFAULT_MODEL, fingerprint
from edge.tasks.registry import load_model

pytestmark = pytest.mark.desktop


def test_the_page_is_of_the_shipped_model():
    """If not, run `python -m benchmarks.accuracy`."""
    result = json.loads(RESULT.read_text())
    assert result["fingerprint"] == fingerprint(load_model(DEFAULT_MODEL))
    for page, text in pages(result).items():
        assert page.read_text("utf-8") == text


def test_an_interval_of_independent_rows_is_the_binomial_one():
    expected = 0.8 + 1.96 * np.sqrt(0.8 * 0.2 / 500) * np.array([0, -1, 1])
    np.testing.assert_allclose(share([(1, 1)] * 400 + [(0, 1)] * 100), expected, atol=0.005)
