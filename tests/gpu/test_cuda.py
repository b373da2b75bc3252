"""The cuda back end. What asks only for `cuda` runs on real hardware too."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import edge
from edge.backends.base import BackendUnavailable, Batch
from edge.backends.cuda import plan
from edge.backends.cuda.backend import CudaBackend, CudaRunner
from edge.backends.reference import ReferenceBackend
from edge.errors import EdgeError
from edge.models.store import save_model
from edge.tasks.registry import load_any_model, load_model
from tests.backends.native import cases
from tests.backends.native.random_graphs import random_graph_model
from tests.backends.test_every_backend import noise
from tests.commands import invoke, json_lines
from tests.gpu.rig import REAL
from tests.models_for_tests import random_trunk_model
from tests.signals import ecg, write_column
from tests.small_model import small_model

MODEL = random_trunk_model()
CLOSE = {"atol": 1e-4 if REAL else 2e-5, "rtol": 1e-4}


def assert_plays_as_the_reference(model, precision="fp32", **close):
    with CudaBackend(model, cases.STREAMS, precision) as backend:
        found = cases.play(backend)
    for rows, expected in zip(found, cases.play(ReferenceBackend(model, cases.STREAMS))):
        np.testing.assert_allclose(rows, expected, **(close or CLOSE))


@pytest.mark.parametrize("name", sorted(set(cases.MODELS) - {"paper"}))
def test_any_model_equals_the_reference(cuda, name):
    assert_plays_as_the_reference(cases.MODELS[name])


@pytest.mark.parametrize("seed", range(12))
def test_a_trunk_of_random_layers_equals_the_reference(cuda, seed):
    assert_plays_as_the_reference(random_graph_model(seed))


@pytest.mark.parametrize("precision", ["fp32", "fp16"])
@pytest.mark.parametrize("shared_bytes", [plan.SHARED_BYTES, 0])
def test_each_kernel_in_and_out_of_shared_memory(cuda, monkeypatch, shared_bytes, precision):
    monkeypatch.setattr(plan, "SHARED_BYTES", shared_bytes)
    assert ("large" in plan.stream_plan(MODEL, 1, precision).kernel) == (not shared_bytes)
    assert_plays_as_the_reference(MODEL, precision, atol=5e-3 if precision == "fp16" else 1e-4)


def test_fp16_halves_the_weights_and_refuses_those_that_it_cannot_hold(cuda):
    single, half = (plan.stream_plan(load_model("rhythm"), 1, x).tables for x in ("fp32", "fp16"))
    assert half.size < 0.55 * single.size
    model = random_trunk_model()
    model.trunk.layers[0].weight[0, 0] = 1e5
    with pytest.raises(BackendUnavailable, match="too large for FP16"):
        CudaBackend(model, 1, "fp16")


@pytest.mark.parametrize("name", ["rhythm", "rhythm-paper", "sim20"])
def test_the_shipped_models_fit_the_shared_memory_of_a_tx2(name):
    found = plan.stream_plan(load_model(name), 1, "fp32")
    assert 0 < found.shared_bytes <= 48 * 1024 and not found.spill_floats


def test_thousands_of_streams_in_any_order(cuda):
    count = 5000 if REAL else 150
    order, some = np.random.RandomState(0).permutation(count), [0, 1, count // 2, count - 1]
    reference = ReferenceBackend(MODEL, len(some))
    with CudaBackend(MODEL, count) as backend:
        for tick in range(5):
            seconds = noise(count, MODEL.rate, seed=tick)
            found = backend.step(order.tolist(), seconds).by_output[some]
            expected = reference.step(range(len(some)), seconds[some]).by_output
            np.testing.assert_allclose(found, expected, **CLOSE)


@pytest.mark.parametrize("count", [1, 7, 200])
def test_a_decision_is_one_launch_two_copies_and_no_allocation(stand_in, count):
    model = load_model("rhythm") if count < 100 else MODEL
    names = ("kernel calls", "upload calls", "download calls", "synchronises", "allocations")
    names += ("event calls", "fill calls", "network calls", "graph launches")
    with CudaBackend(model, count) as backend:
        batch = Batch(backend, count)
        batch.streams[:], batch.ages[:], batch.seconds[:] = range(count), 1, 0
        before = [stand_in.count(name) for name in names]
        backend.score(batch, count)
    counts = [stand_in.count(name) - was for name, was in zip(names, before)]
    assert counts == [1, 1, 1, 1, 0, 0, 0, 0, 0]


def test_it_opens_runs_and_closes_in_different_threads(cuda):
    def in_a_new_thread(function, *arguments):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function, *arguments).result()

    backend, second = in_a_new_thread(CudaBackend, MODEL), noise(1, MODEL.rate)
    found = in_a_new_thread(backend.step, [0], second)
    in_a_new_thread(backend.close)
    np.testing.assert_allclose(
        found.fused, ReferenceBackend(MODEL).step([0], second).fused, **CLOSE
    )


def test_with_no_tensorrt_and_no_build_it_decides_as_the_cpu_does(cuda, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorrt", None)
    signal, decisions = ecg(40, rhythm="pvc"), {}
    for name in ("cuda", "native"):
        with edge.Classifier(rate=250, backend=name) as classifier:
            decisions[name] = classifier.push(signal[:5000])
            for second in signal[5000:].reshape(-1, 250):
                decisions[name] += classifier.push(second)
    assert len(decisions["cuda"]) == 40
    for found, expected in zip(*decisions.values()):
        assert found.label == expected.label
        assert found.probabilities == pytest.approx(expected.probabilities, abs=1e-3)


def test_the_commands_know_it(cuda, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorrt", None)
    save_model(small_model(), tmp_path / "m")
    model, recording = ("--model", tmp_path / "m"), write_column(tmp_path / "a.txt", ecg(3))
    (built,) = json_lines(invoke("build", *model, "--json"))
    assert (built["backend"], built["precision"], built["tensorrt"]) == ("cuda", "fp32", None)
    assert [each["batch"] for each in built["checks"]] == [1, 64]
    assert "small fp32 for cuda: the faster is" in invoke("doctor").output
    (verified,) = json_lines(invoke("verify", *model, "--backend", "cuda", "--json"))
    assert verified["passed"] and verified["gpu"] == built["gpu"]
    options = ("--rate", 250, "--precision", "fp16", "--timeline", "--json")
    assert (
        json_lines(invoke("classify", recording, *model, *options), "start")[0]["backend"] == "cuda"
    )


@pytest.mark.parametrize("name", ["rhythm", "beats"])
def test_a_kernel_that_answers_wrongly_is_never_used(stand_in, monkeypatch, name):
    right = plan._with_weights
    monkeypatch.setattr(plan, "_with_weights", lambda *each: right(*each)._replace(relu=False))
    with pytest.raises(BackendUnavailable, match="does not answer as the reference does"):
        (CudaBackend if name == "rhythm" else CudaRunner)(load_any_model(name))


def test_a_failed_start_holds_nothing_and_a_closed_one_says_so(stand_in):
    backend = CudaBackend(MODEL)
    backend.close()
    with pytest.raises(EdgeError, match="closed"):
        backend.step([0], noise(1, MODEL.rate))
    stand_in.fail("memory")
    with pytest.raises(BackendUnavailable, match="out of memory"):
        CudaBackend(MODEL)


@pytest.mark.desktop
def test_the_benchmark_checks_both_sides_and_saves_the_cards_name(stand_in, tmp_path, monkeypatch):
    torch, benchmark = pytest.importorskip("torch"), pytest.importorskip("benchmarks.gpu")
    monkeypatch.setattr(benchmark, "_MOST_ERROR", 0.01)
    row = benchmark.measure(load_model("rhythm"), 2, torch, "cpu", 0)
    assert row["ratio"] == row["ms"]["pytorch graph"] / row["ms"]["cuda fp32"]
    with pytest.raises(SystemExit, match="silent differs"):
        benchmark.check(MODEL, {"silent": lambda rows: 0 * rows}, noise(2, MODEL.rate))
    monkeypatch.setattr(benchmark, "TARGETS", {2: 3})
    monkeypatch.setattr(benchmark, "measure", lambda *arguments: row)
    benchmark.main(tmp_path)
    assert json.loads((tmp_path / "gpu-nvidia-tegra-x2.json").read_text())["rows"][0]["target"] == 3
