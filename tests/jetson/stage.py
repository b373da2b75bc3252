"""A made-up machine for the real scripts. Its PATH has no program that could change this one."""

import re
import shutil
import subprocess
from pathlib import Path

from tests.backends.native.tools import require
from tests.commands import PIPES
from tests.jetson.boards import write

JETSON = Path(__file__).resolve().parents[2] / "jetson"
STAND_IN = Path(__file__).with_name("stand_in.sh")

_HARMLESS = """awk bash bzip2 cat chmod cp cut dirname du env find flock grep ln ls mkdir mktemp mv
paste realpath rm sed sleep tail tar touch wc xargs"""
_PLAYED = """apt-get chown chpasswd df dpkg-query findmnt getent groupdel id install lbzip2 lsusb
mmcli nvpmodel openssl python python3 python3.6 python3.8 python3.10 python3.12 qemu-aarch64-static
runuser sha256sum ssh strings sudo systemctl udevadm uname useradd userdel usermod whiptail
xmllint"""


class Stage:
    def __init__(self, folder):
        self.folder, self.root, self.checkout = folder, folder / "root", folder / "checkout"
        shutil.copytree(str(JETSON), str(self.checkout / "jetson"))
        names = "LICENSE MANIFEST.in NOTICE README.md pyproject.toml setup.py docs/a.md edge/a.py"
        write(self.checkout, dict.fromkeys([*names.split(), "edge/x86.so", ".git/config"], ""))
        for name in ("bin", "real", "tmp", "root/opt", "root/var/log"):
            (folder / name).mkdir(parents=True)
        for name in _HARMLESS.split():
            (folder / "bin" / name).symlink_to(require(name))
        for name in ("install", "sha256sum"):
            (folder / "real" / name).symlink_to(require(name))
        for name in _PLAYED.split():
            (folder / "bin" / name).symlink_to(STAND_IN)
        self.environment = {
            "PATH": str(folder / "bin"),
            "TMPDIR": str(folder / "tmp"),
            "STAGE": str(folder),
            "ECG_EDGE_ROOT": str(self.root),
        }
        self.answer(uid=0, gigabytes=100, calls="")

    def answer(self, **answers):
        """Set what the stand-ins say. `fail` and `pause` are patterns for a call; None unsets."""
        for name, value in answers.items():
            path = self.folder / name.replace("_", "-")
            path.unlink() if value is None else path.write_text(str(value), "utf-8")

    def command(self, script, *arguments):
        return [str(self.checkout / "jetson" / script), *map(str, arguments)]

    def run(self, script, *arguments, typed=""):
        self.answer(calls="")
        command = self.command(script, *arguments)
        return subprocess.run(
            command, input=typed, env=self.environment, cwd=str(self.folder), **PIPES
        )

    def calls(self):
        """The calls of the last run that would change a machine, without the made-up parts."""
        return self.tidy((self.folder / "calls").read_text("utf-8")).splitlines()

    def tidy(self, text):
        text = text.replace(str(self.root), "").replace(f"{self.folder}/", "")
        text = re.sub(r"/opt/ecg-edge/releases/\w{12}", "RELEASE", text)
        return re.sub(r"tmp/ecg-edge\.\w{6}", "UPLOAD", text)

    def files(self, folder=None):
        folder = folder or self.root
        return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


def assert_succeeds(result):
    assert result.returncode == 0, result.stdout + result.stderr
