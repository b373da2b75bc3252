"""Power cuts, kills, and disks that are full, slow or gone."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.broker import wait_until
from benchmarks.kills import kill_once
from edge.errors import EdgeError
from edge.events import GAP, Decision
from edge.outputs.record import backlog
from edge.outputs.record.parts import Part
from tests.commands import assert_refused, events, invoke
from tests.outputs.record.streams import (
    by_pyedflib,
    ramp,
    recording,
    restored,
    signal_files,
)
from tests.signals import write_column

SECTOR = 512


class PowerCuts:
    """Before and after every sync, notes what a power cut would leave in `folder`.

    A disk may keep any of the writes that were not synced, so each moment has three outcomes: none
    is kept; only names and each file's first sector, which counts the records; all are kept.
    """

    def __init__(self, folder, monkeypatch):
        self.shown = 0  # samples that the recorder has let through
        self.outcomes = {}  # the files, and the most that had been shown
        self._folder, self._names, self._contents = folder, {}, {}
        monkeypatch.setattr(os, "fdatasync", self._sync)
        monkeypatch.setattr(os, "fsync", self._sync)

    def _sync(self, file):
        self._cut()
        path = Path(f"/proc/self/fd/{file}")
        if path.is_dir():
            self._names = self._listing()
        else:
            self._contents[path.stat().st_ino] = path.read_bytes()
        self._cut()

    def _listing(self):
        return {path.name: path.stat().st_ino for path in signal_files(self._folder)}

    def _cut(self):
        synced = {name: self._contents.get(node, b"") for name, node in self._listing().items()}
        written = {name: (self._folder / name).read_bytes() for name in synced}
        for files in (
            {name: synced[name] for name in self._names},
            {name: written[name][:SECTOR] + synced[name][SECTOR:] for name in synced},
            written,
        ):
            self.outcomes[tuple(sorted(files.items()))] = self.shown


def losses_in_power_cuts(tmp_path, monkeypatch):
    """In seconds, for a replay that comes in bursts of up to 5 s with no time between them."""
    folder, random = tmp_path / "live", np.random.RandomState(0)
    folder.mkdir()
    cuts = PowerCuts(folder, monkeypatch)
    with recording(folder, 100, hours=12 / 3600) as session:
        while session.count < 6000:
            session.give(ramp(session.count, session.count + random.choice([30, 70, 110, 500])))
            cuts.shown = session.count
    for number, (files, shown) in enumerate(cuts.outcomes.items()):
        after = tmp_path / str(number)
        after.mkdir()
        for name, content in files:
            (after / name).write_bytes(content)
        kept = by_pyedflib(after)
        assert_array_equal(kept, ramp(0, len(kept)))
        if files:
            assert_array_equal(restored(after)[0], kept)
        yield (shown - len(kept)) / 100


def test_a_power_cut_at_any_moment_takes_two_seconds_at_most(tmp_path, monkeypatch, clock):
    losses = list(losses_in_power_cuts(tmp_path, monkeypatch))
    assert len(losses) > 8
    assert 0 < max(losses) <= 2


def test_the_simulated_cut_catches_a_count_that_is_ahead_of_the_data(tmp_path, monkeypatch, clock):
    def append_unsynced(file, content, size):
        os.pwrite(file, content, size)
        if not size:
            os.fdatasync(file)

    monkeypatch.setattr("edge.outputs.record.parts._append", append_unsynced)
    with pytest.raises(OSError, match=r"\.edf"):
        list(losses_in_power_cuts(tmp_path, monkeypatch))


@pytest.mark.desktop
@pytest.mark.parametrize("speed, after", [(1000, 0.0), (40, 0.1)])
def test_a_killed_monitor_leaves_what_it_showed(tmp_path, speed, after):
    assert kill_once(tmp_path, speed, after, forked=False).lost <= 2


def as_a_board(session, clock, seconds):
    for _ in range(seconds):
        clock.now += 1
        session.play(1)
        session.emit(Decision(session.count / session.rate, None, None, 0, reason=GAP))


def test_a_board_never_waits_for_the_disk_even_after_a_hiccup(
    tmp_path, clock, stalled, monkeypatch
):
    waits, wait_for = [], backlog.Backlog.wait_for
    monkeypatch.setattr(
        backlog.Backlog, "wait_for", lambda *given: waits.append(given[-1]) or wait_for(*given)
    )
    with recording(tmp_path) as session:
        as_a_board(session, clock, 100)
        clock.now += 8
        session.play(8)
        assert stalled.reached.wait(60)
        assert (signal_files(tmp_path), max(waits)) == ([], 0)
        stalled.go.set()
    assert_array_equal(restored(tmp_path)[0], ramp(0, 108 * 250))


def test_a_replay_stops_waiting_for_a_slow_disk_and_says_so(tmp_path, clock, stalled, monkeypatch):
    monkeypatch.setattr(backlog, "SLOW", 0.05)
    with recording(tmp_path) as session:
        session.play(1)
        assert stalled.reached.wait(60)
        session.play(3000)
        assert session.notices.warnings == ["disk-slow"]
        stalled.go.set()
    assert_array_equal(restored(tmp_path)[0], ramp(0, 3001 * 250))


def test_a_replay_that_outruns_the_disk_waits_for_memory(tmp_path, clock, monkeypatch):
    monkeypatch.setattr(backlog, "SLOW", 0.0)
    monkeypatch.setattr(backlog, "_MOST_BYTES", 10_000)
    with recording(tmp_path) as session:
        session.give(ramp(0, 100 * 250))
    assert_array_equal(restored(tmp_path)[0], ramp(0, 100 * 250))


def test_when_memory_is_full_a_board_loses_signal_but_no_time(
    tmp_path, clock, stalled, monkeypatch
):
    monkeypatch.setattr(backlog, "_MOST_BYTES", 20_000)
    with pytest.raises(EdgeError) as loss, recording(tmp_path) as session:
        as_a_board(session, clock, 30)
        assert session.notices.warnings == ["record-lost"]
        stalled.go.set()
        wait_until(lambda: not session.recorder._backlog._bytes)
        as_a_board(session, clock, 3)
    values = restored(tmp_path)[0]
    assert_array_equal(values, np.where(np.isnan(values), np.nan, ramp(0, 33 * 250)))
    assert 20 < np.isnan(values).sum() / 250 < 30
    assert f"{np.isnan(values).sum() / 250:g} s of signal could not" in str(loss.value)
    assert not np.isnan(values[-750:]).any()


def test_a_disk_that_never_answers_does_not_keep_the_run_from_ending(
    tmp_path, clock, stalled, monkeypatch
):
    monkeypatch.setattr(backlog, "_GIVING_UP", 0.01)
    with pytest.raises(EdgeError, match=" 5 s of signal"), recording(tmp_path) as session:
        as_a_board(session, clock, 5)
    stalled.go.set()
    assert session.recorder._backlog.worker.close(60)


class SmallDisk:
    """Takes `room` more bytes, and as a real one writes a part of what does not fit."""

    def __init__(self, monkeypatch, room):
        self.room, self._write = room, os.pwrite
        monkeypatch.setattr(os, "pwrite", self._pwrite)

    def _pwrite(self, file, content, place):
        growth = max(place + len(content) - os.fstat(file).st_size, 0)
        if growth and not self.room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        taken = min(growth, self.room)
        self.room -= taken
        return self._write(file, content[: len(content) - growth + taken], place)


@pytest.mark.parametrize("room", [0, 2300, 9000])
def test_a_full_disk_gives_every_decision_and_then_a_failure(tmp_path, monkeypatch, room):
    path = write_column(tmp_path / "ramp.txt", ramp(0, 7500))
    SmallDisk(monkeypatch, room)
    result = invoke("classify", path, "--rate", 250, "--timeline", "--record", tmp_path)
    assert "   0:30  " in result.output and "the disk is full" in result.output
    kept = by_pyedflib(tmp_path)
    assert_array_equal(kept, ramp(0, len(kept)))
    assert_refused(result, f" {30 - len(kept) // 250} s of signal could not be saved")
    assert all(events(path.read_text()) for path in tmp_path.glob("*.jsonl"))
    assert not [path for path in tmp_path.iterdir() if path.name.startswith(".")]


@pytest.mark.parametrize("room", [0, 2300, 9000])
def test_a_full_disk_that_is_cleared_has_lost_nothing(tmp_path, monkeypatch, clock, room):
    disk = SmallDisk(monkeypatch, room)
    with recording(tmp_path) as session:
        as_a_board(session, clock, 30)
        wait_until(lambda: session.notices.warnings)
        disk.room = 10**9
        wait_until(lambda: "saving again" in session.notices[-1][1])
    (path,) = signal_files(tmp_path)
    assert_array_equal(restored(path)[0], ramp(0, 7500))
    decisions = events(path.with_suffix(".jsonl").read_text(), "decision")
    assert [each["t"] for each in decisions] == list(range(1, 31))


@pytest.mark.parametrize("failing", range(12))
def test_one_failed_sync_anywhere_loses_and_repeats_nothing(tmp_path, monkeypatch, clock, failing):
    calls = iter(range(10**6))

    def sync(file):
        if next(calls) == failing:
            raise OSError(errno.EIO if failing % 2 else errno.ENOSPC, "Trouble")

    monkeypatch.setattr(os, "fdatasync", sync)
    monkeypatch.setattr(os, "fsync", sync)
    with recording(tmp_path) as session:
        for _ in range(8):
            as_a_board(session, clock, 1)
            wait_until(lambda: not session.recorder._backlog._bytes)
    assert len(session.notices.warnings) == 1
    assert_array_equal(restored(tmp_path)[0], ramp(0, 2000))
    assert len(by_pyedflib(tmp_path)) >= 2000
    lines = "".join(path.read_text() for path in sorted(tmp_path.glob("*.jsonl")))
    assert [each["t"] for each in events(lines, "decision")] == list(range(1, 9))


def test_a_folder_that_is_moved_away_is_made_again(tmp_path):
    with recording(tmp_path / "live") as session:
        session.play(2)
        wait_until(lambda: not session.recorder._backlog._bytes)
        (tmp_path / "live").rename(tmp_path / "moved")
        session.play(3)
        wait_until(lambda: session.notices.warnings == ["disk-error"])
    assert_array_equal(
        np.r_[by_pyedflib(tmp_path / "moved"), by_pyedflib(tmp_path / "live")], ramp(0, 1250)
    )


def test_a_fault_of_the_recorder_itself_is_told_and_stops_only_it(tmp_path, monkeypatch, clock):
    monkeypatch.setattr(Part, "append_records", lambda *_: 1 / 0)
    path = write_column(tmp_path / "ramp.txt", ramp(0, 5000))
    result = invoke("classify", path, "--rate", 250, "--timeline", "--record", tmp_path)
    assert "   0:20  " in result.output
    assert_refused(result, "could not be saved")


def test_an_open_part_that_someone_deletes_is_counted_as_lost(tmp_path):
    with pytest.raises(EdgeError, match=" 2 s of signal"), recording(tmp_path) as session:
        session.play(2)
        wait_until(lambda: not session.recorder._backlog._bytes)
        signal_files(tmp_path)[0].unlink()
        session.play(3)
    assert_array_equal(by_pyedflib(tmp_path), ramp(500, 1250))
