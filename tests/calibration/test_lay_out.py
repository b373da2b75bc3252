"""The lists of records, and a download that is laid out by them."""

import pytest
from click.testing import CliRunner

from calibration import lay_out
from calibration.lay_out import CONVERTED, SETS, listed
from edge.sources.files.labelled import labelled_records

pytestmark = pytest.mark.desktop


@pytest.fixture
def download(tmp_path, monkeypatch):
    """Makes a download of `files`, for lists with one training and one test record."""

    def made(name, train, test, files):
        monkeypatch.setattr(lay_out, "SPLITS", tmp_path)
        (tmp_path / f"{name}.train").write_text(f"{train}\n")
        (tmp_path / f"{name}.test").write_text(f"{test}\n")
        for path, text in files.items():
            (tmp_path / "download" / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "download" / path).write_text(text)
        return CliRunner().invoke(lay_out.main, [name, str(tmp_path / "download"), str(tmp_path)])

    return made


def split(folder, name):
    return [(record.path.name, record.label) for record in labelled_records(folder, name)]


@pytest.mark.parametrize("name", [*SETS, *CONVERTED])
def test_no_record_is_listed_twice(name):
    records = listed(name, "train") + listed(name, "test")
    assert len(set(records)) == len(records) > 0


@pytest.mark.parametrize("name", ["cinc2017", "svdb", "chapman", "ludb", "cinc2015", "afpdb"])
def test_the_lists_name_the_records_that_the_models_are_made_with(name, public_data):
    folder = public_data(name)
    test = set((folder / "TEST").read_text().split())
    assert set(listed(name, "test")) == test
    assert set(listed(name, "train")) == {path.stem for path in folder.glob("*.hea")} - test


def test_cinc2017_gets_only_the_listed_records_with_their_third_labels(download, tmp_path):
    files = {f"training/A00/A{n}{end}": "" for n in "123" for end in (".hea", ".mat")}
    files["training/REFERENCE.csv"] = "A1,O\nA2,O\nA3,O\n"
    files["REFERENCE-v3.csv"] = "A00/A1,N\nA00/A2,A\nA00/A3,~\n"
    assert download("cinc2017", "A1", "A2", files).exit_code == 0
    folder = tmp_path / "cinc2017"
    assert (split(folder, "train"), split(folder, "test")) == ([("A1", "normal")], [("A2", "af")])
    assert sorted(x.name for x in folder.glob("A*")) == ["A1.hea", "A1.mat", "A2.hea", "A2.mat"]
    assert "exists" in download("cinc2017", "A1", "A2", files).output


def test_ptbxl_is_labelled_by_superclass(download, tmp_path):
    files = {f"records100/00000/0000{n}_lr.hea": "" for n in "12"}
    files["scp_statements.csv"] = ",description,diagnostic_class\nNORM,a,NORM\nSR,b,\nLAFB,c,CD\n"
    files["ptbxl_database.csv"] = (
        "ecg_id,scp_codes,filename_lr\n"
        "1,\"{'NORM': 100.0, 'SR': 0.0}\",records100/00000/00001_lr\n"
        "2,{'LAFB': 80.0},records100/00000/00002_lr\n"
    )
    assert download("ptbxl", "00001_lr", "00002_lr", files).exit_code == 0
    assert split(tmp_path / "ptbxl", "all") == [("00001_lr", "NORM"), ("00002_lr", "CD")]


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"A1.hea": ""}, "lacks A2.hea"),
        ({"A1.hea": "", "A2.hea": ""}, "lacks REFERENCE-v3.csv"),
        ({"A1.hea": "", "A2.hea": "", "REFERENCE-v3.csv": "A1,N\n"}, "label for A2"),
    ],
)
def test_a_part_of_a_set_is_refused_and_nothing_is_made(download, tmp_path, files, words):
    assert words in download("cinc2017", "A1", "A2", files).output
    assert not (tmp_path / "cinc2017").exists()
