"""The formats of clinics and labs, each in three forms or more."""

import datetime
import io
import logging
import os
import sys
import threading
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from edge.errors import EdgeError
from edge.sources.files.folders import recordings_in
from edge.sources.files.opening import open_recording
from edge.sources.files.recording import TrueRate
from edge.sources.files.twelve_leads import read_twelve_leads
from tests.sources.files import writers as w
from tests.sources.files.reading import read
from tests.sources.other_signals import heartbeats, other_signals

II = np.round(100 * heartbeats(250, 4)) * 2  # counts of 5 microvolts
MV = II / 200
I = np.roll(II, 2)  # noqa: E741
BREATH = np.round(200 * other_signals(250, 4)["breathing"])
LIMBS = {
    "I": I,
    "II": II,
    "III": II - I,
    "aVR": -(I + II) / 2,
    "aVL": I - II / 2,
    "aVF": II - I / 2,
}
CHEST = {f"V{number}": II * number for number in range(1, 7)}
EIGHT, TWELVE = {"I": I, "II": II, **CHEST}, {**LIMBS, **CHEST}
BACKWARDS = dict(list(TWELVE.items())[::-1])
TWELVE_MV = np.array(list(TWELVE.values())) / 200
T = np.arange(len(II)) / 250
CLOCK = [datetime.datetime(2024, 5, 6) + datetime.timedelta(seconds=2 * t) for t in T]
IMPLICIT, DEFLATED = "1.2.840.10008.1.2", "1.2.840.10008.1.2.1.99"
BEAT = {"II": II[:300] + 7}

