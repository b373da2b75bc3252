import numpy as np
import pytest

from edge.errors import EdgeError
from edge.sources.files.formats import wfdb
from edge.sources.files.opening import open_recording, read_whole
from edge.sources.files.wfdb_package import read_record
from edge.sources.leads import LEAD, Inventory, Signal, choose_leads
from tests.signals import write_wfdb
from tests.sources.files.reading import read

RAMP = np.arange(1000) / 1000


def choose_lead(names, wanted):
    inventory = Inventory("a", [Signal(name) for name in names], None, LEAD)
    return choose_leads(inventory, [wanted] if wanted else [], most=1).indices[0]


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
    np.testing.assert_allclose(samples.values.T, [RAMP[:500]] * 2)
    assert "2.0 s of the 4.0 s" in warning.message


@pytest.mark.parametrize(
    "text",
    [
        "",
        "not a header\n",
        "a 2 250 10\na.dat 16\n",
        "a 1 250\nb.dat 16",
        "a 1 x360\na.dat 16",
        "a 1 250\na.dat 8",
    ],
)
def test_a_bad_header_is_refused(tmp_path, text):
    header = write_wfdb(tmp_path, "a", 250, {"I": RAMP})
    header.write_text(text)
    with pytest.raises(EdgeError, match=r"a\.hea"):
        read_whole(header)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_header_that_an_editor_saved_again(tmp_path, encoding):
    header = write_wfdb(tmp_path, "a", 360, {"V5": -RAMP, "II": RAMP})
    text = "# M\u00fcller\n" + header.read_text().replace("mV", "\u00b5V").replace(" ", "\t")
    header.unlink()
    (tmp_path / "A.HEA").write_bytes(text.replace("\n", "\r").encode(encoding))
    samples, rate = read_whole(tmp_path / "a.dat")
    assert rate == 360
    np.testing.assert_allclose(samples, RAMP)


def test_segments_are_joined_and_those_without_the_lead_are_gaps(tmp_path):
    write_wfdb(tmp_path, "one", 250, {"V1": -RAMP, "II": RAMP})
    write_wfdb(tmp_path, "two", 250, {"V1": RAMP})
    write_wfdb(tmp_path, "three", 250, {"II": 2 * RAMP})
    (tmp_path / "all.hea").write_text("all 2 250 0\n~ 0 1 16 0 0 0 0 V1\n~ 0 1 16 0 0 0 0 II\n")
    (tmp_path / "a.hea").write_text("a/5 2 250 3500\nall 0\none 1000\n~ 500\ntwo 1000\nthree 1000")
    result = read(tmp_path / "a")
    np.testing.assert_allclose(result.samples, np.r_[RAMP, [np.nan] * 1500, 2 * RAMP])
    assert result.told == "Reading lead II. The recording has no samples for 6.00 s."


def test_a_lead_with_several_samples_a_frame_keeps_them_all(tmp_path):
    frames = np.c_[np.zeros(250), (RAMP * 1000).round().reshape(-1, 4)]
    frames.astype("<i2").tofile(str(tmp_path / "a.dat"))
    lines = ["a 2 62.5", "a.dat 16 1 16 0 0 0 0 ABP", "a.dat 16x4 1000 16 0 0 0 0 II"]
    (tmp_path / "a.hea").write_text("\n".join(lines))
    samples, rate = read_whole(tmp_path / "a")
    assert rate == 250
    np.testing.assert_allclose(samples, RAMP)


@pytest.mark.parametrize("seed", range(16))
def test_pieces_of_any_bytes_equal_what_the_package_reads_whole(tmp_path, monkeypatch, seed):
    random, storage = np.random.RandomState(seed), ("16", "212")[seed % 2]
    sizes, offset = random.choice([1, 1, 1, 2, 3], random.randint(1, 5)), random.choice([0, 0, 5])
    data = random.choice([0, 0x80, 0x88, *random.randint(0, 256, 9)], random.randint(600, 700))
    (tmp_path / "a.dat").write_bytes(data.astype(np.uint8).tobytes())
    lines = [
        f"a.dat {storage}x{size}+{offset} {random.choice([0, 200, -7.3])}({seed - 5}) "
        f"0 0 0 0 0 s{i}"
        for i, size in enumerate(sizes)
    ]
    (tmp_path / "a.hea").write_text("\n".join([f"a {len(sizes)} 250", *lines]))
    lead = random.randint(len(sizes))
    monkeypatch.setattr(wfdb, "_PIECE", 53)
    ours = read_whole(tmp_path / "a", lead=f"s{lead}")[0]
    frames = len(ours) // sizes[lead]
    assert frames == (len(data) - offset) * 8 // (sizes.sum() * (16, 12)[seed % 2])
    (tmp_path / "a.hea").write_text("\n".join([f"a {len(sizes)} 250 {frames}", *lines]))
    whole = read_record(tmp_path / "a", smooth=sizes[lead] == 1)
    np.testing.assert_allclose(ours, (whole.e_p_signal or whole.p_signal.T)[lead])


def test_a_rate_that_contradicts_the_header_is_told(tmp_path):
    result = read(write_wfdb(tmp_path, "a", 360, {"I": RAMP}), rate=250)
    assert (result.rate, result.told) == (
        360,
        "The file's own rate of 360 Hz is used, not --rate 250. "
        "To overrule the file, give --true-rate 250.",
    )


@pytest.mark.parametrize(
    ("data_set", "record", "channel"), [("cinc2017", "A00001", 0), ("mitdb", "114", 1)]
)
def test_real_records_equal_the_package(public_data, data_set, record, channel):
    path = public_data(data_set) / record
    expected = read_record(path).p_signal[:, channel]
    np.testing.assert_array_equal(read_whole(path)[0], expected)


@pytest.mark.parametrize(
    ("names", "wanted", "index"),
    [
        (["V5", "MLII"], None, 1),
        (["v1", "i", "ii"], None, 2),
        (["Resp", "V5", "V2"], None, 1),
        (["V5", "I"], None, 1),
        (["II", "V5"], "v5", 1),
        (["anything"], None, 0),
        (["EEG Fpz", "ECG V1", "ECG Lead II (mV)"], None, 2),
        (["lead_I", "lead_III"], "iii", 1),
        (["V5", "MLII"], "II", 1),
        (["ECG", "ECG"], "2", 1),
    ],
)
def test_the_choice_of_lead(names, wanted, index):
    assert choose_lead(names, wanted) == index


@pytest.mark.parametrize("wanted", [None, "II"])
def test_no_lead_is_guessed(wanted):
    with pytest.raises(EdgeError, match="--lead one of: 'Resp', 'ABP'"):
        choose_lead(["Resp", "ABP"], wanted)
