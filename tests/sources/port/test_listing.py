"""Made-up machines: no port of the real one is listed or opened."""

import grp
import json
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest
import serial
from click.testing import CliRunner

from edge.cli.commands.ports import ports
from edge.errors import EdgeError
from edge.sources.port import listing
from edge.sources.port.link import Link
from edge.sources.simulator.board import Faults, SimulatedBoard
from edge.sources.simulator.firmware import FIRMWARE
from edge.sources.simulator.playback import Playback
from tests.signals import ecg


class Machine:
    def __init__(self, root):
        self.root, self.ports = root, []

    def add_port(self, name, vid=None, pid=None, product=None):
        device = str(self.root / name)
        self.ports.append(SimpleNamespace(device=device, vid=vid, pid=pid, product=product))
        return device

    def add_file(self, name, text=""):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(text)

    def plug_ch340(self):
        self.add_file("sys/bus/usb/devices/1-2/idVendor", "1a86\n")
        self.add_file("sys/bus/usb/devices/1-2/idProduct", "7523\n")


@pytest.fixture
def machine(monkeypatch, tmp_path):
    made_up = Machine(tmp_path)
    monkeypatch.setattr(listing, "ROOT", tmp_path)
    monkeypatch.setattr(listing.pyserial_ports, "comports", lambda: made_up.ports)
    return made_up


def test_only_one_likely_port_is_taken(machine):
    machine.add_port("ttyS0")
    machine.add_port("ttyUSB0", 0x12D1, 0x1506, "LTE modem")
    with pytest.raises(EdgeError, match="No port looks like"):
        listing.only_likely_port()
    uno = machine.add_port("ttyACM0", 0x2341, 0x0043)
    assert listing.only_likely_port() == uno
    machine.add_port("rfcomm0")
    with pytest.raises(EdgeError, match=r"Several.*rfcomm0.*ttyACM0"):
        listing.only_likely_port()


@pytest.mark.parametrize(("group", "held"), [("tty", True), ("dialout", False)])
def test_a_console_on_the_header_uart(machine, monkeypatch, group, held):
    machine.add_file("dev/ttyTHS1")
    monkeypatch.setattr(grp, "getgrgid", lambda gid: SimpleNamespace(gr_name=group))
    (port,) = listing.list_ports()
    assert (port.likely, "nvgetty" in (port.hint or "")) == (False, held)


def test_a_hidden_ch340(machine):
    machine.plug_ch340()
    with pytest.raises(EdgeError, match="modprobe ch341"):
        listing.only_likely_port()
    machine.add_file("usr/lib/udev/rules.d/85-brltty.rules")
    with pytest.raises(EdgeError, match=r"no port .*brltty"):
        Link(str(machine.root / "ttyUSB0"), 9600)
    machine.add_file("sys/bus/usb/devices/1-2/1-2:1.0/ttyUSB0/port_number")
    assert listing.hidden_adapter_hints() == []


def test_ports_opens_nothing_unless_asked(machine, monkeypatch):
    machine.add_port("ttyS0")
    machine.add_port("ttyUSB0", 0x0403, 0x6015, "FT231X \x1b[2J")
    monkeypatch.setattr(serial, "Serial", None)
    first, second = CliRunner().invoke(ports, catch_exceptions=False).output.splitlines()
    assert first.endswith(r"ttyUSB0  0403:6015  FT231X \x1b[2J (likely)")
    assert second.endswith("ttyS0    -          built-in UART")


def test_ports_names_the_board_when_asked(machine):
    machine.add_port("ttyACM0", 0x2341, 0x0043)
    machine.add_port("ttyACM1", 0x2341, 0x0043)
    stop, board = threading.Event(), SimulatedBoard(FIRMWARE["olimex"], [ecg(60)], 250, Faults())
    with closing(Playback(machine.root / "ttyACM0", stop)) as playback:
        playing = threading.Thread(target=playback.play, args=(board,))
        playing.start()
        output = CliRunner().invoke(ports, ["--probe", "--json"]).output
        stop.set()
        playing.join()
    found, missing = map(json.loads, output.splitlines())
    assert (found["board"], found["hint"]) == ("olimex", None)
    assert (missing["board"], missing["hint"][:16]) == (None, "There is no port")
