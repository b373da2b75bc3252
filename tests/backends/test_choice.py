import sys

import pytest

from edge.backends.choice import open_backend
from edge.errors import EdgeError
from tests.models_for_tests import random_model

MODEL = random_model(levels=1)


def test_auto_takes_the_native_kernels():
    backend, notes = open_backend("auto", MODEL)
    assert (backend.name, notes) == ("native", [])


def test_a_missing_extra_is_named_and_not_swapped(monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(EdgeError, match=r"onnxruntime.*pip install '.\[onnx\]'"):
        open_backend("onnx", MODEL)


def test_a_precision_is_never_swapped():
    with pytest.raises(EdgeError, match="does not run in int8"):
        open_backend("native", MODEL, precision="int8")


def test_an_unknown_back_end_lists_the_known_ones():
    with pytest.raises(EdgeError, match=r"native.*reference"):
        open_backend("opencl", MODEL)


def test_auto_does_not_wake_the_driver_without_engines(monkeypatch, tmp_path):
    monkeypatch.setenv("ECG_EDGE_CACHE", str(tmp_path))
    monkeypatch.setattr(
        "edge.backends.cuda.platform._ask", lambda driver: pytest.fail("it was asked")
    )
    monkeypatch.setattr("edge.backends.cuda.platform.DRIVER", "libm.so.6")
    assert open_backend("auto", MODEL)[0].name == "native"


def test_with_no_gpu_auto_runs_fp16_on_the_cpu(monkeypatch):
    monkeypatch.setattr("edge.backends.cuda.platform.DRIVER", "libnone.so")
    backend, notes = open_backend("auto", MODEL, precision="fp16")
    assert (backend.name, backend.precision, notes) == ("native", "fp16", [])
