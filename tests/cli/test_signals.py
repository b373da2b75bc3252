"""Ctrl-C and SIGTERM on the commands that read files."""

import fcntl
import os
import signal
import struct
import subprocess
import sys
import termios

import numpy as np
import pytest

from benchmarks.broker import wait_until
from edge.sources.boards.text import encode_text
from edge.sources.simulator.player import counts_from_millivolts
from tests.cli.test_failing_outputs import PIPE_SIZE, full_pipe
from tests.commands import COMMAND, PIPES, events, invoke
from tests.signals import ecg, write_column


def test_ctrl_c_gives_the_summary_of_what_a_stalled_pipe_has_given():
    command = [*COMMAND, "classify", "-", "--rate", "250", "--timeline", "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, **PIPES) as process:
        process.stdin.write(encode_text(counts_from_millivolts(ecg(30))).decode())
        process.stdin.flush()
        assert any(events(line)[0].get("t") == 30 for line in process.stdout)
        process.send_signal(signal.SIGINT)
        *_, status, summary = events(process.stdout.read())
        assert (status["code"], summary["seconds"], process.wait()) == ("stopped", 30, 1)


def test_sigterm_cuts_no_line_and_opens_no_further_file(tmp_path):
    path = tmp_path / "long.npy"
    np.save(str(path), np.tile(ecg(60), 600).astype(np.float32))
    command = [*COMMAND, "classify", str(path), str(path), "--rate", "250", "--beats", "--json"]
    with subprocess.Popen(command, **PIPES) as process:
        process.stdout.readline()  # the rest fills the pipe, so the signal meets a write
        process.terminate()
        (summary,) = events(process.stdout.read(), "summary")
        assert 0 < summary["seconds"] < 36_000 and process.wait() == 1


def test_one_sigterm_ends_a_run_whose_pipe_nobody_reads(tmp_path):
    record = write_column(tmp_path / "a.txt", ecg(10))
    program = "from edge.cli import live, main; live.STDOUT_PATIENCE = 0.1; main.main()"
    command = [sys.executable, "-c", program, "classify", "--rate", "250", *[str(record)] * 4]
    reader, pipe = full_pipe()
    os.write(pipe.fileno(), os.read(reader.fileno(), PIPE_SIZE)[400:])

    def room():
        return PIPE_SIZE - struct.unpack("i", fcntl.ioctl(reader, termios.FIONREAD, bytes(4)))[0]

    with reader, pipe, subprocess.Popen(command, stdout=pipe, stderr=pipe) as process:
        try:
            wait_until(lambda: room() < 300)
            process.terminate()
            assert process.wait(30) == 1
        finally:
            process.kill()


@pytest.mark.parametrize("step", ["os.fsync", "pathlib.Path.replace"])
def test_sigterm_leaves_nothing_of_a_report(tmp_path, monkeypatch, step):
    path = write_column(tmp_path / "a.txt", ecg(10))
    monkeypatch.setattr(step, lambda *_: os.kill(os.getpid(), signal.SIGTERM))
    assert invoke("report", path, "--rate", 250, "--out", tmp_path / "a.html").exit_code == 1
    assert list(tmp_path.iterdir()) == [path]
