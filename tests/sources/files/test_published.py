"""Files as people publish them, from ../shared, each held to what was measured without ecg-edge."""

import csv
from pathlib import Path

import numpy as np
import pytest

from edge.errors import EdgeError
from edge.sources.files.twelve_leads import read_twelve_leads
from tests.commands import invoke, json_lines
from tests.sources.files.writers import needs_current_python
from tests.system.test_service import read as read_service_file

FOLDER = Path(__file__).resolve().parents[4] / "shared" / "inputs" / "files"
MISREAD = FOLDER.with_name("misread")

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not FOLDER.is_dir(), reason="../shared/inputs/files is absent"),
]


def marks(name):
    return [needs_current_python] * (name.endswith(".scp") or name.startswith("philips"))


def expected_rows(folder):
    table = folder / "EXPECTED.tsv"
    lines = table.read_text("utf-8").splitlines() if table.is_file() else []
    return [
        pytest.param(
            folder / row["file"],
            row,
            id=f"{row['file']} {row['options']}".strip(),
            marks=marks(row["file"]),
        )
        for row in csv.DictReader(lines, delimiter="\t")
    ]


@pytest.mark.parametrize(("path", "row"), expected_rows(FOLDER) + expected_rows(MISREAD))
def test_each_file_gives_what_is_expected(path, row):
    options = row["options"].split()
    result = invoke("classify", path, *options, "--json", "--timeline")
    kind, _, word = row["expect"].split(" or ")[0].partition(":")
    if kind == "refusal":
        assert result.exit_code == 1
        assert word in result.output.replace(str(path), "")
        return
    (start,), (summary,) = json_lines(result, "start"), json_lines(result, "summary")
    assert start["rate"] == pytest.approx(float(row["rate"]), rel=0.002)
    assert summary["seconds"] == pytest.approx(float(row["seconds"]), abs=0.05)
    alarms = {alarm["name"] for alarm in json_lines(result, "alarm") if alarm["active"]}
    if kind == "warning":
        assert any(word in each["message"] for each in json_lines(result, "status"))
    elif word:
        assert (word in alarms) == (kind == "alarm")
    else:
        assert summary["label"] in (("normal", "af", "other") if kind == "reads" else (kind,))
    if not row["heart_rate"]:
        return
    beats = json_lines(invoke("classify", path, *options, "--json", "--beats"), "beat")
    intervals = np.diff([beat["t"] for beat in beats])
    heart_rate = 60 / intervals[intervals < 2].mean()  # a longer one spans a gap
    assert heart_rate == pytest.approx(float(row["heart_rate"]), rel=0.04)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=marks(name)) for name in ("hl7-aecg.xml", "scp-ecg.scp")]
)
def test_one_ecg_in_three_formats_is_the_same(name):
    paths = [FOLDER / "dicom.dcm", FOLDER / name]
    dicom, other = (read_twelve_leads(str(path))[0] for path in paths)
    assert dicom.shape == (12, 5000) and np.isfinite(dicom).all()
    np.testing.assert_array_equal(other, dicom)
    first, second = json_lines(
        invoke("classify", *paths, "--model", "twelve-lead", "--json"), "summary"
    )
    assert {**first, "source": ""} == {**second, "source": ""}


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=marks(x)) for x in ("ge-muse.xml", "ishne.ecg", "philips-sierra.xml")],
)
def test_the_other_twelve_lead_files_serve_a_twelve_lead_model(name):
    result = invoke("classify", FOLDER / name, "--model", "twelve-lead", "--json")
    assert len(json_lines(result, "summary")) == 1
    assert "ZZDEMO" not in result.output  # the name of the patient of Philips


def test_no_recording_of_a_folder_is_left_out_for_its_name():
    assert len(json_lines(invoke("classify", MISREAD / "folder", "--json"), "summary")) == 3


def test_two_leads_are_too_few_for_it():
    with pytest.raises(EdgeError, match="no lead named"):
        read_twelve_leads(str(FOLDER / "kardia.atc"))


def test_a_service_file_with_quoted_values_is_read():
    expected = {"baud": "115200", "invert": "yes", "alarm": "brady=45 tachy=130"}
    assert read_service_file(FOLDER / "service-quoted.conf") == (
        "/dev/ecg-board",
        "decisions",
        expected,
    )