# A way to make the file, and its rate. Those whose name ends in 12 serve twelve-lead models too.
FILES = {
    "dicom 12": (lambda: w.dicom(w.dicom_group(TWELVE, 250), syntax=IMPLICIT), 250),
    "dicom, median first, MDC codes 12": (
        lambda: w.dicom(
            w.dicom_group(BEAT, 500, label="MEDIAN"), w.dicom_group(BACKWARDS, 1000, scheme="MDC")
        ),
        1000,
    ),
    "dicom, deflated": (lambda: w.dicom(w.dicom_group({"II": II}, 128), syntax=DEFLATED), 128),
    "dicom, short strips and a long one": (
        lambda: w.dicom(
            w.dicom_group({"I": I[:600], "II": II[:600]}, 250), w.dicom_group({"II": II}, 250)
        ),
        250,
    ),
    "dicom with aVR upside down 12": (
        lambda: w.dicom(w.dicom_group({**EIGHT, "-aVR": -LIMBS["aVR"]}, 250)),
        250,
    ),
    "aecg 12": (lambda: w.aecg(w.aecg_set(BACKWARDS)), 500),
    "aecg in ms and mV, as UTF-16 12": (
        lambda: w.aecg(w.aecg_set(EIGHT, 'value="4" unit="ms"', scale="0.005 mV")).encode("utf-16"),
        250,
    ),
    "aecg in two sets, under a comment": (
        lambda: w.aecg(
            w.aecg_set({"II": II[:500]}),
            w.aecg_set({"II": II[500:]}, head="20240101120001.000"),
            prologue=f"<!-- {'<a>' * 900} -->",
        ),
        500,
    ),
    "muse 12": (lambda: w.muse(EIGHT).encode("latin-1"), 500),
    "muse with an exponent 12": (lambda: w.muse(BACKWARDS, 25, 1, median_first=False), 250),
    "muse with a decimal comma": (lambda: w.muse({"II": 2 * II}, 240, microvolts="2,5"), 240),
    "philips 12": (lambda: w.philips(TWELVE), 500),
    "philips as UTF-16": (lambda: w.philips({"II": II}, 250).encode("utf-16"), 250),
    "philips at 1 microvolt": (lambda: w.philips({"I": I, "II": 5 * II}, 1000, 1), 1000),
    "scp 12": (lambda: w.scp(EIGHT), 500),
    "scp of differences 12": (lambda: w.scp(BACKWARDS, 250, differences=1), 250),
    "scp of one lead": (lambda: w.scp({"V1": 5 * II}, 1000, 1000), 1000),
    "ishne 12": (lambda: w.ishne(BACKWARDS), 200),
    "ishne with text": (lambda: w.ishne({"V5": I, "II": II}, 180, text=b"a note."), 180),
    "ishne of unnamed leads": (
        lambda: w.ishne({"a": 5 * II, "b": I, "c": I}, 128, 1000, counts_all_leads=True),
        128,
    ),
    "atc": (lambda: w.atc({"I": 10 * II}, nanovolts=500), 300),
    "atc of six leads": (lambda: w.atc(LIMBS, 600, format_last=True), 600),
    "atc 12": (lambda: w.atc(BACKWARDS, 250), 250),
    "acq": (lambda: w.acq({"RSP100C": BREATH, "ECG100C": II}), 500),
    "acq with no telling names": (lambda: w.acq({"Analog input": BREATH, w.PATIENT: II}, 250), 250),
    "acq 12": (lambda: w.acq({f"ECG Lead {x}": EIGHT[x] for x in EIGHT}, 2000), 2000),
    "xlsx 12": (
        lambda: w.xlsx(a=[("ms", *EIGHT), *zip(T * 125, *TWELVE_MV[[0, 1, *range(6, 12)]])]),
        2000,
    ),
    "xlsx with notes on another sheet": (
        lambda: w.xlsx(Info=[("Name", w.PATIENT), ("Sample rate", 360)], Data=zip(MV)),
        360,
    ),
    "xlsx with dates, away from the corner": (
        lambda: w.xlsx(a=[(), (None, "When", "EKG"), *zip([None] * len(T), CLOCK, MV)]),
        125,
    ),
    "mat of a struct 12": (lambda: w.mat({"ECG": {"data": TWELVE_MV, "Fs": 500, "age": 63}}), 500),
    "mat with times": (lambda: w.mat({"x": BREATH, "tm": T, "y": MV}, do_compression=True), 250),
    "mat of version 4": (lambda: w.mat({"sig": MV, "sampling_rate": 128}, format="4"), 128),
    "mat with two rates": (
        lambda: w.mat({"resp": BREATH, "fs_resp": 25, "ecg": MV, "ecg_fs": 200}),
        200,
    ),
    "mat from AcqKnowledge": (
        lambda: w.mat(
            {"data": np.c_[I, MV], "labels": ["EMG", "ECG100C"], "isi": 0.5, "isi_units": "ms"}
        ),
        2000,
    ),
    "mat from LabChart": (
        lambda: w.mat(
            {
                "data": np.r_[BREATH[:100], MV],
                "titles": ["Belt", "ECG"],
                "datastart": [1, 101],
                "dataend": [100, 1100],
                "samplerate": [40, 400],
            }
        ),
        400,
    ),
}


def cases(kinds):
    return [
        pytest.param(kind, marks=[w.needs_current_python] * kind.startswith(("scp", "philips")))
        for kind in kinds
    ]


@pytest.mark.parametrize("kind", cases(FILES))
def test_the_rhythm_lead_is_read_in_millivolts(saved, kind, caplog, capfd):
    make, rate = FILES[kind]
    with caplog.at_level(logging.DEBUG):
        path = saved(make(), "recording")
        caplog.clear()
        result = read(path)
    assert_allclose(result.samples, MV, atol=1e-9)
    assert result.rate == rate
    assert not any(notice.warning for notice in result.notices)
    assert "Beispiel" not in result.told + caplog.text + "".join(capfd.readouterr())
    if kind.endswith("12"):
        leads, twelve_lead_rate = read_twelve_leads(str(path))
        assert_allclose(leads, TWELVE_MV, atol=1e-9)
        assert twelve_lead_rate == rate


ONE_OF_EACH = cases({kind.split()[0].strip(","): kind for kind in FILES}.values())


@pytest.mark.parametrize("kind", ONE_OF_EACH)
def test_true_rate_overrules_every_format(saved, kind):
    with open_recording(str(saved(FILES[kind][0]())), TrueRate(333)) as source:
        assert source.rate == 333
        assert source.seconds in (None, pytest.approx(len(II) / 333))


