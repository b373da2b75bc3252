import numpy as np
import pytest

from edge.errors import EdgeError
from edge.events import Samples, Status
from edge.sources.files.opening import open_recording, read_whole


@pytest.fixture
def path(tmp_path):
    return tmp_path / "ecg.txt"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(path, encoding, end):
    path.write_bytes(end.join(["\u00b5V", "1", "", " -2.5 ", '"3e1"', "NaN"]).encode(encoding))
    np.testing.assert_array_equal(read_whole(path, 250)[0], [1, -2.5, 30, np.nan])


def test_lead_off_keeps_its_reason_and_garbage_is_counted(path):
    path.write_text("1\nnan\n!\n2\noops\n3\n")
    events = list(open_recording(str(path), 100).events())
    pieces = [(event.t, len(event.values), event.missing) for event in events[:-1]]
    assert pieces == [(0, 2, "gap"), (0.02, 3, "lead-off")]
    assert "1, the first being line 5" in events[-1].message


def test_an_endless_line_is_refused(path):
    path.write_text("1" * 70_000)
    with pytest.raises(EdgeError, match="64 KiB"):
        read_whole(path, 250)


@pytest.mark.parametrize("seed", range(30))
def test_random_bytes_are_read_or_refused(path, seed):
    random = np.random.RandomState(seed)
    alphabet = list(b"0123456789\n\n\n\n\r.-e!\xff\x00" if seed % 2 else range(256))
    path.write_bytes(bytes(random.choice(alphabet, 600).tolist()))
    try:
        events = list(open_recording(str(path), 250).events())
    except EdgeError as error:
        assert "ecg.txt" in str(error)
    else:
        assert {type(event) for event in events} <= {Samples, Status}
