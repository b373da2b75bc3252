import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from edge.errors import EdgeError
from tests.sources.files.reading import COUNTS, MILLIVOLTS, edf, read


@pytest.mark.filterwarnings("ignore::DeprecationWarning:pyedflib")
@pytest.mark.parametrize("kind", ["EDF", "EDFPLUS", "BDF", "BDFPLUS"])
def test_what_pyedflib_writes_is_read_as_it_reads_it(tmp_path, monkeypatch, kind):
    import pyedflib

    monkeypatch.setattr("edge.sources.files.formats.edf._BYTES_AT_ONCE", 4000)
    path, top = str(tmp_path / "a.rec"), 2**23 if "BDF" in kind else 2**15
    ranges = {"physical_min": -3, "physical_max": 5, "digital_min": -top, "digital_max": top - 1}
    with pyedflib.EdfWriter(path, 3, getattr(pyedflib, f"FILETYPE_{kind}")) as writer:
        for channel, (label, rate) in enumerate([("Resp", 25), ("ECG I", 250), ("ECG II", 250)]):
            writer.setSignalHeader(channel, {"label": label, "sample_frequency": rate, **ranges})
        writer.writeSamples([MILLIVOLTS[:300], -MILLIVOLTS, MILLIVOLTS])
    with pyedflib.EdfReader(path) as reader:
        expected = reader.readSignal(2)
    result = read(path)
    assert_allclose(result.samples, expected, atol=1e-9)
    assert_allclose(result.samples, MILLIVOLTS, atol=1e-3)
    assert (result.rate, result.told) == (250, "Reading lead ECG II.")


def test_a_discontinuous_file_has_gaps(saved):
    onsets = [0.5, 1.5, 4, 5, 6, 7, 9e7, 9, 10, 11, 12, 14]  # one of them damaged
    result = read(saved(edf(COUNTS, onsets=onsets)))
    holes = np.repeat([500, 2750], [375, 250])
    assert_array_equal(result.samples, np.insert(COUNTS, holes, np.nan))
    assert [(gap.t, gap.message[-7:]) for gap in result.notices] == [
        (2, "1.50 s."),
        (12.5, "1.00 s."),
    ]


def test_a_gap_after_the_first_record(saved):
    result = read(saved(edf(COUNTS[:750], onsets=[0, 3, 4])))
    assert_array_equal(result.samples, np.insert(COUNTS[:750], [250] * 500, np.nan))


@pytest.mark.parametrize(("records", "words"), [(None, "5.2 s of the 12.0 s"), (-1, "cut off")])
def test_a_cut_off_file_is_read_as_far_as_it_goes(saved, records, words):
    result = read(saved(edf(COUNTS, records=records)[: 512 + 2601]))
    assert_array_equal(result.samples, COUNTS[:1300])
    assert words in result.told


@pytest.mark.parametrize("records", [-1, 0, 3])
def test_a_count_that_the_recorder_never_updated_loses_nothing(saved, records):
    assert_array_equal(read(saved(edf(COUNTS, records=records))).samples, COUNTS)


@pytest.mark.parametrize("at", [236, 244, 252, 256 + 104, 256 + 216])
def test_a_damaged_field_is_refused_without_a_word_of_the_patient(saved, at):
    data = bytearray(edf(COUNTS))
    data[at] = ord("x")
    with pytest.raises(EdgeError, match=r"^The [a-z ]+ in the header of \S+ is damaged"):
        read(saved(bytes(data)))
