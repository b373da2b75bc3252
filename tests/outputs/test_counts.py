import numpy as np
import pytest

import edge
from edge.events import Beat
from edge.outputs.counts import BeatCounts
from edge.sources.simulator.heart import simulate
from tests.commands import invoke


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


def test_a_summarys_runs_are_those_of_its_headline(tmp_path):
    script = [("sinus", 15), ("vt", 3), ("sinus", 15), *[("vf", 6), ("vt", 3)] * 2, ("vf", 8)]
    np.save(tmp_path / "a.npy", simulate(script, 250))
    runs = edge.analyse(tmp_path / "a.npy", rate=250).summary.totals["ventricular-run"].count
    assert (
        f"runs {runs})" in invoke("classify", tmp_path / "a.npy", "--rate", 250, "--beats").stdout
    )
