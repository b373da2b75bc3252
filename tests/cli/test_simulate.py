import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

from edge.cli.commands.simulate import simulate
from edge.errors import EdgeError
from edge.sources.files.opening import read_whole
from edge.sources.simulator import heart
from tests.commands import COMMAND, PIPES, events, run
from tests.signals import ecg, write_column


def invoke(*arguments):
    return CliRunner().invoke(simulate, list(map(str, arguments)))


@pytest.mark.parametrize(("name", "rate"), [("a.hea", None), ("a", None), ("a.txt", 360)])
def test_a_written_record_reads_back(tmp_path, name, rate):
    options = ["--rhythm", "sinus", "--rhythm", "af", "--seconds", 4, "--rate", 360, "--seed", 3]
    assert invoke(*options, "--out", tmp_path / name).exit_code == 0
    samples, read_rate = read_whole(tmp_path / name, rate)
    assert read_rate == 360
    assert samples == pytest.approx(heart.simulate([("sinus", 2), ("af", 2)], 360, 3), abs=6e-4)


def test_a_recording_in_counts_becomes_millivolts(tmp_path):
    counts = write_column(tmp_path / "counts.txt", np.round(512 + 300 * ecg(12)))
    invoke(counts, "--rate", 250, "--seconds", 11, "--out", tmp_path / "out.hea")
    samples, _ = read_whole(tmp_path / "out.hea")
    assert len(samples) == 11 * 250
    assert (np.median(samples), samples.max()) == pytest.approx((0, 1), abs=0.15)


def test_no_file_is_overwritten(tmp_path):
    (tmp_path / "a.dat").write_text("precious")
    assert "exists already" in str(invoke("--seconds", 1, "--out", tmp_path / "a.hea").exception)
    assert "Choose another --link" in str(invoke("--link", tmp_path / "a.dat").exception)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize(
    "arguments",
    [["--out", "a.edf"], ["--rate", 5], ["--seconds", 86400, "--rate", 20000], ["none"]],
)
def test_refusals(arguments):
    assert isinstance(invoke(*arguments).exception, EdgeError)


@pytest.mark.parametrize(
    "arguments", [["--out", "a", "--lose", 0.1], ["a", "--rhythm", "af"], ["--lead", "II"]]
)
def test_options_that_would_do_nothing_are_wrong_usage(arguments):
    assert invoke(*arguments).exit_code == 2


@pytest.mark.slow
def test_a_board_with_a_handshake_is_played_unplugged_and_resumed():
    options = ["--board", "cyton", "--seconds", "600", "--speed", "5", "--unplug", "15", "3"]
    with subprocess.Popen([*COMMAND, "simulate", *options], **PIPES) as board:
        try:
            port = board.stdout.readline().strip()
            result = run("monitor", port, "--board", "cyton", "--seconds", 35, "--json")
        finally:
            board.terminate()
        assert board.wait() == 0
    assert (result.returncode, result.stderr) == (0, "")
    assert "disconnected" in events(result.stdout, "gap")[0]["message"]
    labels = [decision["label"] for decision in events(result.stdout, "decision")]
    assert labels[10] == labels[-1] == "normal"
    assert None in labels
