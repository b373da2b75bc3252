"""A GPU for the tests: real pycuda over the stand-ins, or with ECG_EDGE_REAL_GPU=1 a real one."""

import ctypes
import importlib
import importlib.util
import os
import subprocess
import sys
from functools import lru_cache
from pathlib import Path

import pytest

from edge.backends.cache import install_engines
from edge.backends.cuda import platform
from edge.backends.speeds import Speed, Speeds
from edge.backends.tensorrt.backend import TensorRtRunner
from edge.backends.tensorrt.plans import plans_from_model
from edge.deploy import timing
from tests.backends.native.tools import lacking, require

REAL = os.environ.get("ECG_EDGE_REAL_GPU") == "1"
STAND_INS = Path(__file__).parent / "stand_ins"
PYTHON = "python{}.{}".format(*sys.version_info)
_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
_FETCHED = Path(os.environ.get("ECG_EDGE_STAND_INS") or _CACHE / "ecg-edge-stand-ins")

TX2, NANO, XAVIER = "62 NVIDIA Tegra X2", "53 NVIDIA Tegra X1", "72 Xavier"
ORIN, THOR = "87 Orin", "110 Thor"
MAXWELL, PASCAL = "52 GeForce GTX TITAN X", "61 TITAN X (Pascal)"
GPU_WINS = Speeds("native", [Speed(1, True, 1, 2)])


def fetched(part):
    """The folder of something that .ci/gpu-stand-ins prepares."""
    return _FETCHED / part if (_FETCHED / part).is_dir() else lacking(f"{part} (.ci/gpu-stand-ins)")


@lru_cache(maxsize=None)
def _load_driver_and_pycuda(session_folder):
    """The driver has a name of its own, so that in this process no other test finds a GPU."""
    package, headers = fetched(f"pycuda-{PYTHON}"), fetched("cuda-11.8/nvidia/cuda_runtime/include")
    folder = session_folder / "stand-ins"
    folder.mkdir(exist_ok=True)
    command = [require("g++"), "-std=c++14", "-shared", "-fPIC", "-Wall", "-Werror", f"-I{headers}"]
    command += [str(STAND_INS / "driver.cpp"), "-ldl", "-Wl,-soname,libnogpu.so"]
    subprocess.run([*command, "-o", str(folder / "libnogpu.so")], check=True)
    (folder / "libcuda.so.1").symlink_to("libnogpu.so")
    driver = ctypes.CDLL(str(folder / "libnogpu.so"))
    driver.stand_in_count.restype = ctypes.c_long
    driver.stand_in_seconds.restype = ctypes.c_double
    sys.path.insert(0, str(package))
    try:
        importlib.import_module("pycuda.driver")
    finally:
        sys.path.remove(str(package))
    return folder, driver


def stand_in_tensorrt(version, monkeypatch):
    """A fresh stand-in module."""
    monkeypatch.setenv("STAND_IN_TENSORRT", version)
    spec = importlib.util.spec_from_file_location("tensorrt", str(STAND_INS / "tensorrt.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class Gpu:
    """Whichever GPU the tests run on."""

    def install(self, model, precision):
        """Build and install engines, without the time that the parity check and the timing take."""
        key = TensorRtRunner.key(model, precision)
        install_engines(key, plans_from_model(model, key), GPU_WINS)
        return key


class StandInGpu(Gpu):
    """A TX2 on JetPack 4.6.6 at first, for this process and for those that it starts."""

    def __init__(self, session_folder, monkeypatch):
        self._monkeypatch = monkeypatch
        folder, self._driver = _load_driver_and_pycuda(session_folder)
        monkeypatch.setattr(platform, "DRIVER", str(folder / "libnogpu.so"))
        monkeypatch.setattr(timing, "REST", 0)  # it has no clocks that could drop or rise
        monkeypatch.setattr(timing, "BUSY_SECONDS", 0)
        monkeypatch.setenv("STAND_IN_BUILDS", str(folder))
        monkeypatch.setenv("PATH", str(STAND_INS), prepend=os.pathsep)
        monkeypatch.setenv("LD_LIBRARY_PATH", str(folder), prepend=os.pathsep)
        for each in (STAND_INS, STAND_INS.parents[2], fetched(f"pycuda-{PYTHON}")):
            monkeypatch.setenv("PYTHONPATH", str(each), prepend=os.pathsep)
        self._modules = []
        self._live_before = self.count("live")
        self.become(TX2, "8.2.1.9")

    def become(self, gpu, tensorrt):
        self._monkeypatch.setenv("STAND_IN_GPU", gpu)
        self.tensorrt = stand_in_tensorrt(tensorrt, self._monkeypatch)
        self._modules.append(self.tensorrt)
        self._monkeypatch.setitem(sys.modules, "tensorrt", self.tensorrt)

    def fail(self, fault):
        self._monkeypatch.setenv("STAND_IN_FAULT", fault)

    def count(self, name):
        return self._driver.stand_in_count(name.encode())

    def seconds(self):
        """The device's scripted clock."""
        return self._driver.stand_in_seconds()

    def contexts_pushed(self):
        return self._driver.stand_in_depth()

    def assert_left_clean(self):
        assert [misuse for module in self._modules for misuse in module._misuses] == []
        assert (self.count("live"), self.contexts_pushed()) == (self._live_before, 0)


@pytest.fixture
def cuda(tmp_path_factory, tmp_path, monkeypatch):
    """A GPU, with no build in its cache. A test must leave nothing on a stand-in."""
    monkeypatch.setenv("ECG_EDGE_CACHE", str(tmp_path / "cache"))
    if REAL:
        assert platform.probe(tensorrt=False).problem is None
        monkeypatch.setattr(timing, "REST", 0.1)
        (tmp_path / "cache").mkdir()
        for name in ("timing", "kernels"):  # shared, or each test would spend minutes on them
            (tmp_path_factory.getbasetemp() / name).mkdir(exist_ok=True)
            (tmp_path / "cache" / name).symlink_to(tmp_path_factory.getbasetemp() / name)
        yield Gpu()
        return
    stand_in = StandInGpu(tmp_path_factory.getbasetemp(), monkeypatch)
    yield stand_in
    stand_in.assert_left_clean()


@pytest.fixture
def gpu(cuda):
    """The same, for a test that needs TensorRT."""
    problem = REAL and platform.probe().problem
    return pytest.skip(problem) if problem else cuda


@pytest.fixture
def stand_in(cuda):
    """For a test that steers the stand-ins, or reads their counts."""
    return pytest.skip("it needs the stand-ins") if REAL else cuda
