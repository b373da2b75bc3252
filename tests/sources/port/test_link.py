import errno
import time
from contextlib import closing

import pytest
import serial

from edge.errors import EdgeError
from edge.sources.port.link import Link, LinkLost
from edge.sources.simulator.player import Player


def test_the_port_is_read_while_nobody_asks():
    sent = bytes(range(256)) * 2000  # far more than the kernel would hold
    with Player() as player, closing(Link(player.port, 9600)) as link:
        player.send(sent)
        received = b""
        while len(received) < len(sent):
            received += link.read(10).data
    assert received == sent


def test_an_unplugged_board_is_told_after_its_last_bytes():
    with Player() as player, closing(Link(player.port, 9600)) as link:
        player.send(b"1")
        time.sleep(0.5)
        player.close()
        assert link.read(10).data == b"1"
        with pytest.raises(LinkLost):
            link.read(10)


def test_a_forbidden_port(monkeypatch):
    # Root may open anything, so the refusal is staged.
    def refuse(*arguments, **options):
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(EdgeError, match=r"no permission.*dialout"):
        Link("ttyACM0", 9600)
