"""The unchanged CUDA source: through NVIDIA's compilers, and on the CPU under the sanitizers."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from edge.backends.cuda.platform import Gpu, Platform
from edge.backends.onnx.export import INPUT, OUTPUT
from edge.backends.reference import tensors_of
from edge.backends.streaming import StreamingBackend
from edge.backends.tensorrt import layout as layouts
from edge.backends.tensorrt.compiler import SOURCE, cubin_for
from edge.backends.tensorrt.layout import LAUNCHES, Layout
from edge.backends.tensorrt.plans import trunk_step
from edge.models.rhythm import TRUNK
from tests.backends.native.tools import require
from tests.backends.test_every_backend import noise
from tests.commands import PIPES
from tests.gpu.rig import STAND_INS, fetched
from tests.models_for_tests import random_trunk_model
from tests.small_model import small_model

pytestmark = pytest.mark.desktop
KERNELS = {each.kernel for each in LAUNCHES.values()}
THREADS = 5  # few, since each is a real thread; and a number that divides nothing


def test_python_and_cuda_agree_on_the_limits():
    limits = dict(re.findall(r"#define (\w+) (\d+)", SOURCE.read_text()))
    assert limits == {
        name: str(getattr(layouts, name)) for name in ("MOST_LEVELS", "LONGEST_WINDOW")
    }


def ptx_and_log(library, *options):
    command = [sys.executable, str(STAND_INS.with_name("nvrtc.py")), str(library), str(SOURCE)]
    environment = {**os.environ, "LD_LIBRARY_PATH": str(library.parent)}
    result = subprocess.run([*command, "-std=c++11", *options], env=environment, **PIPES)
    assert result.returncode == 0 and "warning" not in result.stderr, result.stderr
    return result.stdout, result.stderr


def assert_assembled_with_no_spills(log, architecture):
    assert set(re.findall(f"entry function '(\\w+)' for '{architecture}'", log)) == KERNELS
    assert re.findall(r"(\d+) bytes spill", log) == ["0"] * 2 * len(KERNELS)


@pytest.mark.parametrize("architecture", ["sm_53", "sm_62", "sm_72", "sm_87"])
def test_it_compiles_for_each_jetson_with_no_spills(architecture):
    library = fetched("cuda-11.8/nvidia/cuda_nvrtc/lib") / "libnvrtc.so.11.2"
    _, log = ptx_and_log(library, f"-arch={architecture}", "--ptxas-options=-v")
    assert_assembled_with_no_spills(log, architecture)


def test_cuda_10_2_compiles_it_and_the_result_assembles_for_a_tx2(tmp_path):
    """That NVRTC stops at PTX, and its package has no ptxas, so a later one assembles."""
    ptxas = fetched("ptxas-11.8") / "nvidia/cuda_nvcc/bin/ptxas"
    ptx, _ = ptx_and_log(fetched("nvrtc-10.2") / "libnvrtc.so.10.2", "-arch=compute_60")
    assert "release 10.2" in ptx
    (tmp_path / "pipeline.ptx").write_text(ptx)
    command = [str(ptxas), "-v", "-arch=sm_62", "pipeline.ptx"]
    log = subprocess.check_output(command, stderr=subprocess.STDOUT, cwd=str(tmp_path)).decode()
    assert_assembled_with_no_spills(log, "sm_62")


@pytest.mark.skipif(not shutil.which("nvcc"), reason="it needs the CUDA toolkit's nvcc")
def test_a_real_nvcc_takes_our_command(tmp_path, monkeypatch):
    monkeypatch.setenv("ECG_EDGE_CACHE", str(tmp_path))
    listed = subprocess.check_output(["nvcc", "--list-gpu-code"], encoding="utf-8").split()
    cubin = cubin_for(Platform(gpu=Gpu("any", divmod(int(listed[0][len("sm_") :]), 10))))
    assert cubin.startswith(b"\x7fELF") and all(
        f".text.{name}".encode() in cubin for name in KERNELS
    )


class _Recorder(StreamingBackend):
    """The NumPy STFT and fusion, around networks that answer at random and note what they saw."""

    def _forward(self, part, images):
        size = self.model.parts[part].output_size()
        scores = np.abs(noise(len(images), size, seed=len(self.calls)))
        self.calls.append((part, images, scores))
        return scores


class _Script:
    """Commands for replay.cpp, and what its reads must give."""

    def __init__(self, model):
        self.model, self.step = model, trunk_step(model)
        self.layout = layout = Layout(model, 4, self.step)
        self.commands = [
            f"allocate {x} {4 * words}\n".encode() for x, words in layout.words.items()
        ]
        self.expected = []
        for name, values in layout.constants.items():
            self.write(name, values)
        self.buffers = {x: np.full(layout.words[x], np.nan, "f4") for x in ("inputs", "outputs")}

    def write(self, name, values):
        self.commands.append(f"write {name} {values.nbytes}\n".encode() + values.tobytes())

    def read(self, name, values):
        self.commands.append(f"read {name} {4 * values.size}\n".encode())
        self.expected.append(values.flatten())

    def launch(self, name):
        words = [
            LAUNCHES[name].kernel,
            *self.layout.grid(name, 4),
            THREADS,
            *LAUNCHES[name].buffers,
        ]
        self.commands.append(" ".join(map(str, ["launch", *words])).encode() + b"\n")

    def place(self, buffer, part, name, batch):
        start = getattr(self.layout, buffer)[part][name]
        self.buffers[buffer][start : start + batch.size] = batch.ravel()

    def place_call(self, part, images, scores, ready):
        """What an engine should be given, and its answer. A row that is not `ready` has zeros."""
        if part == TRUNK:
            tensors = tensors_of(self.model.trunk, images)
            for state in self.step.states:
                new = state.new_shape[-1]
                old = tensors[state.tensor][..., -new - state.old_shape[-1] : -new]
                self.place("inputs", part, state.old_name, old)
                self.place("outputs", part, state.new_name, tensors[state.tensor][..., -new:])
            images = images[..., -self.step.network.input_shape[-1] :]
        for buffer, name, values in (("inputs", INPUT, images), ("outputs", OUTPUT, scores)):
            batch = np.zeros((len(ready), *values.shape[1:]))
            batch[ready] = values
            self.place(buffer, part, name, batch)


def script_and_expectation(model):
    """Streams come, go and restart, and each batch is padded with rows that must touch nothing."""
    script, numpy, ages = _Script(model), _Recorder(model, 3), np.zeros(3, int)
    for tick, streams in enumerate([[2], [2, 0], *[[1, 2, 0]] * 5, [0, 2], [2, 1, 0], [2, 0, 1]]):
        ages[0] *= tick != 7
        ages[streams] += 1
        seconds, numpy.calls = noise(len(streams), model.rate, seed=tick), []
        if tick == 7:
            numpy.reset(0)
        scores = numpy.step(streams, seconds)
        parts = (scores.by_output, scores.newest, scores.features)
        results = np.hstack([part.reshape(len(streams), -1) for part in parts])
        tops = np.array([model.top_level(age) for age in ages[streams]])
        for level in range(max(tops) + 1, model.levels + 1):
            silence = np.zeros((len(streams), *model.parts[level].input_shape))
            script.place("inputs", level, INPUT, silence)
        for part, images, scores in numpy.calls:
            script.place_call(part, images, scores, tops >= part)
        rows = [*zip(streams, ages[streams], seconds), *[(-1, 0, seconds[0])] * (4 - len(streams))]
        script.write("rows", np.array(rows, script.layout.row))
        script.write("outputs", script.buffers["outputs"])
        for name in LAUNCHES if model.trunk else ("stft", "cut", "fuse"):
            script.launch(name)
        script.read("inputs", script.buffers["inputs"])
        script.read("results", results)
    return b"".join(script.commands), np.concatenate(script.expected)


@pytest.mark.parametrize("sanitizer", ["address,undefined", "thread"])
@pytest.mark.slow
def test_the_kernels_equal_numpy_and_the_sanitizers_find_nothing(sanitizer, tmp_path):
    flags = [
        "-std=c++14",
        "-g1",
        "-pthread",
        f"-fsanitize={sanitizer}",
        "-fno-sanitize-recover=all",
    ]
    sources = [f'-DKERNEL_SOURCE="{SOURCE}"', str(STAND_INS / "replay.cpp")]
    subprocess.run([require("g++"), *flags, *sources, "-o", str(tmp_path / "replay")], check=True)
    for model in (small_model(levels=3), random_trunk_model()):
        script, expected = script_and_expectation(model)
        result = subprocess.run(
            str(tmp_path / "replay"), input=script, stdout=subprocess.PIPE, stderr=subprocess.PIPE
        )
        assert (result.returncode, result.stderr.decode()) == (0, "")
        np.testing.assert_allclose(np.frombuffer(result.stdout, "f4"), expected, atol=1e-5)
