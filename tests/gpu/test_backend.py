"""The back end itself. What asks only for `gpu` runs on real hardware too."""

import gc
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from edge.backends.base import BackendUnavailable
from edge.backends.cache import cache_folder, list_engines
from edge.backends.cuda import compiler
from edge.backends.cuda.platform import probe
from edge.backends.onnx.export import onnx_from_step
from edge.backends.reference import ReferenceBackend
from edge.backends.tensorrt.backend import TensorRtBackend
from edge.backends.tensorrt.layout import Layout
from edge.backends.tensorrt.plans import trunk_step
from edge.deploy.build import build_engines
from edge.dsp.stft import Stft
from edge.errors import EdgeError
from edge.models.graph import Dense, Network
from edge.models.rhythm import level_input_shape
from edge.models.store import shipped_models
from edge.tasks.registry import load_any_model, load_model
from tests.backends.test_every_backend import CLOSE, noise
from tests.gpu.rig import ORIN, REAL, THOR, TX2, XAVIER
from tests.models_for_tests import random_layer
from tests.small_model import calibrated, small_model

MODEL = small_model()


def opened(gpu, streams=1, model=MODEL):
    gpu.install(model, "fp32")
    return TensorRtBackend(model, streams, "fp32")


def assert_follows_the_reference(backend, steps=3, call=lambda function, *rest: function(*rest)):
    streams, reference = (
        list(range(backend.streams)),
        ReferenceBackend(backend.model, backend.streams),
    )
    for tick in range(steps):
        seconds = noise(len(streams), backend.model.rate, seed=tick)
        found, expected = call(backend.step, streams, seconds), reference.step(streams, seconds)
        np.testing.assert_allclose(found.fused, expected.fused, **CLOSE)
        np.testing.assert_allclose(found.votes, expected.votes, **CLOSE)


@pytest.mark.parametrize(
    ("board", "version", "precisions"),
    [
        (TX2, "8.0.1.6", ["fp32", "fp16"]),
        (TX2, "8.2.1.9", ["fp32", "fp16"]),
        (XAVIER, "8.5.2.2", ["fp32", "fp16", "int8"]),
        (ORIN, "10.3.0", ["fp32", "fp16", "int8"]),
        (THOR, "11.4.0.106", ["fp32", "fp16", "int8"]),
    ],
)
@pytest.mark.slow
def test_every_generation_builds_in_the_precision_that_it_names(
    stand_in, board, version, precisions
):
    stand_in.become(board, version)
    model = calibrated(small_model(levels=1))
    errors = [
        build_engines("tensorrt", model, each).agreements[0].largest_error for each in precisions
    ]
    assert [arithmetic for arithmetic, _ in stand_in.tensorrt._builds] == precisions
    assert errors == sorted(errors) and errors[0] < 1e-5 < errors[1]
    assert len(list_engines()) == len(precisions)


@pytest.mark.skipif(not REAL, reason="it needs a real GPU (make test-gpu TESTS=tests/gpu)")
@pytest.mark.parametrize("name", shipped_models())
def test_shipped_models_pass_the_parity_check_in_every_precision(gpu, name):
    for precision in probe().gpu.precisions:
        assert build_engines("tensorrt", load_any_model(name, precision), precision).path.is_file()


def test_more_streams_than_an_engine_takes(gpu):
    with opened(gpu, streams=70) as backend:
        assert_follows_the_reference(backend)


def test_forward_takes_any_batch(gpu):
    with opened(gpu) as backend:
        for batch in (1, 65, 256, 2):
            images = np.abs(noise(batch, 1, 32, 8, seed=batch)) * 5
            expected = ReferenceBackend(MODEL).forward(2, images)
            np.testing.assert_allclose(backend.forward(2, images), expected, **CLOSE)


