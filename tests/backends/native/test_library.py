import subprocess

import pytest

from edge.backends.native import library
from edge.backends.native.backend import NativeBackend
from edge.errors import EdgeError
from tests.backends.native.cases import MODELS
from tests.backends.native.tools import require


@pytest.fixture
def library_path(tmp_path, monkeypatch):
    """Where the back end now looks for its library. Nothing is there yet."""
    monkeypatch.setattr(library, "_PATH", tmp_path / "_kernels.abi3.so")
    library.load_kernels.cache_clear()
    yield tmp_path / "_kernels.abi3.so"
    library.load_kernels.cache_clear()


def refusal():
    with pytest.raises(EdgeError) as caught:
        NativeBackend(MODELS["dense-only"])
    return str(caught.value)


def test_a_damaged_library_is_refused(library_path):
    library_path.write_bytes(b"not a library")
    assert "does not load" in refusal()


def test_a_stale_library_is_refused(library_path):
    command = [require("gcc"), "-shared", "-fPIC", "-o", str(library_path), "-x", "c", "-"]
    subprocess.run(command, input=b"int ecg_abi(void) { return 0; }", check=True)
    assert "is stale: it has ABI 0" in refusal()
