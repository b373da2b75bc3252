"""The numbers would be right with no reuse at all, so these tests count the work instead."""

import pytest

from edge.backends.native.layout import Kind
from edge.backends.native.packing import Weights, lower
from edge.backends.native.plan import make_plan
from edge.backends.native.reuse import find_stages
from tests.backends.native.cases import MODELS


def columns_per_second(level, kind):
    network = MODELS["paper"].networks[level - 1]
    stages = find_stages(lower(network, Weights()), network.input_shape[-1], new=4)
    return [len(recipes) for op, recipes in stages if op.kind == kind]


@pytest.mark.parametrize("level", [3, 4, 5, 6])
def test_only_new_columns_and_padded_ends_are_computed(level):
    # The nth convolution makes four inner columns, and n at each end.
    assert columns_per_second(level, Kind.STEM) == [6]
    assert columns_per_second(level, Kind.GATHER) == [8, 10, 12]
    # Each input column meets each of three taps once, but for one tap at each end.
    assert columns_per_second(level, Kind.TERMS) == [16, 22, 28]


def test_a_wide_pool_keeps_its_partial_maxima():
    assert columns_per_second(6, Kind.POOL) == [3, 3, 2]


def test_a_stream_holds_under_half_a_megabyte():
    assert 4 * make_plan(MODELS["paper"]).state_floats < 500_000


def test_a_trunk_makes_each_column_once():
    trunk = MODELS["trunk"].trunk
    stages = find_stages(lower(trunk, Weights()), trunk.input_shape[-1], new=16)
    assert [len(recipes) for op, recipes in stages if op.kind == Kind.DIRECT] == [16, 16, 8]
