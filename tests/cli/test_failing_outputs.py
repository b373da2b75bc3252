"""Whatever one output does, a VF reaches all the others, and the recording is whole."""

import fcntl
import os
import signal
import socket
import struct
import subprocess
from contextlib import ExitStack

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import edge
from benchmarks.broker import HOST, MOSQUITTO, Broker, Subscriber, free_port, wait_until
from edge.sources.boards.text import encode_text
from edge.sources.simulator.heart import simulate
from edge.sources.simulator.player import Player, counts_from_millivolts
from tests.backends.native.tools import lacking
from tests.commands import COMMAND, events
from tests.outputs.record.streams import restored
from tests.outputs.web.serving import get

RATE = 250
ARREST = counts_from_millivolts(simulate([("sinus", 20.0), ("vf", 14.0)], RATE))
HOOK = '#!/bin/sh\ncd "${0%/*}"; cat >> hooked; while [ -e hang ]; do sleep .1; done'
ALL_BUT_RECORD = "stdout,stderr,web,mqtt,on-alarm"
PIPE_SIZE, SET_PIPE_SIZE = 4096, 1031


def full_pipe():
    read_end, write_end = os.pipe()
    os.write(write_end, bytes(fcntl.fcntl(write_end, SET_PIPE_SIZE, PIPE_SIZE)))
    return os.fdopen(read_end, "rb"), os.fdopen(write_end, "wb")


def vf_onsets(lines):
    return [x["t"] for x in lines if x.get("name") == "vf" and x["active"]]


def read_lines(*paths):
    text = "".join(path.read_text() for path in paths if path.is_file())
    return events(text[: text.rfind("\n") + 1])


class Ward:
    """A monitor with every output, of which the `victims` can be blocked and broken."""

    def __init__(self, folder, stack, victims):
        self.folder, self.stack, self.victims, self.port = folder, stack, victims, free_port()
        self.broker = stack.enter_context(Broker(folder / "broker"))
        self.subscriber = stack.enter_context(Subscriber(self.broker))
        self.board = stack.enter_context(Player())
        hook = folder / "hook"
        hook.write_text(HOOK)
        hook.chmod(0o755)
        self.reader, pipe = map(stack.enter_context, full_pipe())
        streams = {x: stack.enter_context((folder / x).open("w")) for x in ("stdout", "stderr")}
        streams.update(dict.fromkeys(streams.keys() & victims, pipe))
        if "full disk" in victims:
            streams["stdout"] = stack.enter_context(open("/dev/full", "w"))  # noqa: PTH123, SIM115
        command = [*COMMAND, "monitor", self.board.port, "--board", "text", "--rate", RATE]
        command += ["--web", self.port, "--record", folder / "kept", "--on-alarm", hook]
        command += ["--mqtt", self.broker.url, "--mqtt-queue", folder / "queue"]
        command += ["--json"] * ("stderr" not in victims)  # plain lines send each status there
        self.process = stack.enter_context(subprocess.Popen(list(map(str, command)), **streams))
        stack.callback(self.process.kill)
        assert self.board.wait_for_reader(timeout=60)

    def onsets(self):
        """How many VF alarms each output that is left alone has given."""
        printed = (self.folder / "stdout").read_text()
        counts = {
            "stdout": printed.count("ALARM vf") + printed.count('"vf", "active": true'),
            "mqtt": len(vf_onsets(self.subscriber.of_type("alarm"))),
            "on-alarm": len(vf_onsets(read_lines(self.folder / "hooked"))),
            "record": len(vf_onsets(read_lines(*self.folder.glob("kept/*.jsonl")))),
            "web": sum(
                float(line.split()[-1])
                for line in get(self.port, "/metrics").text.splitlines()
                if line.startswith("ecg_edge_alarms_total") and '"vf"' in line
            ),
        }
        return {count for name, count in counts.items() if name not in self.victims}

    def block(self):
        if "mqtt" in self.victims:
            self.broker.process.send_signal(signal.SIGSTOP)
            self.stack.callback(self.broker.process.kill)
        if "on-alarm" in self.victims:
            (self.folder / "hang").touch()
        if "record" in self.victims:  # a pipe in a file's place blocks whoever opens it
            wait_until(lambda: list(self.folder.glob("kept/*.jsonl")))
            (self.events_file,) = self.folder.glob("kept/*.jsonl")
            os.mkfifo(str(self.folder / "fifo"))
            (self.folder / "fifo").rename(self.events_file)
        if "web" in self.victims:
            self.browser = self.stack.enter_context(socket.socket())
            self.browser.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            self.browser.connect((HOST, self.port))
            self.browser.sendall(f"GET /news HTTP/1.1\r\nHost: {HOST}\r\n\r\n".encode() * 400)

    def destroy(self):
        self.reader.close()
        if "mqtt" in self.victims:
            self.broker.process.kill()
        if "on-alarm" in self.victims:
            for name in ("hook", "hang"):
                (self.folder / name).unlink()
        if "record" in self.victims:
            (self.folder / "kept").rename(self.folder / "moved")
            (self.folder / "kept").touch()
            fifo = self.folder / "moved" / self.events_file.name
            self.stack.callback(os.close, os.open(str(fifo), os.O_RDONLY | os.O_NONBLOCK))
        if "web" in self.victims:
            self.browser.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.browser.close()


@pytest.mark.desktop
@pytest.mark.parametrize(
    "victims",
    ["stdout,full disk", "web", "mqtt", "record", "on-alarm", "stdout", "stderr", ALL_BUT_RECORD],
)
def test_outputs_are_blocked_and_then_broken_while_vf_plays(tmp_path, victims):
    if MOSQUITTO is None:
        lacking("mosquitto")
    played = np.tile(ARREST, 2)
    with ExitStack() as stack:
        ward = Ward(tmp_path, stack, victims.split(","))
        ward.board.send(b"\n" + encode_text(played[: 2 * RATE]))
        ward.block()
        ward.board.send(encode_text(played[2 * RATE : len(ARREST)]))
        wait_until(lambda: ward.onsets() == {1})
        ward.destroy()
        ward.board.send(encode_text(played[len(ARREST) :]))
        wait_until(lambda: ward.onsets() == {2})
        ward.process.send_signal(signal.SIGHUP)
        assert ward.process.wait(60) == (victims == "record")
    if victims == "record":
        assert "s of signal could not be saved" in (tmp_path / "stderr").read_text()
        return
    kept, _ = restored(tmp_path / "kept")  # with a gap wherever this test has kept the board silent
    assert_array_equal(kept[~np.isnan(kept)], played)
    lines = read_lines(*sorted(tmp_path.glob("kept/*.jsonl")))
    with edge.Classifier(rate=RATE) as classifier:
        usual = [x for each in classifier.push(kept) for x in each.alarms]
    assert vf_onsets(lines) == [x.t for x in usual if x.name == "vf" and x.active]
    assert "vf" in lines[-1]["alarms"]


@pytest.mark.parametrize("path", [None, "/dev/full"])
def test_a_monitor_ends_when_its_only_output_is_gone(path):
    read_end, write_end = os.pipe()
    os.close(read_end)
    with os.fdopen(write_end, "wb") if path is None else open(path, "wb") as out:  # noqa: PTH123
        result = subprocess.run(
            [*COMMAND, "demo", "--seconds", "7200"], stdout=out, stderr=subprocess.PIPE
        )
    assert (result.returncode, b"No space" in result.stderr) == (1, bool(path))
