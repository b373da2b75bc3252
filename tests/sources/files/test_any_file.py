import tracemalloc
from contextlib import suppress

import numpy as np
import pytest

from edge.errors import EdgeError
from edge.sources.files.folders import recordings_in
from edge.sources.files.opening import open_recording
from tests.signals import write_wfdb
from tests.sources.files.fuzz import EXAMPLES, check
from tests.sources.files.reading import COUNTS, edf, npy, read, table, times


@pytest.mark.parametrize("name", EXAMPLES)
def test_damaged_and_random_bytes_are_read_or_refused(tmp_path, name):
    random = np.random.RandomState(len(name))
    for trial in range(40):
        data = np.frombuffer(EXAMPLES[name], np.uint8).copy()
        places = random.randint(0, len(data), [1, 3, 20, 4 * len(data)][trial % 4])
        alphabet = list(b'0123456789\n\r.,;:-e!" \xff\0') if trial % 8 < 4 else range(256)
        data[places] = random.choice(alphabet, len(places))
        check(tmp_path, name, data.tobytes())


@pytest.mark.parametrize(
    "name", ["logger.csv", "watch.csv", "signals.txt", "plain.edf", "array.npy"]
)
def test_a_file_cut_anywhere_gives_its_beginning(saved, name):
    data = EXAMPLES[name]
    whole, lengths = read(saved(data)).samples, set()
    for end in np.random.RandomState(0).randint(0, len(data), 30):
        with suppress(EdgeError):
            part = read(saved(data[:end])).samples[:-1]  # text may end within a number
            np.testing.assert_array_equal(part, whole[: len(part)])
            lengths.add(len(part))
    assert len(lengths) > 5


@pytest.mark.parametrize("kind", ["csv", "edf", "npy"])
def test_memory_does_not_grow_with_the_file(saved, monkeypatch, kind):
    monkeypatch.setattr("edge.sources.files.text.reader.ROWS_TO_TIME", 2000)
    monkeypatch.setattr("edge.sources.files.text.source._BLOCKS_AT_ONCE", 1)
    peaks = []
    for repeats in (5, 25) if kind == "csv" else (200, 1000):
        counts = np.tile(COUNTS, repeats)
        if kind == "csv":
            path = saved(table("t,ecg", times(250, count=len(counts)), counts))
        else:
            path = saved(edf(counts) if kind == "edf" else npy(counts.astype("i2")))
        with open_recording(str(path), 250) as source:
            tracemalloc.start()
            total = sum(len(event.values) for event in source.events())
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        assert total == len(counts)
        assert source.share_read() == 1
    assert peaks[1] < 1.3 * peaks[0]


def wide(channels):
    return table("", *[COUNTS[:4]] * channels)


def many_signals(count):
    header = edf(COUNTS)[:252] + str(count).ljust(4).encode()
    return header + b"ECG".ljust(16) * count + b" " * 240 * count


BEYOND_A_LIMIT = {
    "slow.csv": (table("t (s),ecg", times(79), COUNTS), "80 to 20,000 Hz"),
    "fast.csv": (table("ns,ecg", range(0, 10**9, 49_000), COUNTS), "80 to 20,000 Hz"),
    "slow.edf": (edf(COUNTS, 50), "80 to 20,000 Hz"),
    "fast.hea": ("a 1 20001\na.dat 16\n", "80 to 20,000 Hz"),
    "wide.csv": (wide(513), "513 channels, and the limit is 512"),
    "row.csv": (wide(3000), "3,000 channels"),
    "wide.edf": (many_signals(513), "513 channels"),
    "wide.npy": (npy(np.zeros((600, 513), "i1")), "513 channels"),
    "wide.hea": ("a 513 250\n", "513 channels"),
    "long.csv": ("1\n" + "1" * 65_537 + "\n1\n", "64 KiB"),
    "long.hea": ("#" * 65_537, "64 KiB"),
    "sheet.xlsx": (b"PK\x03\x04", "save the sheet as CSV"),
    "lone.mat": (b"\x1e\0\0\0", "lone.hea"),
}


@pytest.mark.parametrize("name", BEYOND_A_LIMIT)
def test_each_limit_refuses_on_opening(saved, name):
    content, words = BEYOND_A_LIMIT[name]
    with pytest.raises(EdgeError, match=words):
        open_recording(str(saved(content, name)), 250)


def test_the_limits_themselves_are_allowed(saved):
    assert len(read(saved(wide(512)), rate=20_000).samples) == 4
    assert len(read(saved("#" * 65_536 + "\n" + table("", COUNTS)), rate=100).samples) == 3000


def test_a_folder_gives_each_recording_once(tmp_path):
    (tmp_path / "night").mkdir()
    with pytest.raises(EdgeError, match="holds no recording"):
        recordings_in(str(tmp_path))
    for name in ("a", "part"):
        write_wfdb(tmp_path, name, 250, {"I": np.zeros(9)})
    (tmp_path / "whole.hea").write_text("whole/1 1 250 9\npart 9\n")
    for name in (
        "night/B.EDF",
        "REFERENCE.csv",
        "README.txt",
        "._a.csv",
        "a.atr",
        "reference_ecg.csv",
    ):
        (tmp_path / name).touch()
    found = [name[len(str(tmp_path)) + 1 :] for name in recordings_in(str(tmp_path))]
    assert found == ["a.hea", "reference_ecg.csv", "whole.hea", "night/B.EDF"]
