import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from edge.backends.base import BackendUnavailable
from edge.backends.native import library
from edge.backends.native.backend import NativeBackend
from tests.backends.native.cases import MODELS
from tests.backends.native.tools import require

ROOT = Path(__file__).parents[3]


@pytest.fixture
def library_path(tmp_path, monkeypatch):
    """Where the back end now looks for its library. Nothing is there yet."""
    monkeypatch.setattr(library, "_STEM", tmp_path / "_kernels")
    library.load_kernels.cache_clear()
    yield tmp_path / "_kernels.abi3.so"
    library.load_kernels.cache_clear()


def refusal():
    with pytest.raises(BackendUnavailable) as caught:
        NativeBackend(MODELS["dense-only"])
    return str(caught.value)


def test_a_missing_library_says_what_is_lost_and_how_to_get_it(library_path):
    message = refusal()
    assert all(words in message for words in ("slower", "compiler", "apt install", "reinstall"))


def test_a_damaged_library_is_refused(library_path):
    library_path.write_bytes(b"not a library")
    assert "does not load" in refusal()


def test_a_stale_library_is_refused(library_path):
    command = [require("gcc"), "-shared", "-fPIC", "-o", str(library_path), "-x", "c", "-"]
    subprocess.run(command, input=b"int ecg_abi(void) { return 0; }", check=True)
    assert "is stale: it has ABI 0" in refusal()


def test_the_build_goes_on_without_a_compiler(tmp_path):
    for name in ("setup.py", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    shutil.copytree(ROOT / "edge", tmp_path / "edge", ignore=shutil.ignore_patterns("*.so"))
    command = [sys.executable, "setup.py", "build_ext", "--inplace"]
    subprocess.run(command, cwd=tmp_path, env={**os.environ, "CC": "no-compiler"}, check=True)
    assert not list(tmp_path.rglob("*.so"))
