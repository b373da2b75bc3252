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
    with pytest.raises(EdgeError, match="does not run in fp16"):
        open_backend("native", MODEL, precision="fp16")


def test_an_unknown_back_end_lists_the_known_ones():
    with pytest.raises(EdgeError, match=r"native.*reference"):
        open_backend("cuda", MODEL)
