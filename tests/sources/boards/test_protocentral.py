"""Layouts that share a payload's length, with random contents and random damage."""

import numpy as np
import pytest

from edge.sources.boards.registry import BOARDS
from edge.sources.simulator.board import Faults, damaged
from tests.signals import random_pieces
from tests.sources.boards.streams import decode
from tests.sources.port.sketches import open_view

# The board, its rival for that length, the bits of its count, and a frame of it and another wave.
LAYOUTS = {
    "library 2.0": ("ads1292r", None, 16, lambda x, y: open_view("<4h", x, y >> 8, 72, 15)),
    "raw counts": ("ads1292r", None, 24, lambda x, y: open_view("<2i", x, y)),
    "seven bytes": ("ads1292r", None, 16, lambda x, y: open_view("<hiB", x, y, 72)),
    "three leads": ("ads1293", "max30003", 21, lambda x, y: open_view("<3i", x, y >> 3, y - x)),
    "padded": ("ads1293", "max30003", 21, lambda x, y: open_view("<3i4x", x, y >> 3, y)),
    "tagged": ("max30003", "ads1293", 18, lambda x, y: open_view("<3i", x << 6, 812, 74)),
    "twenty": (
        "healthypi4",
        "ads1292r",
        16,
        lambda x, y: open_view("<h2xi9x2Bx", x, y, 80, 120),
    ),
    "shifted": ("healthypi5", None, 18, lambda x, y: open_view("<2i14x", x << 8, y)),
    "unshifted": ("healthypi5", None, 18, lambda x, y: open_view("<2i14x", x, y)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_read_by_its_board_alone(layout):
    name, rival, bits, frame = LAYOUTS[layout]
    for seed in range(10):
        random = np.random.RandomState(seed)
        values = random.randint(-(2 ** (bits - 1)), 2 ** (bits - 1), 60).tolist()
        stream = b"".join(map(frame, values, random.randint(-(2**23), 2**23, 60).tolist()))
        assert decode(BOARDS[name](), random_pieces(stream, random, 40)).tolist() == values
        assert rival is None or not len(decode(BOARDS[rival](), [stream]))

        stream = damaged(stream, Faults(0.003, 0.003), random)
        whole = decode(BOARDS[name](), [stream])
        np.testing.assert_array_equal(
            decode(BOARDS[name](), random_pieces(stream, random, 9)), whole
        )
        assert np.isin(whole, values).sum() >= 40


def test_a_quiet_baseline_from_a_sketch_that_sends_only_the_ecg_is_no_lead_off():
    values = [40, *[0] * 100, -3, *[0] * 200]
    read = decode(BOARDS["ads1292r"](), [b"".join(open_view("<h7x", x) for x in values)])
    assert read[:220].tolist() == values[:220]
    assert np.isnan(read[230:]).all()
