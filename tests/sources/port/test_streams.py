"""Boards behind a socket, an RFC 2217 server, a FIFO and standard input. All stay on loopback."""

import os
import socket
import threading
import time
from contextlib import closing, suppress
from types import SimpleNamespace

import numpy as np
import pytest
import serial
import serial.rfc2217

from edge.errors import EdgeError
from edge.events import Gap, Samples, Status
from edge.sources.boards.text import encode_text
from edge.sources.port.opening import open_ports
from tests.commands import events, invoke, json_lines, monitoring, outcome, run
from tests.sources.port.links import Run
from tests.sources.port.sketches import Sketch, counts

pytestmark = pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")

COUNTS = counts(12, 250)
DATA = b"\n" + encode_text(COUNTS)
OPTIONS = ("--rate", 250, "--seconds", 10, "--json")


def serve(port=0, is_rfc2217=False, seconds=60):
    """Send DATA to one client, and stop `seconds` later. Returns the port."""
    server = socket.socket()
    server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    server.bind(("127.0.0.1", port))
    server.listen(1)

    def answer():
        with closing(server):
            client = server.accept()[0]
        with closing(client), suppress(OSError):
            if is_rfc2217:
                telnet = SimpleNamespace(write=client.sendall)
                manager = serial.rfc2217.PortManager(serial.serial_for_url("loop://"), telnet)
            # pyserial drops what comes while it opens.
            timer = threading.Timer(2 if is_rfc2217 else 0.5, client.sendall, [DATA])
            timer.start()
            client.settimeout(seconds)
            for data in iter(lambda: client.recv(1024), b""):
                list(manager.filter(data) if is_rfc2217 else ())

    threading.Thread(target=answer, daemon=True).start()
    return server.getsockname()[1]


def decisions(lines):
    return [(each["t"], each["label"], each["probabilities"]) for each in lines]


@pytest.fixture(scope="module")
def on_a_port():
    with monitoring(*OPTIONS) as (player, process):
        player.send(DATA)
        found = decisions(events(outcome(process).stdout, "decision"))
    assert len(found) == 10 and found[-1][1] == "normal"
    return found


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
def test_a_server_gives_the_decisions_of_a_port(on_a_port, scheme, tmp_path):
    url = f"{scheme}://127.0.0.1:{serve(is_rfc2217=scheme == 'rfc2217')}"
    result = invoke("monitor", url, *OPTIONS, "--record", tmp_path)
    assert decisions(json_lines(result, "decision")) == on_a_port
    assert len(list(tmp_path.glob("*.?df"))) == 1


def test_so_does_standard_input_whose_end_ends_the_run(on_a_port, tmp_path):
    result = run("monitor", "-", "--rate", 250, "--json", "--record", tmp_path, input=DATA.decode())
    assert decisions(events(result.stdout, "decision"))[:10] == on_a_port
    assert (result.returncode, events(result.stdout, "summary")[0]["seconds"]) == (0, 12)


@pytest.mark.parametrize("command", ["monitor", "classify"])
def test_messages_call_standard_input_so(command):
    refused = run(command, "-", input="1\n2\n3\n" * 300)
    assert "Error: standard input " in refused.stderr and " - " not in refused.stderr


def heard(source, times, between):
    """The events until DATA has come so many times. `between` is called at the first gap."""
    found, count = [], 0
    for event in source.events():
        if isinstance(event, Gap) and not any(isinstance(each, Gap) for each in found):
            between()
        found.append(event)
        count += np.isfinite(event.values).sum() if isinstance(event, Samples) else 0
        if count >= times * len(COUNTS):
            break
    return found


@pytest.mark.parametrize("kind", ["socket", "fifo"])
def test_it_comes_back_after_its_sender_restarts(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("edge.sources.port.source._CATCHING_UP", 0)  # DATA comes all at once
    if kind == "socket":
        port = serve(seconds=1)
        name, restart = f"socket://127.0.0.1:{port}", lambda: threading.Timer(1, serve, [port])
    else:
        name, restart = str(tmp_path / "a"), lambda: threading.Timer(0, fifo.write_bytes, [DATA])
        fifo = tmp_path / "a"
        os.mkfifo(name)
        restart().start()
    with open_ports([name], rate=250) as (source,):
        began = time.monotonic()
        found = heard(source, 2, lambda: restart().start())
    samples = np.vstack([each.values for each in found if isinstance(each, Samples)])[:, 0]
    np.testing.assert_array_equal(samples[np.isfinite(samples)], np.tile(COUNTS, 2))
    assert 1 < np.isnan(samples).sum() / 250 < time.monotonic() - began + 0.5
    assert "resumed" in [each.code for each in found if isinstance(each, Status)]


@pytest.mark.parametrize("held_back", [0, 20])
def test_a_pipe_that_stalls_keeps_true_time(held_back):
    sketch = Sketch(921600).loop("{x}\n", COUNTS, 250).wait(20)
    sketch.send(encode_text(np.resize(COUNTS, 250 * held_back))).loop("{x}\n", COUNTS, 250)
    link = sketch.link()
    link.is_serial, link.baud = False, 921600
    result = Run(link, baud=link.baud)
    assert len(result.samples) / result.source.rate == pytest.approx(44, abs=0.5)
    assert len(result.gaps) == 1 and set(range(13, 31)) <= set(result.withheld("gap"))
    assert len(result.told("late")) == bool(held_back)


@pytest.mark.parametrize("name", ["socket://127.0.0.1:{}", "rfc2217://127.0.0.1:{}"])
def test_an_address_that_nothing_answers_is_named(name):
    with closing(socket.socket()) as unused:
        unused.bind(("127.0.0.1", 0))
        refused = pytest.raises(EdgeError, match=r"Cannot connect.*refused.*HOST:PORT")
        with refused, open_ports([name.format(unused.getsockname()[1])]):
            pass
