import json
import os
import random
import re
import socket
import subprocess
import threading
from contextlib import closing, contextmanager

import numpy as np
import pytest

from edge.cli.commands import service as command
from edge.errors import EdgeError
from edge.events import Alarm, Decision, Samples, Status
from edge.outputs.plain import ChangeLog
from edge.outputs.watchdog import Watchdog
from edge.pipeline.analyser import Analyser
from edge.pipeline.run import run_streams
from edge.sources.simulator.player import Player, counts_from_millivolts
from edge.system.service import read_configuration, wait_for_board
from tests.commands import COMMAND, PIPES, events, outcome
from tests.jetson.stage import JETSON
from tests.pipeline.test_run import MODEL, Heard, Played
from tests.signals import ecg

SHIPPED = (JETSON / "system/ecg-edge.conf").read_text("utf-8")
HEAD = "[service]\nversion = 1\nport = /dev/x\n"


class Systemd:
    """The socket on which systemd hears a service."""

    def __init__(self, address):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(address)

    def heard(self):
        self.socket.setblocking(False)
        messages = []
        while True:
            try:
                messages.append(self.socket.recv(4096).decode("utf-8"))
            except BlockingIOError:
                return messages

    def await_message(self, start):
        self.socket.settimeout(90)
        while not self.socket.recv(4096).startswith(start.encode()):
            pass


@pytest.fixture
def systemd(tmp_path_factory, monkeypatch):
    address = str(tmp_path_factory.mktemp("run") / "notify")
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    listener = Systemd(address)
    with listener.socket:
        yield listener


def read(path):
    return read_configuration(path, command.SETTINGS)


def configured(tmp_path, content):
    path = tmp_path / "ecg-edge.conf"
    path.write_bytes(content if isinstance(content, bytes) else content.encode("utf-8"))
    return path


def test_every_example_in_the_shipped_file_is_a_valid_setting(tmp_path):
    assert read(configured(tmp_path, SHIPPED)) == ("/dev/ecg-board", "changes", {})
    path = configured(tmp_path, re.sub(r"(?m)^#([-\w]+ =)", r"\1", SHIPPED))
    configuration = read(path)
    assert {"board", "model", "record", "web", "mqtt"} < set(configuration.options)
    options = command._monitor_options(path, configuration)
    assert (options["baud"], options["rate"], options["invert"]) == (115200, 250.0, True)
    assert (options["record_quota"], options["alarm"]["tachy"]) == (10**10, 130)


def test_an_option_that_may_be_repeated_takes_a_list(tmp_path):
    path = configured(tmp_path, HEAD + "web-name = bed-4, bed-4.local ward\nchannel = 3, 1")
    options = command._monitor_options(path, read(path))
    assert tuple(options["web_name"]) == ("bed-4", "bed-4.local", "ward")
    assert tuple(options["channel"]) == (3, 1)


def test_a_file_as_windows_saves_it(tmp_path):
    text = "\ufeff" + HEAD + "Model = /opt/100%:\u00e9#1  # mine\ninvert = no\n"
    path = configured(tmp_path, text.replace("\n", "\r\n"))
    options = command._monitor_options(path, read(path))
    assert (options["model"], options["invert"]) == ("/opt/100%:\u00e9#1", False)


@pytest.mark.parametrize("quoted", ['"{}"', "'{}'", "\u201c{}\u201d"])
def test_quotes_are_no_part_of_a_value(tmp_path, quoted):
    options = {"record": "/mnt/it is", "alarm": "brady=45 tachy=130"}
    settings = {"version": "1", "port": "/dev/x", "log": "JSON", **options}
    lines = [f"{key} = {quoted.format(value)}  # a note" for key, value in settings.items()]
    assert read(configured(tmp_path, "\n".join(["[service]", *lines]))) == (
        "/dev/x",
        "json",
        options,
    )


@pytest.mark.parametrize(
    "content, words",
    [
        (HEAD + 'record = "/mnt/bed #4"', "quotes"),
        (HEAD + 'record = ""', "no value"),
        ("[service]\nversion = one", "Write: version = 1"),
        ("", "one section"),
        ("port = x", "malformed"),
        ("[service]\nport = x", "no version"),
        ("[service]\nversion = 2\nnew = x", "version 2"),
        ("[service]\nversion = 1", "no port"),
        (HEAD + "buad = 9600", "'buad'"),
        (HEAD + "port = /dev/y", "already exists"),
        (HEAD + "  baud = 9600", "indent"),
        (HEAD + "baud =", "no value"),
        (HEAD + "baud = fast", "wrong baud"),
        (HEAD + "board = uno", "wrong board"),
        (HEAD + "invert = perhaps", "wrong invert"),
        (HEAD + "rate = nan", "80 to 20,000"),
        (HEAD + "alarm = brady", "wrong alarm"),
        (HEAD + "seconds = 5", "'seconds'"),
        (HEAD + "record-quota = 5", "wrong record-quota"),
        (HEAD + "record-quota = 5G", "need --record"),
        (HEAD + "record = /dev/null/x", "Cannot record"),
        (HEAD + "log = all", "changes, decisions, json"),
        (HEAD + "[DEFAULT]\nbaud = 9600", "one section"),
        (HEAD.encode("utf-16"), "UTF-8"),
        pytest.param("#" * 70000, "too large", id="huge"),
    ],
)
def test_a_wrong_file_is_refused_in_one_line(tmp_path, content, words):
    path = configured(tmp_path, content)
    with pytest.raises(EdgeError) as caught:
        command.service.callback(path)
    error = caught.value
    assert str(path) in str(error)
    assert words in str(error)
    assert "\n" not in str(error)


