import pytest

from edge.events import Beat
from edge.outputs.counts import BeatCounts


@pytest.mark.parametrize(
    ("labels", "beats_couplets_runs_bigeminy"),
    [
        ("NNVNN", [1, 0, 0, 0]),
        ("NVVNVV", [4, 2, 0, 0]),
        ("N" + "V" * 20 + "NVVV", [23, 0, 2, 0]),
        ("NVNVNN", [2, 0, 0, 0]),
        ("NV" * 9 + "NN" + "NV" * 3, [12, 0, 0, 2]),
        ("NVSVNVNN", [3, 0, 0, 1]),
        ("NVNVNVFV", [4, 0, 1, 0]),
        ("NVNV...VNV", [4, 0, 0, 0]),
    ],
)
def test_the_patterns(labels, beats_couplets_runs_bigeminy):
    counts = BeatCounts()
    for t, label in enumerate(labels):
        if label != ".":
            counts.add(Beat(t, label))
    assert counts.of("V") == beats_couplets_runs_bigeminy
