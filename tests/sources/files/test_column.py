import numpy as np
import pytest

from edge.errors import EdgeError
from edge.sources.files.opening import open_recording, read_whole
from tests.sources.files.reading import COUNTS, MILLIVOLTS, read, table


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


def test_a_log_of_the_text_board_with_noise_on_the_line(saved):
    lines = [f"ECG: {count:.0f}\r\n" for count in COUNTS]
    lines[100:100] = ["5,2\r\n", "1_0\r\n", "5 1\r\n", "\x0c\x85?\r\n"]
    result = read(saved(["!\r\n"] * 2500 + lines), rate=250)
    np.testing.assert_array_equal(result.samples, np.r_[[np.nan] * 2500, COUNTS])
    assert "4, the first being line 2601" in result.told


@pytest.mark.parametrize("flat", [0, 2500])
def test_decimal_commas(saved, flat):
    values = np.r_[np.zeros(flat), MILLIVOLTS]
    text = table("", [f"{value:g}".replace(".", ",") for value in values])
    np.testing.assert_array_equal(read(saved(text), rate=250).samples, values)


def test_a_comma_that_could_be_either_is_left_to_the_user(saved):
    path = saved(table("", COUNTS.astype(int), COUNTS[::-1].astype(int)))
    with pytest.raises(EdgeError, match="--decimal comma"):
        read(path, rate=250)
    np.testing.assert_allclose(
        read(path, rate=250, decimal=",").samples, COUNTS + COUNTS[::-1] / 1e3
    )
    np.testing.assert_array_equal(read(path, rate=250, decimal=".", lead="1").samples, COUNTS)
    np.testing.assert_array_equal(read(path, rate=250, lead="2").samples, COUNTS[::-1])


def test_the_zeros_that_a_power_cut_leaves(saved):
    result = read(saved(table("", COUNTS) + "5" + "\0" * 200_000), rate=250)
    np.testing.assert_array_equal(result.samples, COUNTS)
    assert "cut off" in result.told
