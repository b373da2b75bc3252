import numpy as np
import pytest
from numpy.testing import assert_array_equal

from edge.errors import EdgeError
from tests.sources.files.reading import COUNTS, npy, read

LEADS = np.c_[COUNTS, -COUNTS]
ARRAYS = {
    "one lead": COUNTS.astype("f4"),
    "big-endian counts": COUNTS.astype(">i2"),
    "a batch of one": COUNTS[None, :, None],
    "samples by leads": LEADS,
    "leads by samples": LEADS.T.copy(),
    "fortran": np.asfortranarray(LEADS),
    "transposed": LEADS.T,
}


@pytest.mark.parametrize("kind", ARRAYS)
def test_any_shape_and_order(saved, monkeypatch, kind):
    monkeypatch.setattr("edge.sources.files.formats.npy._CELLS_AT_ONCE", 700)
    path = saved(npy(ARRAYS[kind]))
    assert_array_equal(read(path, rate=250, lead="1").samples, COUNTS)
    if ARRAYS[kind].size > len(COUNTS):
        assert_array_equal(read(path, rate=250, lead="2").samples, -COUNTS)


def test_a_time_column_gives_the_rate(saved):
    result = read(saved(npy(np.c_[np.arange(3000) / 360, COUNTS])))
    assert_array_equal(result.samples, COUNTS)
    assert result.rate == 360


def test_a_cut_off_array(saved):
    result = read(saved(npy(COUNTS)[: -500 * 8 - 3]), rate=250)
    assert_array_equal(result.samples, COUNTS[:2499])
    assert "10.0 s of the 12.0 s" in result.told


@pytest.mark.parametrize(
    "array", [np.zeros((3, 4, 5)), np.zeros(9, complex), np.array([{}, 1]), np.array(["Erika"])]
)
def test_other_arrays_are_refused(saved, array):
    with pytest.raises(EdgeError, match="real numbers"):
        read(saved(npy(array)), rate=250)