@pytest.mark.parametrize("kind", ONE_OF_EACH)
def test_every_format_comes_through_a_pipe(saved, tmp_path, kind):
    data = saved(FILES[kind][0]()).read_bytes()
    os.mkfifo(str(tmp_path / "pipe"))
    writer = threading.Thread(target=(tmp_path / "pipe").write_bytes, args=(data,))
    writer.start()
    assert_allclose(read(tmp_path / "pipe").samples, MV, atol=1e-9)
    writer.join()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", ["atc", "ishne", "muse", "aecg", "dicom"])
def test_any_leads_at_any_rate_come_back(saved, kind, seed):
    random = np.random.RandomState(seed)
    rate, length = int(random.randint(80, 4000)), random.randint(1, 400)
    names = random.permutation(w.TWELVE)[: random.randint(1, 13)].tolist()
    leads = {name: random.randint(-32767, 32768, length) for name in names}
    content = {
        "aecg": lambda *_: w.aecg(w.aecg_set(leads, f'value="{1 / rate!r}" unit="s"')),
        "dicom": lambda *_: w.dicom(w.dicom_group(leads, rate)),
    }.get(kind, getattr(w, kind))(leads, rate)
    result = read(saved(content), lead=names[-1])
    assert_allclose(result.samples, leads[names[-1]] / 200)
    assert result.rate == rate


@pytest.mark.parametrize(("padding", "run"), [(0, 100), (-32768, 1)])
def test_dicom_padding_is_missing_but_a_true_zero_is_not(saved, padding, run):
    assert (II == 0).sum() > 50
    group = w.dicom_group({"II": np.r_[II, 9, [padding] * run]}, 250, padding=padding)
    assert_allclose(read(saved(w.dicom(group))).samples, np.r_[MV, 0.045, [np.nan] * run])


def test_time_between_two_stretches_is_a_gap(saved):
    sets = w.aecg_set({"II": II[:500]}), w.aecg_set({"II": II[500:]}, head="20240101120002")
    assert_allclose(read(saved(w.aecg(*sets))).samples, np.insert(MV, [500] * 500, np.nan))


def test_a_lead_fault_in_a_holter_is_lead_off(saved):
    with open_recording(str(saved(w.ishne({"II": np.r_[II, -32768]})))) as source:
        (event,) = source.events()
    assert (event.missing, np.isnan(event.values).sum()) == ("lead-off", 1)


@w.needs_current_python
def test_the_calibration_pulse_of_philips_is_no_beat(saved):
    pulse = np.r_[II, 9, [0] * 49, [200] * 100, [0] * 50]
    assert_allclose(read(saved(w.philips({"II": pulse}))).samples, np.r_[MV, 0.045, [np.nan] * 199])


@pytest.mark.parametrize("write", [w.atc, w.ishne])
def test_a_cut_off_file_is_read_as_far_as_it_goes(saved, write):
    result = read(saved(write({"I": II})[:-405]))
    assert_allclose(result.samples, MV[: len(result.samples)])
    assert len(result.samples) in (797, 799) and "cut off" in result.told


@pytest.mark.parametrize(
    "content",
    [
        w.atc({"I": II})[:-9] + b"\x55" + w.atc({"I": II})[-8:],
        w.muse({"II": II}).replace("<LeadDataCRC32>", "<LeadDataCRC32>1"),
        w.ishne({"II": II}).replace(b"Erika", b"Anon."),
    ],
    ids=["atc", "muse", "ishne"],
)
def test_a_wrong_checksum_is_told(saved, content):
    assert "checksum" in read(saved(content)).told


@pytest.mark.parametrize("root", ["AnnotatedECG", "RestingECG", "restingecgdata"])
@pytest.mark.parametrize("entity", ['"ha"', 'SYSTEM "other.txt"'])
def test_xml_entities_are_refused(saved, root, entity):
    with pytest.raises(EdgeError, match="entities"):
        read(saved(f"<!DOCTYPE {root} [<!ENTITY a {entity}>]><{root}>&a;</{root}>"))


