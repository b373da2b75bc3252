"""The three outputs at their worst, all at once."""

import socket
from contextlib import ExitStack, closing

from numpy.testing import assert_array_equal

from benchmarks.broker import HOST, free_port
from edge.cli.outputs import open_outputs
from edge.events import GAP, Decision, Status
from edge.outputs.record import backlog
from edge.pipeline.analyser import Analyser
from edge.pipeline.run import run_stream
from tests.outputs.record.streams import TEN_BITS, Board, analysed, ramp, restored, signal_files
from tests.pipeline.test_run import MODEL, Heard

SECONDS = 120


def stalled_browser(port):
    """Asks for far more than the sockets can hold, and reads one byte."""
    browser = socket.socket()
    browser.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    browser.connect((HOST, port))
    browser.sendall(f"GET /news HTTP/1.1\r\nHost: {HOST}:{port}\r\n\r\n".encode() * 400)
    assert browser.recv(1) == b"H"
    return browser


def test_a_stalled_browser_a_dead_broker_and_a_stalled_disk(tmp_path, clock, stalled, monkeypatch):
    def no_waiting(self, done, seconds):
        assert seconds == 0

    monkeypatch.setattr(backlog.Backlog, "wait_for", no_waiting)
    monkeypatch.setattr("edge.outputs.mqtt.link.DRAIN", 0)
    pieces = [(ramp(250 * t, 250 * t + 250), GAP) for t in range(SECONDS)]
    port, heard = free_port(), Heard()

    def live():
        for t, piece in enumerate(pieces):
            assert len(heard.of("port", Decision)) == t
            if t == 20:
                assert stalled.reached.wait(60)
                stack.enter_context(stalled_browser(port))
            clock.now += 1
            yield piece

    with ExitStack() as stack:
        broker = stack.enter_context(socket.socket())  # it takes the call, and never answers
        broker.bind((HOST, 0))
        broker.listen(1)
        options = {
            "web": (HOST, port),
            "record": str(tmp_path / "kept"),
            "mqtt": f"mqtt://{HOST}:{broker.getsockname()[1]}",
            "mqtt_queue": tmp_path / "queue",
        }
        output = stack.enter_context(open_outputs(heard, options))
        stack.callback(stalled.go.set)
        analyser = stack.enter_context(closing(Analyser(MODEL)))
        run_stream(Board(live(), 250, TEN_BITS), analyser, output)
        assert signal_files(tmp_path / "kept") == []

    alone = analysed(Board(pieces, 250, TEN_BITS))
    assert heard.of("port", Decision) == [each for each in alone if isinstance(each, Decision)]
    assert "output" not in [status.code for status in heard.of("port", Status)]
    assert_array_equal(restored(tmp_path / "kept")[0], ramp(0, 250 * SECONDS))
