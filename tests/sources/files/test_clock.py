"""The time at which a file says that it began."""

from datetime import datetime

import pytest

from edge.sources.files.opening import open_recording
from tests.commands import invoke
from tests.signals import ecg, write_wfdb

NOON = datetime(2024, 2, 29, 12, 30, 5)
NO_DATE = NOON.replace(year=1, month=1, day=1)


def clock_of(path):
    with open_recording(str(path)) as source:
        return source.clock


@pytest.mark.parametrize(
    ("words", "clock"),
    [
        ("12:30:05.25 29/02/2024", NOON),
        ("12:30:05,25 29.02.2024 # by hand", NOON),
        ("12:30:05", NO_DATE),
        ("12:30:05 29/02/24", NO_DATE),
        ("1:30:05 PM 02/03/2024", None),
        ("12:30:05 30/02/2024", NO_DATE),
        ("12:30:05 31/12/9999", NO_DATE),
        ("0:0:0 29/02/2024", None),
        ("25:00:00", None),
        ("inf:nan:1e999", None),
        ("", None),
    ],
)
def test_a_wfdb_header(tmp_path, words, clock):
    header = write_wfdb(tmp_path, "r", 250, {"II": ecg(3)})
    header.write_text(header.read_text().replace("\n", f" {words}\n", 1))
    assert clock_of(header) == clock


def test_an_edf_header(tmp_path):
    invoke("classify", write_wfdb(tmp_path, "r", 250, {"II": ecg(3)}), "--record", tmp_path / "d")
    (part,) = (tmp_path / "d").glob("*.edf")
    content, path = bytearray(part.read_bytes()), tmp_path / "other.edf"
    content[88:168] = b" " * 80  # so that it is no recording of ours
    for fields, clock in ((b"29.02.2412.30.05", NOON), (b"01.01.8512.30.05", NO_DATE)):
        content[168:184] = fields
        path.write_bytes(content)
        assert clock_of(path) == clock
