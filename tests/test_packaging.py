"""Install outside the checkout, as a user does."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.commands import PIPES, events

ROOT = Path(__file__).resolve().parents[1]
pytestmark = [pytest.mark.desktop, pytest.mark.timeout(400)]


@pytest.fixture
def checkout(tmp_path):
    """A repository of the files that git would publish, and so of nothing built."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
    copy = tmp_path / "checkout"
    for name in subprocess.check_output(listing, cwd=str(ROOT), encoding="utf-8").splitlines():
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(str(ROOT / name), str(copy / name))
    identity = ["-c", "user.name=tests", "-c", "user.email=tests@example.invalid"]
    for step in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "Copy"]):
        subprocess.run(["git", *step], cwd=str(copy), check=True)
    return copy


def pip(*arguments, **environment):
    command = [sys.executable, "-m", "pip", *map(str, arguments), "--quiet", "--no-deps"]
    subprocess.run([*command, "--no-cache-dir"], check=True, env={**os.environ, **environment})


def demo_from(target):
    environment = {**os.environ, "PYTHONPATH": str(target)}
    command = [str(target / "bin" / "ecg-edge"), "demo", "--seconds", "2", "--json"]
    result = subprocess.run(command, cwd="/", env=environment, check=True, **PIPES)
    return events(result.stdout)[0]["backend"], result.stderr


@pytest.mark.slow
def test_from_a_wheel(checkout, tmp_path):
    pip("wheel", checkout, "--wheel-dir", tmp_path, CFLAGS="-O0")
    pip("install", next(tmp_path.glob("*.whl")), "--target", tmp_path / "site")
    assert len(list((tmp_path / "site").rglob("*.so"))) > len(list(checkout.rglob("*.pxd")))
    assert demo_from(tmp_path / "site") == ("native", "")


@pytest.mark.parametrize("jetpack, python", [(4, "3.6"), (5, "3.8"), (6, "3.10"), (6, "3.12")])
def test_a_jetson_gets_all_that_setup_py_asks_for(jetpack, python, monkeypatch):
    """Provisioning installs with --no-deps, so nothing on the board would notice a gap."""
    declared = {}
    monkeypatch.setattr("setuptools.setup", declared.update)
    runpy.run_path(str(ROOT / "setup.py"))
    lines = (ROOT / f"jetson/requirements/jetpack{jetpack}.txt").read_text().splitlines()
    pins = dict(line.split()[0].split("==") for line in lines if not line.startswith("#"))
    extras = declared["extras_require"]
    board = {"python_version": python, "platform_machine": "aarch64"}
    needs = declared["install_requires"] + extras["onnx"] + extras["gpu"] + extras["mqtt"]
    for need in map(Requirement, needs):
        if need.marker is None or need.marker.evaluate(board):
            assert need.name in pins and pins[need.name] in need.specifier, str(need)
