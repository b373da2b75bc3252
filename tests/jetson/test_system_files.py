"""The unit, the udev rule and the scripts, each before the program that will read it."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from edge.sources.port import listing
from tests.backends.native.tools import lacking, require
from tests.commands import PIPES
from tests.jetson.boards import write
from tests.jetson.stage import JETSON, STAND_IN

pytestmark = pytest.mark.desktop

UNIT = JETSON / "system/ecg-edge.service"
# The newest of these came with systemd 235. Look a directive up in systemd's NEWS before adding it.
SYSTEMD_237 = """After CapabilityBoundingSet Description Documentation Environment ExecStart
LockPersonality NoNewPrivileges PrivateTmp ProtectControlGroups ProtectHome ProtectKernelModules
ProtectKernelTunables ProtectSystem ReadWritePaths Restart RestartSec RestrictAddressFamilies
RestrictNamespaces RestrictRealtime StartLimitIntervalSec SyslogIdentifier TimeoutStartSec Type User
WantedBy WatchdogSec"""


def test_shellcheck():
    ci = [JETSON.parent / ".ci" / name for name in ("arm64", "python36")]
    scripts = [*JETSON.rglob("*.sh"), JETSON / "system/ecg-edge", STAND_IN, *ci]
    command = [require("shellcheck"), *map(str, scripts)]
    result = subprocess.run(command, cwd=str(JETSON.parent), **PIPES)
    assert (result.stdout, result.returncode) == ("", 0)


def test_the_unit_has_only_directives_that_ubuntu_18_04_knows():
    assert set(re.findall(r"(?m)^(\w+)=", UNIT.read_text())) <= set(SYSTEMD_237.split())


def test_systemd_accepts_the_unit_and_would_refuse_a_wrong_one(tmp_path):
    def complaints(unit):
        targets = {f"etc/systemd/system/{name}.target": "[Unit]" for name in ("sysinit", "basic")}
        write(tmp_path, {**targets, f"etc/systemd/system/{UNIT.name}": unit})
        command = [require("systemd-analyze"), "verify", f"--root={tmp_path}", UNIT.name]
        result = subprocess.run(command, cwd=str(tmp_path), **PIPES)
        return result.stdout + result.stderr + "failed" * result.returncode

    (tmp_path / "usr/local/bin").mkdir(parents=True)
    shutil.copy(str(JETSON / "system/ecg-edge"), str(tmp_path / "usr/local/bin"))
    assert complaints(UNIT.read_text()) == ""
    assert "WatchdogSecs" in complaints(UNIT.read_text().replace("WatchdogSec", "WatchdogSecs"))


@pytest.fixture(scope="module")
def udev(tmp_path_factory):
    """Gives what the real udev makes of a USB serial port, in a root that holds only our rule."""
    udevadm, root = require("udevadm"), tmp_path_factory.mktemp("udev")
    if os.geteuid() != 0:
        lacking("root, for chroot")
    libraries = re.findall(
        r"(/\S+) \(", subprocess.check_output(["ldd", udevadm], encoding="utf-8")
    )
    for library in libraries:
        (root / library[1:]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(library, str(root / library[1:]))
    shutil.copy(udevadm, str(root / "udevadm"))
    usb, port = "sys/devices/usb1/1-2", "sys/devices/usb1/1-2/1-2:1.0/tty/ttyACM0"
    rule = (JETSON / "system/70-ecg-edge.rules").read_text()
    write(root, {"etc/udev/rules.d/70-ecg-edge.rules": rule, "etc/group": "dialout:x:20:\n"})
    write(root, {f"{usb}/uevent": "", f"{port}/uevent": "MAJOR=166\nMINOR=0\nDEVNAME=ttyACM0\n"})
    for folder in ("sys/class/tty", "dev", "run"):
        (root / folder).mkdir(parents=True)
    (root / port / "subsystem").symlink_to("/sys/class/tty")

    def plug_in(usb_id):
        write(root, dict(zip([f"{usb}/idVendor", f"{usb}/idProduct"], usb_id.split(":"))))
        shutil.rmtree(str(root / "run/udev"), ignore_errors=True)
        command = [require("chroot"), str(root), "/udevadm", "test", f"/{port}"]
        result = subprocess.run(command, env={"SYSTEMD_DEVICE_VERIFY_SYSFS": "0"}, **PIPES)
        assert result.returncode == 0, result.stderr
        assert not re.search(r"rules:\d+.*(Invalid|ignoring|no effect)", result.stderr)
        return result.stdout.splitlines()

    return plug_in


def test_udev_names_every_port_that_the_product_takes_for_a_board(udev):
    for usb_id in [*listing._CHIPS, *(f"{maker}:0043" for maker in listing._MAKERS)]:
        assert {"DEVLINKS=/dev/ecg-board", "ID_MM_DEVICE_IGNORE=1"} <= set(udev(usb_id)), usb_id


def test_udev_leaves_a_modem_alone(udev):
    for usb_id in ("2c7c:0125", "0403:6010"):
        properties = udev(usb_id)
        assert "DEVNAME=/dev/ttyACM0" in properties
        assert not [line for line in properties if line.startswith(("DEVLINKS", "ID_MM"))]


def test_the_launcher_shares_the_services_cache_only_if_it_can(tmp_path):
    launcher = (JETSON / "system/ecg-edge").read_text()
    for folder in ("/var/", "/opt/"):
        launcher = launcher.replace(folder, f"{tmp_path}{folder}")
    program = tmp_path / "opt/ecg-edge/current/bin/ecg-edge"
    write(tmp_path, {"launcher": launcher, program: 'echo "$ECG_EDGE_CACHE|$1"'})
    program.chmod(0o755)

    def launch(**environment):
        command = ["/bin/sh", str(tmp_path / "launcher"), "a b"]
        return subprocess.check_output(command, env=environment, encoding="utf-8")

    assert launch() == "|a b\n"
    (tmp_path / "var/cache/ecg-edge").mkdir(parents=True)
    assert launch().startswith(f"{tmp_path}/var/cache/ecg-edge|")
    assert launch(ECG_EDGE_CACHE="mine").startswith("mine|")


def test_the_path_file_sets_the_processor_for_openblas():
    code = (
        "import os, site, sys; site.addsitedir(sys.argv[1]); print(os.environ['OPENBLAS_CORETYPE'])"
    )
    command = [sys.executable, "-S", "-c", code, str(JETSON / "system")]
    assert subprocess.check_output(command, env={}) == b"ARMV8\n"
