from collections import Counter

import pytest

from edge.errors import EdgeError
from edge.sources.files.diagnoses import diagnosed_records, diagnoses_of, graded_records
from edge.sources.files.labelled import labelled_records
from edge.sources.files.twelve_leads import read_twelve_leads


def test_names_and_codes_give_the_first_diagnosis(tmp_path):
    for name, line in zip("abc", ["#Dx: Normal", "# Dx: 59118001,164889003", "#dx:i-avb "]):
        (tmp_path / f"{name}.hea").write_text(f"{name} 12 500 5000\r\n{line}\r\n")
    assert [each.label for each in labelled_records(tmp_path, "train")] == ["N", "RBBB", "I-AVB"]
    (tmp_path / "d.hea").write_text("d 12 500 5000\n")
    with pytest.raises(EdgeError, match=r"d\.hea has no #Dx"):
        labelled_records(tmp_path, "train")


def test_cpsc_2018_is_read_as_published(public_data):
    records = labelled_records(public_data("cpsc2018"), "train")
    counts = Counter(record.label for record in records)
    assert (len(counts), counts["N"], counts["AF"]) == (9, 20, 24)
    signal, rate = read_twelve_leads(str(records[0].path))
    assert (signal.shape, rate) == ((12, 7500), 500)
    assert (1000 * signal[:, 0]).round().tolist()[::6] == [28, -290]  # as its header says


@pytest.mark.parametrize(
    ("statements", "present", "doubtful"),
    [
        ("Normal", "N", ""),
        ("426177001", "N", ""),  # sinus bradycardia
        ("426783006,164934002", "", ""),  # a T wave change is neither normal nor of the nine
        ("164890007", "", ""),  # flutter, which Chapman calls AF
        ("164930006,426783006", "", ""),  # Chapman's STE is a long ST segment
        ("59118001,164889003", "AF RBBB", ""),
        ("i-avb,PAC", "I-AVB PAC", ""),
        ("NORM,LVOLT,SR", "N", ""),
        ("NORM,PVC,SR", "PVC", ""),
        ("IRBBB,SR", "", "N RBBB"),
        ("ISC_,STD_,SR", "STD", ""),
        ("ISC_,SR", "", "STD"),
        ("Rhythm: Sinus rhythm.,Electric axis of the heart: normal.", "N", ""),
        ("Rhythm: Sinus rhythm.,III degree AV-block.", "", ""),
        ("Rhythm: Atrial fibrillation.,Incomplete left bundle branch block.", "AF", "LBBB"),
    ],
)
def test_each_sets_statements_give_the_nine_diagnoses(statements, present, doubtful):
    assert diagnoses_of(statements.split(",")) == (set(present.split()), set(doubtful.split()))


def test_sets_are_gathered_from_below_and_keep_their_own_test_lists(tmp_path):
    for name, line in {
        "a/g1/1": "# Dx: 164884008,PAC",
        "a/g2/2": "#Dx: AF",
        "b/1": "# SCP: NORM",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / f"{name}.hea").write_text(f"r 12 500 5000\n{line}\n")
    (tmp_path / "b" / "TEST").write_text("1\n")
    (tmp_path / "b" / "loop").symlink_to(tmp_path)
    assert [x.present for x in diagnosed_records(tmp_path, "train")] == [{"PAC", "PVC"}, {"AF"}]
    assert [x.path for x in diagnosed_records(tmp_path, "test")] == [tmp_path / "b" / "1.hea"]
    (tmp_path / "b" / "TEST").write_text("2\n")
    with pytest.raises(EdgeError, match="'2', which is no record there"):
        diagnosed_records(tmp_path, "train")


def test_the_first_release_of_cpsc_2018_numbers_its_diagnoses(tmp_path):
    for name in ("TrainingSet1/A0001.mat", "TrainingSet3/A6877.mat"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).touch()
    listing, title = (
        tmp_path / "TrainingSet3" / "REFERENCE.csv",
        "Recording,First_label,Second_label\r\n",
    )
    listing.write_text(f"{title}A0001,5,\r\nA6877,2,9\r\n")
    records = diagnosed_records(tmp_path, "train")
    assert [(x.path.name, x.present, x.rate) for x in records] == [
        ("A0001.mat", {"RBBB"}, 500),
        ("A6877.mat", {"AF", "STE"}, 500),
    ]
    for row, words in (("A0002,1", "'A0002', which is missing"), ("A0001,10", "Line 2")):
        listing.write_text(title + row)
        with pytest.raises(EdgeError, match=words):
            diagnosed_records(tmp_path, "train")


def test_a_graded_record_is_no_diagnosed_one(tmp_path):
    for name, line in (
        ("a", "Dx: AF"),
        ("b", "Quality: unacceptable"),
        ("c", "Quality: acceptable"),
    ):
        (tmp_path / f"{name}.hea").write_text(f"{name} 0\n# {line}\n")
    assert [record.path.stem for record in diagnosed_records(tmp_path, "all")] == ["a"]
    assert graded_records(tmp_path, "train", "unacceptable") == [tmp_path / "b.hea"]
