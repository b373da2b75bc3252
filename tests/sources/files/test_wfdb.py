import numpy as np
import pytest

from edge.errors import EdgeError
from edge.sources.files import wfdb
from edge.sources.files.leads import choose_lead
from edge.sources.files.opening import open_recording, read_whole
from tests.signals import write_wfdb

RAMP = np.arange(1000) / 1000


def test_a_record_is_read_in_pieces_by_any_of_its_names(tmp_path, monkeypatch):
    monkeypatch.setattr(wfdb, "_PIECE", 300)
    lead = np.where(RAMP == 0.5, np.nan, RAMP)
    write_wfdb(tmp_path, "a", 360, {"V5": -RAMP, "MLII": lead})
    for name in ("a", "a.hea", "a.dat"):
        samples, rate = read_whole(tmp_path / name)
        assert rate == 360
        np.testing.assert_allclose(samples, lead)


def test_a_header_with_no_length(tmp_path, monkeypatch):
    monkeypatch.setattr(wfdb, "_PIECE", 300)
    header = write_wfdb(tmp_path, "a", 360, {"I": RAMP})
    header.write_text(header.read_text().replace("360 1000", "360"))
    np.testing.assert_allclose(read_whole(header)[0], RAMP)


def test_a_cut_off_record_is_read_as_far_as_it_goes(tmp_path):
    header = write_wfdb(tmp_path, "a", 250, {"I": RAMP, "V1": RAMP})
    (tmp_path / "a.dat").write_bytes((tmp_path / "a.dat").read_bytes()[:2003])
    *_, samples, warning = open_recording(str(header)).events()
    np.testing.assert_allclose(samples.values, RAMP[:500])
    assert "2.0 s of the 4.0 s" in warning.message


@pytest.mark.parametrize(
    "text", ["", "not a header\n", "a 2 250 10\na.dat 16\n", "a 1 250\nb.dat 16"]
)
def test_a_bad_header_is_refused(tmp_path, text):
    header = write_wfdb(tmp_path, "a", 250, {"I": RAMP})
    header.write_text(text)
    with pytest.raises(EdgeError, match=r"a\.hea"):
        read_whole(header)


@pytest.mark.parametrize(
    ("names", "wanted", "index"),
    [
        (["V5", "MLII"], None, 1),
        (["v1", "i", "ii"], None, 2),
        (["Resp", "V5", "V2"], None, 1),
        (["V5", "I"], None, 1),
        (["II", "V5"], "v5", 1),
        (["anything"], None, 0),
    ],
)
def test_the_choice_of_lead(names, wanted, index):
    assert choose_lead(names, wanted, "a") == index


@pytest.mark.parametrize("wanted", [None, "II"])
def test_no_lead_is_guessed(wanted):
    with pytest.raises(EdgeError, match="--lead one of: 'Resp', 'ABP'"):
        choose_lead(["Resp", "ABP"], wanted, "a")
