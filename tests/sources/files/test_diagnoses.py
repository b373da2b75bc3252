from collections import Counter

import pytest

from edge.errors import EdgeError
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
