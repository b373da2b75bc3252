"""The back ends with their unchanged kernels under the sanitizers, against the reference.

With ECG_EDGE_FULL_LENGTH=1, or on a GPU, `rhythm` plays an hour and `rhythm-paper` ten minutes.
"""

import os
import shutil
import subprocess
import sys
from functools import lru_cache
from pathlib import Path

import numpy as np
import pytest

from edge.backends.cuda.backend import CudaBackend
from edge.backends.cuda.compiler import DECIDE, TOOLKIT, cubin_for
from edge.backends.cuda.platform import probe
from edge.backends.reference import ReferenceBackend
from edge.backends.tensorrt.pipeline import SOURCE
from edge.sources.simulator.heart import RHYTHMS, simulate
from tests.commands import PIPES
from tests.gpu.play import STREAMS, model_named, play
from tests.gpu.rig import REAL

pytestmark = pytest.mark.desktop
ROOT = Path(__file__).parents[2]
FULL = REAL or os.environ.get("ECG_EDGE_FULL_LENGTH") == "1"
SECONDS = {"rhythm": 3600 if FULL else 36, "rhythm-paper": 600 if FULL else 13}
LIBRARIES = {"address,undefined": "libasan.so", "thread": "libtsan.so"}


@lru_cache(maxsize=None)
def signal_and_answers(name, seconds):
    model = model_named(name)
    signal = simulate([(each, -(-seconds // len(RHYTHMS))) for each in RHYTHMS], model.rate)
    signal = signal.reshape(-1, model.rate)[:seconds].astype(np.float32)
    return signal, play(ReferenceBackend(model, STREAMS), signal)


def assert_close(name, found, expected, precision="fp32"):
    model, slack = model_named(name), 1 if precision == "fp32" else 300
    errors, scores = np.abs(found - expected), expected.shape[1] - model.features
    print(f"{len(found)} rows; errors {errors[:, :scores].max():.1e} and {errors.max():.1e}")
    assert errors[:, :scores].max() < 1e-4 * slack and errors.max() < 1e-3 * slack


def played_apart(wrapper, folder, backend, precision, name, seconds, **environment):
    """What the process said. If it ends well, its results must be the reference's."""
    signal, expected = signal_and_answers(name, seconds)
    files = [str(folder / each) for each in ("signal.npy", "results.npy")]
    np.save(files[0], signal)
    program = [sys.executable, "-m", "tests.gpu.play", backend, precision, name, *files]
    result = subprocess.run(
        [*wrapper, *program], cwd=str(ROOT), env={**os.environ, **environment}, **PIPES
    )
    if result.returncode == 0:
        assert_close(name, np.load(files[1]), expected, precision)
    return result.returncode, result.stdout + result.stderr


@pytest.fixture(params=LIBRARIES)
def sanitized(request, stand_in, tmp_path, monkeypatch):
    """Plays in a Python that has the sanitizer's library, on kernels that were built for it."""
    monkeypatch.setenv("STAND_IN_SANITIZER", request.param)
    asks = (["g++", f"-print-file-name={x}"] for x in (LIBRARIES[request.param], "libstdc++.so"))
    preload = " ".join(subprocess.check_output(each, encoding="utf-8").strip() for each in asks)
    options = {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1"}

    def run(backend, *arguments):
        cubin_for(DECIDE if backend == "cuda" else SOURCE, probe())
        return played_apart([], tmp_path, backend, *arguments, LD_PRELOAD=preload, **options)

    run.name = request.param
    return run


@pytest.mark.slow
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("name", SECONDS)
def test_the_shipped_models(sanitized, name):
    assert sanitized("cuda", "fp32", name, SECONDS[name]) == (0, "")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "precision", "name"),
    [("cuda", "fp16", "any-layers"), ("tensorrt", "fp16", "trunk")],
)
def test_the_other_ops_and_kernels(sanitized, stand_in, backend, precision, name):
    if backend == "tensorrt":
        stand_in.install(model_named(name), precision)
    assert sanitized(backend, precision, name, 13) == (0, "")


@pytest.mark.slow
def test_the_sanitizers_would_find_a_fault(sanitized, tmp_path, monkeypatch):
    """The child takes the spoilt kernel from the cache, under the sound one's name."""
    sound, spoilt, words = {
        "thread": (
            "        __syncthreads();\n        if (!packet",
            "        if (!packet",
            "data race",
        ),
        "address,undefined": ("at < plan.zeros;", "at <= plan.workspace_size;", "use-after-poison"),
    }[sanitized.name]
    source = tmp_path / "decide.cu"
    assert sound in DECIDE.read_text()
    source.write_text(DECIDE.read_text().replace(sound, spoilt))
    shutil.copy(str(DECIDE.with_name("signal.cuh")), str(tmp_path))
    compile_it = sys.modules[cubin_for.__module__]._compile
    monkeypatch.setattr(f"{cubin_for.__module__}._compile", lambda _, sm: compile_it(source, sm))
    status, said = sanitized("cuda", "fp32", "rhythm", 13)
    assert status and words in said


@pytest.mark.skipif(not REAL, reason="it needs a real GPU (make test-gpu)")
@pytest.mark.parametrize("precision", CudaBackend.precisions)
@pytest.mark.parametrize("name", SECONDS)
def test_the_shipped_models_on_a_gpu(cuda, name, precision):
    signal, expected = signal_and_answers(name, SECONDS[name])
    with CudaBackend(model_named(name), STREAMS, precision) as backend:
        assert_close(name, play(backend, signal), expected, precision)


@pytest.mark.skipif(not REAL, reason="it needs a real GPU (make test-gpu)")
@pytest.mark.parametrize("tool", ["memcheck", "racecheck", "synccheck"])
def test_compute_sanitizer_finds_nothing(cuda, tmp_path, tool):
    program = shutil.which("compute-sanitizer") or shutil.which("compute-sanitizer", path=TOOLKIT)
    if program is None:
        pytest.skip("compute-sanitizer is not installed")
    wrapper = [program, "--tool", tool, "--error-exitcode", "1"]
    status, said = played_apart(wrapper, tmp_path, "cuda", "fp32", "rhythm", 13)
    assert status == 0, said