@pytest.mark.parametrize("stft", [Stft(50, 50, 26), Stft(250, 25, 100), Stft(75, 50, 3)], ids=str)
def test_other_spectrograms(gpu, stft):
    random, shapes = np.random.RandomState(0), [level_input_shape(s, 250, stft) for s in (1, 2)]
    networks = tuple(
        Network(shape, (random_layer(random, Dense, (3, np.prod(shape)), False),))
        for shape in shapes
    )
    with opened(gpu, 2, replace(MODEL, rate=250, stft=stft, networks=networks)) as backend:
        assert_follows_the_reference(backend, steps=5)


def test_it_opens_runs_and_closes_in_different_threads(gpu):
    def in_a_new_thread(function, *arguments):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function, *arguments).result()

    backend = in_a_new_thread(opened, gpu)
    assert_follows_the_reference(backend, call=in_a_new_thread)
    in_a_new_thread(backend.close)


def test_another_fusion_needs_no_other_engines(gpu):
    gpu.install(MODEL, "fp32")
    with TensorRtBackend(MODEL.with_fusion("uniform"), 1, "fp32") as backend:
        assert_follows_the_reference(backend)


def test_a_forgotten_back_end_frees_itself(stand_in):
    before = stand_in.count("live")
    backend = opened(stand_in)
    assert stand_in.count("live") > before
    del backend
    gc.collect()
    assert stand_in.count("live") == before


def test_the_default_model_copies_only_what_is_read_and_casts_only_at_its_ends():
    model = load_model("rhythm")
    read = sum(np.prod(Layout(model, 1, 1, "fp16").tensors[x].inputs["input"]) for x in range(1, 7))
    assert read < sum(np.prod(each.input_shape) for each in model.networks) / 4
    step = onnx_from_step(model, trunk_step(model), "fp16")
    assert [node.op_type for node in step.graph.node].count("Cast") == 2


def test_stages_are_timed_on_the_device(gpu):
    with opened(gpu) as backend:
        backend.step([0], noise(1, 512))
        stages = backend.time_stages([0], noise(1, 512))
    assert set(stages) == {"copies", "stft", "networks", "fusion"} and min(stages.values()) > 0
    if not REAL:  # the stand-in's clock is scripted
        assert stages == pytest.approx(
            {"copies": 0.002, "stft": 0.02, "networks": 0.2, "fusion": 0.01}
        )


@pytest.mark.parametrize(
    ("fault", "words"),
    [("memory", "out of memory.*Close other"), ("context", "OutOfMemory"), ("nvcc", "nvcc fatal")],
)
def test_a_failed_start_says_why_and_holds_nothing(stand_in, fault, words):
    stand_in.install(MODEL, "fp32")
    stand_in.fail(fault)
    with pytest.raises(BackendUnavailable, match=words):
        TensorRtBackend(MODEL, 1, "fp32")


def test_what_is_not_a_number_is_no_decision(stand_in):
    with opened(stand_in) as backend, pytest.raises(EdgeError, match="not numbers"):
        stand_in.fail("nan")
        backend.step([0], noise(1, 512))


def test_an_nvcc_that_refuses_the_systems_gcc_is_given_an_older_one(stand_in, monkeypatch):
    stand_in.fail("gcc")
    found = shutil.which
    monkeypatch.setattr(
        shutil, "which", lambda name, **rest: found(name) if name == "nvcc" else None
    )
    with pytest.raises(BackendUnavailable, match=r"unsupported GNU .* apt install g\+\+-11$"):
        opened(stand_in)
    installed = {"nvcc": found("nvcc"), "g++-13": "/bin/g++-13", "g++-10": "/bin/g++-10"}
    monkeypatch.setattr(shutil, "which", installed.get)
    opened(stand_in).close()


def test_kernels_are_compiled_once_and_again_if_damaged(stand_in, monkeypatch):
    opened(stand_in).close()
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(compiler, "TOOLKIT", "/no/toolkit")
    opened(stand_in).close()
    (cubin,) = (cache_folder() / "kernels").iterdir()
    cubin.write_bytes(cubin.read_bytes()[:-2])
    with pytest.raises(BackendUnavailable, match="nvcc is neither on PATH"):
        opened(stand_in)
