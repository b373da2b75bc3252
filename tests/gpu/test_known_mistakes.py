"""Each test is a mistake that someone made with TensorRT, and names the report of it.

The `stand_in` fixture also fails any test that leaves a context pushed, leaks device memory, or
frees TensorRT's objects out of order or with no context.
"""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from edge.backends.cache import (
    EnginesUnusable,
    install_engines,
    list_engines,
    load_engines,
)
from edge.backends.tensorrt.backend import TensorRtBackend
from edge.deploy.build import build_engines, reason_to_build
from edge.errors import EdgeError
from tests.backends.test_every_backend import noise
from tests.commands import PIPES
from tests.gpu.rig import GPU_WINS, NANO, ORIN, XAVIER
from tests.gpu.test_backend import MODEL, assert_follows_the_reference, opened
from tests.small_model import calibrated

IMAGE = np.ones((1, 1, 32, 4), np.float32)


def test_inference_from_a_callback_thread(stand_in):
    """jkjung-avt/tensorrt_demos#265"""
    with opened(stand_in) as backend, ThreadPoolExecutor(1) as pool:
        pool.submit(assert_follows_the_reference, backend).result()


def test_a_failed_execution_is_no_result(stand_in):
    """NVIDIA/TensorRT#720"""
    with opened(stand_in) as backend:
        stand_in.fail("execute")
        with pytest.raises(EdgeError, match=r"cannot run the engine: .*invalid resource handle"):
            backend.time_stages([0], noise(1, 512, seed=9))
        stand_in.fail("launch")
        with pytest.raises(EdgeError, match="The GPU failed in cuGraphLaunch"):
            backend.step([0], noise(1, 512, seed=9))
        stand_in.fail("")
        assert_follows_the_reference(backend)  # the failed second left no trace


def test_a_thread_that_fails_ends_with_no_context_pushed(stand_in):
    """NVIDIA/TensorRT#2357"""
    with opened(stand_in) as backend, ThreadPoolExecutor(1) as pool:
        stand_in.fail("execute")
        assert isinstance(pool.submit(backend.forward, 1, IMAGE).exception(), EdgeError)
        assert pool.submit(stand_in.contexts_pushed).result() == 0


def test_all_engines_share_one_context(stand_in):
    """jkjung-avt/tensorrt_demos#203"""
    with opened(stand_in), opened(stand_in):
        assert stand_in.count("contexts") == 1


def test_nothing_outlives_the_context_at_exit(stand_in):
    """NVIDIA/TensorRT#1632"""
    stand_in.install(MODEL, "fp16")
    program = (
        "from edge.backends.tensorrt.backend import TensorRtBackend\n"
        "from tests.small_model import small_model\n"
        "never_closed = TensorRtBackend(small_model())\n"
        "print(never_closed.precision)"
    )
    result = subprocess.run([sys.executable, "-c", program], **PIPES)
    assert (result.returncode, result.stdout, result.stderr) == (0, "fp16\n", "")


def test_an_engine_from_another_board_is_explained_and_rebuilt(stand_in):
    """newbiehyz/hand_jetsonnano#1"""
    stand_in.become(NANO, "8.2.1.9")
    plans = load_engines(stand_in.install(MODEL, "fp16"))
    stand_in.become(XAVIER, "8.2.1.9")
    assert "stale: it was made for NVIDIA Tegra X1" in reason_to_build("tensorrt", MODEL, "fp16")
    install_engines(
        TensorRtBackend.key(MODEL, "fp16"), plans, GPU_WINS
    )  # now only TensorRT can tell
    with pytest.raises(EnginesUnusable, match="incompatible device"):
        TensorRtBackend(MODEL)
    build_engines("tensorrt", MODEL)
    assert reason_to_build("tensorrt", MODEL, "fp16") is None


def test_int8_on_a_tx2_is_refused_before_any_build(stand_in):
    """wang-xinyu/tensorrtx#831"""
    with pytest.raises(EdgeError, match=r"Tegra X2.*no fast INT8.*ecg-edge build --precision fp16"):
        build_engines("tensorrt", calibrated(MODEL), "int8")
    assert (stand_in.tensorrt._builds, list_engines()) == ([], [])


def test_jetpack_5_needs_no_nptype(stand_in):
    """ultralytics/ultralytics#9482"""
    stand_in.become(XAVIER, "8.5.2.2")
    stand_in.tensorrt.nptype = lambda kind: pytest.fail("under NumPy 1.24 this raises")
    with opened(stand_in) as backend:
        assert backend.forward(1, IMAGE).dtype == np.float32


def test_jetpack_6_gets_v3_and_every_address(stand_in):
    """IRCVLab/Depth-Anything-for-Jetson-Orin#3"""
    stand_in.become(ORIN, "10.3.0")
    assert not hasattr(stand_in.tensorrt.IExecutionContext, "execute_async_v2")
    with opened(stand_in, streams=2) as backend:
        assert_follows_the_reference(backend)


def test_buffers_fit_the_shape_that_the_context_reports(stand_in):
    """NVIDIA/TensorRT#1564"""
    with opened(stand_in) as backend:
        assert backend.forward(1, IMAGE.repeat(7, axis=0)).shape == (7, 3)
        stand_in.fail("shape")
        with pytest.raises(EdgeError, match="cannot take a batch of 1"):
            backend.forward(1, IMAGE)


def test_the_network_is_timed_and_not_its_enqueue(stand_in):
    """seanavery/yolov5-tensorrt#11"""
    with opened(stand_in) as backend:
        assert backend.time_forward(1, IMAGE) == pytest.approx(0.1)  # the scripted clock's


def test_no_first_run_is_timed_or_decides(stand_in):
    """dusty-nv/jetson-inference#388"""
    start = stand_in.count("networks")
    with opened(stand_in) as backend:
        assert stand_in.count("networks") - start >= MODEL.levels
        for batch, runs in ((4, 2), (4, 1), (8, 2)):
            before = stand_in.count("networks")
            backend.time_forward(1, IMAGE.repeat(batch, axis=0))
            assert stand_in.count("networks") - before == runs
