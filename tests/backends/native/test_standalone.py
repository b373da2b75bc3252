"""The C as a program of its own: under the sanitizers, and on an emulated Cortex-A57.

A compiler warning fails either build.
"""

import os
import platform
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from edge.backends import native
from edge.backends.base import Backend, result_size
from edge.backends.native.backend import NativeBackend
from edge.backends.native.plan import make_plan
from tests.backends.native.cases import MODELS, STREAMS, assert_close, assert_equals_reference, play
from tests.backends.native.tools import require

pytestmark = pytest.mark.desktop  # no Python's version bears on these

C_FOLDER = Path(native.__file__).with_name("c")
STRICT = ["-std=c11", "-ffp-contract=fast", "-Wall", "-Wextra", "-Werror"]
# These two take too long here, and the others reach the same code.
SMALL_MODELS = [name for name in MODELS if name not in ("paper", "eight-levels-one-column")]


class ServedBackend(Backend):
    """Talks to serve.c."""

    on_gpu = False

    def __init__(self, command, model, halves=False):
        super().__init__(model, STREAMS)
        # The engine allocates nothing, and the leak check fails in containers that forbid ptrace.
        environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._server = subprocess.Popen(command, env=environment, **pipes)
        plan = make_plan(model, halves=halves)
        room = [plan.scratch_floats, plan.row_pointers, plan.state_floats * STREAMS]
        self._send(*plan.tables, np.int64(room))

    def _send(self, *blocks):
        for block in blocks:
            self._server.stdin.write(np.int64(block.nbytes).tobytes() + block.tobytes())
        self._server.stdin.flush()

    def _receive(self, *shape):
        scores = np.empty(shape, np.float32)
        assert self._server.stdout.readinto(scores) == scores.nbytes, "it died: see stderr"
        return scores

    def _step(self, streams, ages, seconds):
        self._send(np.int64([-1, len(streams)]), np.int64(streams), np.int64(ages), seconds)
        return self._receive(len(streams), result_size(self.model, fused=False))

    def _forward(self, part, images):
        self._send(np.int64([list(self.model.parts).index(part), len(images)]), images)
        return self._receive(len(images), self.model.parts[part].output_size())

    def time_stages(self, streams, seconds):
        raise AssertionError("nothing is timed here")

    def _release(self):
        self._server.communicate()
        assert self._server.returncode == 0


def avx512_in_plain_c(folder):
    """That variant's vectors and blocks, made of whatever instructions any processor has."""
    shapes = re.findall(r"#define (?:LANES|BLOCK_\w+) .*", (C_FOLDER / "avx512.c").read_text())
    portable = (C_FOLDER / "portable.c").read_text().replace("portable", "avx512")
    plain = re.sub(r"#define (?:LANES|BLOCK_\w+) .*", "", portable)
    (folder / "avx512.c").write_text("\n".join([*shapes, plain]))
    return folder / "avx512.c"


def compile_server(compiler, folder, *flags, instead=None):
    sources = [*C_FOLDER.glob("*.c"), Path(__file__).with_name("serve.c")]
    sources = [instead if instead and instead.name == each.name else each for each in sources]
    server = folder / "serve"
    command = [require(compiler), *STRICT, *flags, f"-I{C_FOLDER}", *sources, "-o", server, "-lm"]
    subprocess.run(list(map(str, command)), check=True)
    return str(server)


def check(command, name):
    with ServedBackend(command, MODELS[name]) as backend:
        assert_equals_reference(play(backend), name)
    if name in ("long-kernels", "several-panels"):
        with ServedBackend(command, MODELS[name], halves=True) as backend:
            assert_close(play(backend), play(NativeBackend(MODELS[name], STREAMS, "fp16")))


@pytest.fixture(scope="module")
def sanitized_server(tmp_path_factory):
    """Where AVX-512 cannot run, its shapes still do."""
    flags = ["-Og", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    folder = tmp_path_factory.mktemp("sanitized")
    if "avx512f" in Path("/proc/cpuinfo").read_text():
        return compile_server("gcc", folder, *flags)
    return compile_server("gcc", folder, *flags, "-Wno-psabi", instead=avx512_in_plain_c(folder))


@pytest.fixture(scope="module")
def emulated_server(tmp_path_factory):
    emulator = [require("qemu-aarch64"), "-cpu", "cortex-a57"]
    folder = tmp_path_factory.mktemp("aarch64")
    return [*emulator, compile_server("aarch64-linux-gnu-gcc", folder, "-O3", "-static")]


@pytest.mark.parametrize("name", SMALL_MODELS)
@pytest.mark.slow
def test_the_sanitizers_find_nothing(name, sanitized_server, variants):
    for variant in {*variants, *["avx512"] * (platform.machine() == "x86_64")}:
        check([sanitized_server, variant], name)


@pytest.mark.parametrize("name", SMALL_MODELS)
@pytest.mark.slow
def test_neon_equals_the_reference(name, emulated_server):
    check([*emulated_server, "neon"], name)
