"""Rotation, the quota, and reading a recording that lies in several parts."""

import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.broker import wait_until
from edge.errors import EdgeError
from edge.sources.files.folders import recordings_in
from tests.commands import events, invoke
from tests.outputs.record.streams import annotations, ramp, recording, restored, signal_files
from tests.signals import ecg, write_wfdb
from tests.sources.files.reading import read

THREE_SECONDS = 3 / 3600


@pytest.fixture
def parts(tmp_path):
    with recording(tmp_path, hours=THREE_SECONDS) as session:
        session.play(8)
    return signal_files(tmp_path)


def test_a_folder_gives_each_recording_once(tmp_path, parts):
    with recording(tmp_path) as session:
        session.play(2)
    (single,) = set(signal_files(tmp_path)) - set(parts)
    whole = str(parts[0])[: -len("_0001.edf")]
    assert sorted(recordings_in(str(tmp_path))) == sorted([whole, str(single)])
    assert_array_equal(read(whole).samples, ramp(0, 2000))
    assert read(whole).notices == []
    with pytest.raises(EdgeError, match="is a folder"):
        read(tmp_path)


def test_a_part_alone_says_what_it_is(parts):
    result = read(parts[1])
    assert_array_equal(result.samples, ramp(750, 1500))
    assert "begins 3 s into" in result.told
    assert f"one of 3 parts. For all, give {str(parts[1])[:-9]}" in result.told


def test_a_part_that_is_gone_is_a_gap(tmp_path, parts):
    parts[1].unlink()
    result = read(tmp_path)
    assert_array_equal(result.samples, np.r_[ramp(0, 750), [np.nan] * 750, ramp(1500, 2000)])
    assert "no samples for 3.00 s" in result.told


def test_a_part_that_is_cut_off_moves_no_later_sample(tmp_path, parts):
    parts[0].write_bytes(parts[0].read_bytes()[:-5])
    result = read(tmp_path)
    assert_array_equal(result.samples, np.r_[ramp(0, 500), [np.nan] * 250, ramp(750, 2000)])
    assert "cut off" in result.told


def test_what_the_header_does_not_count_is_not_read(parts):
    parts[0].write_bytes(parts[0].read_bytes() + bytes(5000))
    assert_array_equal(read(parts[0]).samples, ramp(0, 750))


def test_a_later_format_and_an_events_file_are_refused(parts):
    parts[0].write_bytes(parts[0].read_bytes().replace(b"format=1", b"format=3"))
    with pytest.raises(EdgeError, match="Upgrade"):
        read(parts[0])
    with pytest.raises(EdgeError, match="list of events"):
        read(parts[0].with_suffix(".jsonl"))


def test_a_name_that_is_taken_is_passed_over(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "urandom", bytes)
    with recording(tmp_path) as session:
        session.play(2)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with recording(tmp_path) as session:
        session.play(3)
    assert {path: path.read_bytes() for path in before} == before
    assert [len(read(path).samples) for path in signal_files(tmp_path)] == [500, 750]


def test_a_quota_deletes_only_the_oldest_of_our_own(tmp_path, parts):
    foreign = [tmp_path / name for name in ("night.edf", "night_0001.edf", f"{parts[0].name}.bak")]
    for path in foreign:
        path.write_bytes(bytes(50_000))
    for path in tmp_path.iterdir():
        os.utime(str(path), (0, 0) if path in foreign else (2**32, 2**32))  # the clock was reset
    sizes = []
    with recording(tmp_path, quota=100_000) as session:
        for _ in range(40):
            session.play(5)
            wait_until(lambda: not session.recorder._backlog._bytes)
            sizes.append(sum(path.stat().st_size for path in {*tmp_path.iterdir()} - {*foreign}))
    assert 75_000 < sizes[-1] <= max(sizes) <= 100_000
    assert all(path.exists() for path in foreign)
    assert not any(path.exists() for path in parts)
    kept = restored(tmp_path / session.notices[0][1].split("/")[-1])[0]
    assert_array_equal(kept, ramp(session.count - len(kept), session.count))
    assert "quota" in {code for code, *_ in session.notices}


def test_a_quota_spares_the_open_part_of_another_monitor(tmp_path):
    with recording(tmp_path) as other:
        other.play(20)
        wait_until(lambda: not other.recorder._backlog._bytes)
        (path,) = signal_files(tmp_path)
        with recording(tmp_path, quota=100_000) as greedy:
            greedy.play(200)
        other.play(5)
    assert "quota" in {code for code, *_ in greedy.notices}
    assert_array_equal(restored(path)[0], ramp(0, 25 * 250))


def test_demo_records_and_classify_repeats_it(tmp_path):
    def results(result):
        assert result.exit_code == 0, result.output
        lines = [
            each for each in events(result.stdout) if each["type"] not in ("start", "status", "gap")
        ]
        return [{**each, "source": ""} for each in lines]

    options = ("--json", "--record", tmp_path / "new" / "folder", "--record-hours", 0.002)
    live = results(invoke("demo", "--speed", 500, "--seconds", 20.5, *options))
    assert len(live) >= 21
    assert results(invoke("classify", tmp_path, "--timeline", "--json")) == live


@pytest.mark.parametrize("rate", [250, 360])
def test_a_files_alarms_and_decisions_lie_in_the_part_of_their_signal(tmp_path, rate):
    signal = np.r_[ecg(12, rate), np.full(11 * rate, np.nan), ecg(37, rate)]
    header, folder = write_wfdb(tmp_path, "a", rate, {"II": signal}), tmp_path / "parts"
    options = ("--timeline", "--json", "--record", folder, "--record-hours", 10 / 3600)
    alarms = events(invoke("classify", header, *options).stdout, "alarm")
    assert len(alarms) >= 2
    noted = []
    for start, path in zip(range(0, 70, 10), signal_files(folder)):
        lines = events(path.with_suffix(".jsonl").read_text())
        times = [each["t"] for each in lines if each["type"] in ("alarm", "decision")]
        assert all(start < t <= start + 10 for t in times)
        onsets = [t for t, _, text in annotations(path) if text.startswith("alarm ")]
        assert all(0 <= t <= 10 for t in onsets)
        noted += [start + t for t in onsets]
    assert noted == [each["t"] for each in alarms]


@pytest.mark.parametrize(
    "options, words",
    [
        (["--record", "/dev/null"], "it is a file"),
        (["--record", "/dev/null/x"], "Not a directory"),
        (["--record", ""], "needs a folder"),
        (["--record-hours", "1"], "need --record"),
        (["--record", "x", "--record-quota", "500"], "500M"),
        (["--record", "x", "--record-quota", "0.1M"], "1M or more"),
        (["--record", "x", "--record-hours", "nan"], "nan"),
    ],
)
def test_a_bad_option_fails_before_any_port_is_opened(options, words):
    result = invoke("monitor", "/dev/no-such-port", *options)
    assert result.exit_code != 0
    assert words in result.output + str(result.exception)
