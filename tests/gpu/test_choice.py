"""`build` times the GPU against the CPU, and `auto` follows. The clock here is scripted."""

import os
import sys
import threading

import pytest

from edge.backends.cache import cache_folder
from edge.backends.choice import open_backend, open_runner
from edge.backends.native.backend import NativeBackend, NativeRunner
from edge.backends.tensorrt.backend import TensorRtBackend
from edge.deploy import timing
from edge.deploy.build import time_engines
from edge.models.store import save_model
from edge.tasks.registry import load_any_model
from tests.commands import invoke, json_lines
from tests.signals import ecg, write_column
from tests.small_model import small_model

MODEL = small_model(levels=1)
GPU_SECONDS = 0.132  # of a decision: two copies, three kernels and a network


class Clock:
    """The stand-in's own, plus a price for each stream on the CPU and for waking the GPU."""

    def __init__(self, stand_in, monkeypatch, cpu_seconds, waking_seconds=0, cores=1):
        self._stand_in, self._waking_seconds = stand_in, waking_seconds
        self._extra, self._rested = 0, False
        monkeypatch.setattr(timing, "time", self)
        monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(cores))
        self._charge(monkeypatch, NativeBackend, "score", lambda count: cpu_seconds * count)
        self._charge(monkeypatch, NativeRunner, "forward", lambda images: cpu_seconds)
        self._charge(monkeypatch, TensorRtBackend, "score", lambda _: waking_seconds * self._rested)

    def _charge(self, monkeypatch, owner, name, price):
        method = getattr(owner, name)

        def charged(backend, first, second):
            if threading.current_thread() is threading.main_thread():  # the others run beside it
                self._extra, self._rested = self._extra + price(second), False
            return method(backend, first, second)

        monkeypatch.setattr(owner, name, charged)

    def sleep(self, seconds):
        self._rested = True

    def perf_counter(self):
        return self._stand_in.seconds() + self._extra


def auto(streams=1, precision=None, model=MODEL):
    backend, notes = open_backend("auto", model, streams, precision)
    backend.close()
    assert notes == []
    return backend.name, " ".join(status.message for status in backend.statuses)


def test_a_slow_gpu_makes_auto_take_the_cpu_and_say_why(stand_in, monkeypatch, tmp_path):
    Clock(stand_in, monkeypatch, cpu_seconds=0.001)
    save_model(MODEL, tmp_path)
    assert "So the faster is the CPU." in invoke("build", "--model", tmp_path).output
    why = "batch 1, from idle: 132 ms on the GPU, 1 ms on the CPU"
    assert why in invoke("doctor").output and "the faster is the CPU" in invoke("doctor").output
    assert auto(precision="fp16") == ("tensorrt", "")  # a precision is never swapped

    monkeypatch.setitem(sys.modules, "tensorrt", None)  # the loser costs no import
    recording = write_column(tmp_path / "a.txt", ecg(2))
    result = invoke(
        "classify", recording, "--rate", 250, "--model", tmp_path, "--timeline", "--json"
    )
    assert json_lines(result, "start")[0]["backend"] == "native"
    (status,) = (each for each in json_lines(result, "status") if each["code"] == "backend")
    assert "12 ms on the GPU, 1 ms on the CPU). --backend cuda" in status["message"]


@pytest.mark.parametrize(
    ("cpu_seconds", "waking_seconds", "cores", "winners", "conclusion"),
    [
        (1, 0, 1, "gggg", "is the GPU"),
        (1, 2, 1, "ccgg", "is the CPU, and the GPU from 8 streams on"),
        (1, 9, 1, "cccg", "is the CPU, and the GPU from 64 streams on"),  # 8 rest too
        (GPU_SECONDS / 20, 0, 1, "cccg", "is the CPU, and the GPU from 64 streams on"),
        (GPU_SECONDS / 20, 0, 4, "cccc", "is the CPU"),
    ],
)
def test_the_number_of_streams_and_the_waking_of_the_gpu_count(
    stand_in, monkeypatch, cpu_seconds, waking_seconds, cores, winners, conclusion
):
    Clock(stand_in, monkeypatch, cpu_seconds, waking_seconds, cores)
    stand_in.install(MODEL, "fp16")
    assert time_engines("tensorrt", MODEL, None).speeds.conclusion().endswith(conclusion)
    chosen = [auto(streams)[0] for streams in (1, 7, 8, 100)]
    assert chosen == [{"g": "tensorrt", "c": "native"}[each] for each in winners]


@pytest.mark.parametrize(("cpu_seconds", "winner"), [(0.001, "native"), (1, "tensorrt")])
def test_a_model_that_is_not_streamed_is_timed_too(stand_in, monkeypatch, cpu_seconds, winner):
    Clock(stand_in, monkeypatch, cpu_seconds)
    model = load_any_model("beats")
    stand_in.install(model, "fp16")
    time_engines("tensorrt", model, None)
    with open_runner("auto", model)[0] as runner:
        assert runner.name == winner


def test_auto_takes_the_faster_of_the_gpus_back_ends(stand_in, monkeypatch, tmp_path):
    Clock(stand_in, monkeypatch, cpu_seconds=1)
    save_model(MODEL, tmp_path)
    assert invoke("build", "--model", tmp_path, "--backend", "tensorrt").exit_code == 0
    assert auto() == ("tensorrt", "")
    assert invoke("build", "--model", tmp_path).exit_code == 0
    assert auto() == ("cuda", "")
    stand_in.fail("nvcc")
    for kernel in (cache_folder() / "kernels").iterdir():
        kernel.unlink()
    backend, notes = open_backend("auto", MODEL)
    assert backend.name == "native" and "cannot compile" in notes[0]
