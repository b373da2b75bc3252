import pytest

from edge.errors import EdgeError
from edge.sources.files.labelled import labelled_records


def listing(folder, split):
    return [(record.path.name, record.label) for record in labelled_records(folder, split)]


@pytest.mark.parametrize(
    "text",
    [
        "a,N\nb,A\nc,~\n",
        "My study,\n,\na,N\nb,A\nc,~\n",
        'Record;Label\r\n"a";Normal\r\n\r\nb;AF\r\nc;noisy;\r\n',
        "sep=,\nMy study\n\nage,Label,File\n50,N,a\n,A,b\n70,~,c\n",
    ],
)
def test_the_splits(tmp_path, text):
    (tmp_path / "REFERENCE.csv").write_bytes(text.encode("utf-8-sig"))
    (tmp_path / "TEST").write_text("b\n")
    assert listing(tmp_path, "test") == [("b", "af")]
    assert listing(tmp_path, "train") == [("a", "normal"), ("c", "noisy")]
    assert len(listing(tmp_path, "all")) == 3


def test_other_sets_keep_their_own_class_names(tmp_path):
    (tmp_path / "REFERENCE.csv").write_text("a,N\nb,AF\nc,PVC\n")
    assert [label for _, label in listing(tmp_path, "train")] == ["N", "AF", "PVC"]


@pytest.mark.parametrize(
    ("reference", "test", "cause"),
    [("a,N\nb\n", "", "Line 2"), ("a,N\na,A\n", "", "repeats"), ("a,N\n", "A\n", "names 'A'")],
)
def test_a_slip_is_refused(tmp_path, reference, test, cause):
    (tmp_path / "REFERENCE.csv").write_text(reference)
    (tmp_path / "TEST").write_text(test)
    with pytest.raises(EdgeError, match=cause):
        labelled_records(tmp_path, "train")
