import errno
import time
from contextlib import closing

import pytest
import serial

from edge.errors import EdgeError
from edge.sources.port import listing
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


def test_changing_the_baud_rate_loses_no_byte():
    with Player() as player, closing(Link(player.port, 9600)) as link:
        for baud in (115200, 222222, 57600):
            player.send(b"%d," % baud)
            assert link.set_baud(baud)
        received = b""
        while len(received) < 20:
            received += link.read(10).data
    assert received == b"115200,222222,57600,"


def test_low_latency_is_asked_for_and_may_be_refused(monkeypatch):
    asked = []

    def refuse(port, on):
        asked.append(on)
        raise ValueError("Failed to update ASYNC_LOW_LATENCY flag")

    monkeypatch.setattr(serial.Serial, "set_low_latency_mode", refuse)
    with Player() as player, closing(Link(player.port, 9600)):
        assert asked == [True]


def test_a_started_board_is_stopped_on_closing():
    with Player() as player:
        link = Link(player.port, 9600)
        link.stop_command = b"s"
        link.close()
        heard = b""
        while not heard:
            heard = player.receive()
    assert heard == b"s"


def test_a_board_is_found_again_under_another_name(monkeypatch, tmp_path):
    monkeypatch.setattr(listing, "ROOT", tmp_path)
    name, identity = tmp_path / "ttyUSB0", tmp_path / "dev/serial/by-id/usb-FTDI_A1-port0"
    identity.parent.mkdir(parents=True)
    with Player() as first, Player() as stranger, Player() as second:
        name.symlink_to(first.port)
        identity.symlink_to(name)
        with closing(Link(str(name), 9600)) as link:
            first.close()
            with pytest.raises(LinkLost):
                link.read(10)
            identity.unlink()
            name.unlink()
            name.symlink_to(stranger.port)
            assert link.can_return
            assert not link.reopen()
            identity.symlink_to(second.port)
            assert link.reopen()
            second.send(b"2")
            assert link.read(10).data == b"2"
