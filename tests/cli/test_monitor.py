import os
import signal
from contextlib import closing

import numpy as np
import pytest
from click.testing import CliRunner

from edge.cli.commands.monitor import monitor
from edge.sources.boards.text import encode_text
from edge.sources.files.opening import read_whole
from edge.sources.port import listing
from edge.sources.port.link import Link
from edge.sources.simulator.player import Player, counts_from_millivolts
from tests.commands import assert_fails_with, events, monitoring, outcome, run
from tests.signals import ecg


def without_source(text, kind):
    return [{**event, "source": None} for event in events(text, kind)]


def assert_port_equals_file(millivolts, rate, tmp_path):
    """Returns the summary."""
    text, seconds = encode_text(counts_from_millivolts(millivolts)), len(millivolts) // rate
    options = ["--rate", rate, "--backend", "native", "--json"]
    with monitoring("--seconds", seconds, *options) as (board, process):
        board.send(b"37\r\n" + text)
        live = outcome(process)
    assert (live.returncode, live.stderr) == (0, "")
    (tmp_path / "log.txt").write_bytes(text)
    filed = run("classify", tmp_path / "log.txt", "--timeline", *options)
    assert len(events(live.stdout, "decision")) == seconds
    assert without_source(live.stdout, "decision") == without_source(filed.stdout, "decision")
    return events(live.stdout)[-1]


@pytest.mark.desktop
@pytest.mark.parametrize(("truth", "label"), [("N", "normal"), ("A", "af")])
@pytest.mark.slow
def test_real_test_records_through_a_port(public_data, tmp_path, truth, label):
    folder = public_data("cinc2017")
    labels = dict(line.split(",") for line in (folder / "REFERENCE.csv").read_text().split())
    names = [name for name in (folder / "TEST").read_text().split() if labels[name] == truth][:5]
    # The model errs on some records. Here the port is on trial, so it gets one that is read right.
    summaries = events(run("classify", "--json", *names, cwd=folder).stdout)
    right = [summary["source"] for summary in summaries if summary["label"] == label]
    assert right
    samples, rate = read_whole(folder / right[0])
    assert assert_port_equals_file(samples, round(rate), tmp_path)["label"] == label


@pytest.mark.desktop
@pytest.mark.slow
def test_real_af_from_another_device_through_a_port(public_data, tmp_path):
    samples, _ = read_whole(public_data("mitdb") / "201")  # it begins with six minutes of AF
    assert assert_port_equals_file(samples[: 120 * 360], 360, tmp_path)["label"] == "af"


def test_lead_off_through_a_port(tmp_path):
    millivolts = ecg(10)
    millivolts[760:1200] = np.nan
    assert assert_port_equals_file(millivolts, 250, tmp_path)["shares"]["null"] == 0.2


def test_garbage_is_counted_and_skipped():
    lines = encode_text(counts_from_millivolts(ecg(3))).splitlines(keepends=True)
    with monitoring("--rate", 250, "--seconds", 3, "--json") as (board, process):
        board.send(b"".join([b"\n", *lines[:300], b"\xfe\xff\n", b"5?2\n", *lines[300:]]))
        result = outcome(process)
    assert events(result.stdout, "status")[-1]["message"].endswith(": 2.")
    assert [bool(each["label"]) for each in events(result.stdout, "decision")] == [True] * 3


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_measured_rate_and_a_clean_stop(number):
    with monitoring("--json") as (board, process):
        board.play(counts_from_millivolts(ecg(100)), 250)
        (start,) = events(process.stdout.readline())
        process.send_signal(number)
        rest = process.stdout.read()
        assert (process.wait(), process.stderr.read()) == (0, "")
    assert start["rate"] == pytest.approx(250, rel=0.1)
    assert start["utc"].endswith("+00:00")
    assert events(rest)[-1]["type"] == "summary"


def test_an_unplugged_board_still_gets_its_summary():
    with monitoring("--rate", 250) as (board, process):
        board.play(counts_from_millivolts(ecg(100)), 1000)
        assert "rhythm on native" in process.stdout.readline()
        assert "0:01" in process.stdout.readline()
        board.close()
        assert "by the second" in process.stdout.read()
        assert process.wait() == 1
        assert "disconnected" in process.stderr.read()


def test_a_missing_port(tmp_path):
    assert_fails_with(run("monitor", tmp_path / "ttyACM9"), "no port")


def test_a_file_is_no_port(tmp_path):
    (tmp_path / "a.txt").write_text("1\n")
    assert_fails_with(run("monitor", tmp_path / "a.txt"), "not a serial port", "classify")


def test_a_busy_port():
    with Player() as board, closing(Link(board.port, 9600)):
        assert_fails_with(run("monitor", board.port), "busy")


@pytest.mark.desktop
@pytest.mark.slow
def test_a_silent_port_and_a_wrong_baud_rate():
    with monitoring() as (_, silent), monitoring() as (board, noisy):  # side by side: both wait
        board.send(np.random.RandomState(0).bytes(3000))
        assert_fails_with(outcome(noisy), "9600 baud", "--baud")
        assert_fails_with(outcome(silent), "silent")


def test_an_unknown_board_is_wrong_usage():
    result = CliRunner().invoke(monitor, ["port", "--board", "olimx"])
    assert result.exit_code == 2
    assert "'olimex'" in result.output


def test_with_no_port_the_only_likely_one_is_taken(monkeypatch, tmp_path):
    port = listing.Port(str(tmp_path / "ttyUSB7"), "1a86:7523", "CH340", likely=True)
    monkeypatch.setattr(listing, "list_ports", lambda: [port])
    assert f"no port {port.name}" in str(CliRunner().invoke(monitor, []).exception)


def test_the_demo_goes_from_sinus_rhythm_to_af_without_torch_or_scipy():
    result = run("demo", "--speed", 200, "--json", env={**os.environ, "PYTHONVERBOSE": "1"})
    labels = [decision["label"] for decision in events(result.stdout, "decision")]
    assert (result.returncode, len(labels)) == (0, 120)
    assert set(labels[8:50]) == {"normal"}
    assert set(labels[85:]) == {"af"}
    assert "import 'numpy'" in result.stderr
    assert "import 'torch'" not in result.stderr
    assert "import 'scipy'" not in result.stderr
