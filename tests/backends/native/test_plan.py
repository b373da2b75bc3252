"""The numbers would be right with no reuse at all, so these tests count the work instead."""

import pytest

from edge.backends.native.layout import Kind
from edge.backends.native.lowering import lower
from edge.backends.native.plan import make_plan
from edge.backends.native.reuse import find_stages
from edge.tasks.registry import load_model
from tests.backends.native.cases import MODELS


def work_per_second(network, new, *kinds):
    """The columns, or the tiles, of each op of these kinds."""
    stages = find_stages(lower(network, streamed=True), network.input_shape[-1], new)
    return [len(stage.inputs) for stage in stages if stage.node.op.kind in kinds]


@pytest.mark.parametrize("level", [3, 4, 5, 6])
def test_only_new_columns_and_padded_ends_are_computed(level):
    network = MODELS["paper"].networks[level - 1]
    # The nth convolution makes four inner columns, and n at each end.
    assert work_per_second(network, 4, Kind.STEM) == [6]
    # The 8, 10 and 12 columns of the others lie in runs, which make so many tiles of four.
    assert work_per_second(network, 4, Kind.TILED) == [2, 3, 3]


def test_a_wide_pool_keeps_its_partial_maxima():
    assert work_per_second(MODELS["paper"].networks[5], 4, Kind.POOL) == [3, 3, 2]


def test_a_forward_pass_goes_in_whole_tiles():
    assert work_per_second(MODELS["paper"].networks[5], 128, Kind.TILED) == [32, 32, 32]


def test_a_stream_holds_under_half_a_megabyte():
    assert 4 * make_plan(MODELS["paper"]).state_floats < 500_000


def test_a_trunk_makes_each_column_once():
    assert work_per_second(MODELS["trunk"].trunk, 16, Kind.DIRECT) == [16, 16, 8]


def test_the_default_trunk_is_tiled_and_adds_its_shortcuts_as_it_goes():
    trunk = load_model("rhythm").trunk
    assert work_per_second(trunk, 32, Kind.TILED) == [8, 8, 8, 8, 8, 4, 4, 2, 2, 2, 8, 9, 8]
    assert work_per_second(trunk, 32, Kind.ADD) == [32, 8, 8]  # of the two polarities