@pytest.mark.parametrize(
    "make",
    [
        lambda: w.xlsx(a=[[1]] * 4000),
        lambda: w.mat({"ecg": np.zeros(20_000)}, do_compression=True),
        lambda: w.dicom(w.dicom_group({"II": np.zeros(60_000)}, 250), syntax=DEFLATED),
    ],
    ids=["xlsx", "mat", "dicom"],
)
def test_what_unpacks_beyond_the_limit_is_refused(saved, monkeypatch, make):
    monkeypatch.setattr("edge.sources.files.loaded.SIZE_LIMIT", 100_000)
    path = saved(make())
    assert path.stat().st_size < 50_000
    with pytest.raises(EdgeError, match="the limit for its format"):
        read(path, rate=250)


def zipped(name):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, "1\n")
    return file.getvalue()


REFUSALS = {
    "picture.dcm": (w.dicom, "DICOM with no samples"),
    "other.xml": (
        lambda: '<?xml version="1.0"?>\n<a>\n' + "1\n2\n" * 500,
        "XML of an unknown kind",
    ),
    "empty.xml": (lambda: w.aecg(), "no samples"),
    "hdf5.mat": (lambda: b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "-v7"),
    "notes.mat": (lambda: w.mat({"fs": 250}), "no samples"),
    "A001.mat": (lambda: w.mat({"val": II}, format="4"), "A001.hea"),
    "archive.zip": (lambda: zipped("ecg.csv"), "Unpack it"),
    "letter.docx": (lambda: zipped("[Content_Types].xml"), "no workbook"),
    "unclear.acq": (lambda: w.acq({w.PATIENT: BREATH, "b": BREATH}, 250), r"one of: 1, 2\.$"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_a_refusal_names_the_cause(saved, name):
    make, words = REFUSALS[name]
    with pytest.raises(EdgeError, match=words):
        read(saved(make(), name))


@pytest.mark.parametrize(
    ("content", "module", "what"),
    [
        (w.scp(EIGHT), "ecgdatakit.parsing.parsers.scp_ecg", "SCP-ECG"),
        (w.philips(EIGHT), "ecgdatakit.parsing.parsers.sierra_xml", "Philips XML"),
        (w.acq(EIGHT), "bioread", "BIOPAC"),
    ],
    ids=["scp", "philips", "acq"],
)
def test_a_missing_library_is_named_with_the_format(saved, monkeypatch, content, module, what):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(EdgeError, match=rf"is {what}.*(\.\[formats\]|Python 3\.10)"):
        read(saved(content))


@pytest.mark.parametrize("kind", ["f8", "f4", "i4", "i2"])
@pytest.mark.parametrize("names", ["desc", "labels"])
def test_leads_are_named_by_a_list_in_their_struct(saved, kind, names):
    data = np.c_[BREATH, I, II].astype(kind)
    struct = {"data": data, names: np.array(["Resp", "ECG V5", "ECG II"], object), "z": 1j, "e": []}
    result = read(saved(w.mat({"s": struct, "fs": 250})))
    assert_array_equal(result.samples, II)
    assert result.told == "Reading column 3 (II)."


def test_a_cell_in_the_far_corner_of_a_sheet_is_refused(saved):
    import openpyxl

    workbook, file = openpyxl.Workbook(), io.BytesIO()
    workbook.active["A1"] = workbook.active["XFD1048576"] = 1
    workbook.save(file)
    with pytest.raises(EdgeError):
        read(saved(file.getvalue()))


def test_a_workbook_of_several_recordings_says_which_is_read(saved):
    result = read(saved(w.xlsx(Resp=zip(BREATH), ECG=zip(MV), More=zip(-MV))), rate=250)
    assert_array_equal(result.samples, MV)
    assert "sheet 2 of 3. To read another" in result.told


def test_a_folder_gives_the_files_that_hold_a_recording(tmp_path, saved):
    saved(w.muse(EIGHT), "a.xml")
    saved(w.mat({"ecg": MV}), "b.mat")
    saved("c 1 250\nc.mat 16+24\n", "c.hea")
    saved(w.mat({"val": II}, format="4"), "c.mat")
    saved(b"\1\4\0\0", "c.ecg")  # WFDB annotations
    saved('<?xml version="1.0"?><notes/>', "d.xml")
    found = [name.rpartition("/")[2] for name in recordings_in(str(tmp_path))]
    assert found == ["a.xml", "b.mat", "c.hea"]