def test_a_mangled_file_is_read_or_refused_but_never_crashes(tmp_path):
    chance, outcomes = random.Random(0), set()
    for _ in range(300):
        content = bytearray(HEAD.encode() + b"baud = 9600\nlog = json\n")
        for _ in range(chance.randint(1, 3)):
            content[chance.randrange(len(content))] = chance.choice(b"\0\n\r []=#%\xffa1")
        try:
            assert read(configured(tmp_path, bytes(content))).port
            outcomes.add("read")
        except EdgeError as error:
            assert "\n" not in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_only_samples_that_got_through_feed_the_watchdog(systemd):
    times, output = iter([0.0, 0.5, 1.0]), Heard()
    with Watchdog(output, lambda: next(times)) as watchdog:
        watchdog.emit("a", Status(0, "rate", "Words."))
        watchdog.emit("a", Decision(1, "af", {"af": 0.9}, 1, 120))
        assert systemd.heard() == ["STATUS=0:01 af 90% level 1 120 bpm"]
        for _ in range(3):
            watchdog.emit("a", Samples(0, np.full(5, np.nan)))
        assert systemd.heard() == ["WATCHDOG=1"] * 2
        watchdog.show("two\nREADY=1")
        assert systemd.heard() == ["STATUS=two\\nREADY=1"]
    assert len(output.events) == 5


def test_the_status_line_names_the_alarms_and_tells_nobody_to_relax_in_an_arrest(systemd):
    vf = Alarm(9, "vf", True, 5, "")
    with Watchdog(Heard()) as watchdog:
        for alarms in ((vf,), ()):
            noise = Decision(9, "noisy", {"noisy": 1.0}, 4, reason="noise", alarms=alarms)
            watchdog.emit("a", noise)
    line = "STATUS=ALARM vf: 0:09 noisy: the signal is unreadable, check the wearer"
    assert systemd.heard() == [line, line]


def test_a_systemd_that_does_not_listen_stalls_nothing(monkeypatch):
    name = f"ecg-edge-test-{os.getpid()}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    systemd = Systemd(f"\0{name}")
    with systemd.socket, Watchdog(Heard()) as watchdog:
        for _ in range(5000):
            watchdog.ready()
        assert 0 < len(systemd.heard()) < 5000


def test_the_log_of_changes(capsys):
    labels = [("af", None), ("af", None), (None, "gap"), (None, "gap"), (None, "lead-off")]
    with ChangeLog() as log:
        for t, (label, reason) in enumerate(labels, 1):
            log.emit("a", Decision(t, label, label and {label: 1.0}, 1, reason=reason))
    times = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert times == ["0:01", "0:03", "0:05"]


class NoWaiting(threading.Event):
    def wait(self, timeout=None):
        return self.is_set()


def test_waiting_is_fed_and_told_once_and_a_later_failure_is_not_retried(systemd):
    causes, told, heard = ["No port.", "No port.", "Silent."], [], []

    def fail():
        raise EdgeError("The GPU is gone.")

    @contextmanager
    def open_board(stop):
        heard.extend(systemd.heard())
        if causes:
            raise EdgeError(causes.pop(0))
        yield [Played("a", 250, then=fail)]

    output, times = Heard(), iter(range(10**6))
    watchdog = Watchdog(output, times.__next__)
    board = wait_for_board(open_board, watchdog, told.append, NoWaiting())
    failure = pytest.raises(EdgeError, match="GPU")
    with watchdog, closing(Analyser(MODEL)) as analyser, failure, board as sources:
        run_streams(sources, analyser, watchdog)
    assert told == ["Waiting for a board. No port.", "Waiting for a board. Silent."]
    assert [each for each in heard if "STATUS" not in each] == ["READY=1"] + ["WATCHDOG=1"] * 4
    assert sum(isinstance(event, Decision) for _, event in output.events) == 9


def test_a_board_that_is_plugged_in_later_and_then_pulled_out(tmp_path, systemd):
    port = tmp_path / "ecg-board"
    settings = f"[service]\nversion = 1\nport = {port}\nboard = text\nrate = 250\nlog = json\n"
    settings += f"record = {tmp_path}/kept\n"
    arguments = [*COMMAND, "service", str(configured(tmp_path, settings))]
    with subprocess.Popen(arguments, env={**os.environ, "LC_ALL": "C"}, **PIPES) as process:
        try:
            systemd.await_message("STATUS=Waiting for a board")
            with Player() as player:
                port.symlink_to(player.port)
                assert player.wait_for_reader(timeout=60)
                player.play(counts_from_millivolts(ecg(60)), 250)
                systemd.await_message("STATUS=0:01 ")
                port.unlink()
            while json.loads(process.stdout.readline()).get("reason") != "gap":
                systemd.heard()
            systemd.heard()
            systemd.await_message("WATCHDOG=1")
            process.terminate()
            result = outcome(process)
        finally:
            process.kill()
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("Waiting for a board") == 1
    assert events(result.stdout.splitlines()[-1], "summary")
    (kept,) = (tmp_path / "kept").glob("*.jsonl")
    assert kept.read_text().splitlines()[-1] == result.stdout.splitlines()[-1]
