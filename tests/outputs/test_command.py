"""`--on-alarm`."""

import json
import shlex
import sys

import numpy as np
import pytest

from benchmarks.broker import wait_until
from edge.events import Alarm
from edge.outputs import command
from edge.outputs.command import AlarmCommand
from tests.commands import assert_refused, events, invoke, json_lines
from tests.outputs.mqtt.samples import Notices
from tests.signals import ecg, write_column

VF = Alarm(9.0, "vf", True, 5.0, "$(touch x); `id`")


def test_it_gets_each_alarms_line_and_no_shell_reads_its_words(tmp_path):
    path = write_column(tmp_path / "a.txt", np.r_[np.zeros(2500), ecg(15)])
    log = tmp_path / "a $HOME; b"
    options = ["--rate", 250, "--timeline", "--json"]
    result = invoke("classify", path, *options, "--on-alarm", f"tee -a {shlex.quote(str(log))}")
    alarms = json_lines(result, "alarm")
    assert [each["active"] for each in alarms] == [True, False]
    assert events(log.read_text()) == [{**each, "replay": True} for each in alarms]


def test_one_that_hangs_is_killed_with_its_children_and_delays_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "TIME_LIMIT", 2)
    log, late, notices = tmp_path / "log", tmp_path / "late", Notices()
    script = 'cat >> "$0"; (sleep 3; touch "$1") & wait'
    with AlarmCommand(["sh", "-c", script, log, late], notices) as output:
        for source in "ab":
            output.emit(source, VF)
        wait_until(lambda: log.exists() and log.read_text().count("\n") == 2)
        assert notices == []
    assert notices.codes() == ["on-alarm"] * 2 and "was killed" in notices[0][1]
    assert {json.loads(line)["message"] for line in log.read_text().splitlines()} == {VF.message}
    with pytest.raises(TimeoutError):
        wait_until(late.exists, 1.5)


def test_one_that_fails_gives_a_status():
    notices = Notices()
    with AlarmCommand([sys.executable, "-Sc", "raise SystemExit(3)"], notices) as output:
        output.emit("a", VF)
    notices.wait_for("on-alarm", "the start of vf ended with status 3")


@pytest.mark.parametrize(
    ("text", "words"), [("", "no program"), ("no-such-program", "no program"), ("a 'b", "quotes")]
)
def test_one_that_cannot_run_is_refused_at_the_start(text, words):
    assert_refused(invoke("monitor", "/dev/no-such-port", "--on-alarm", text), words)
