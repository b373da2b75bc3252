"""The unchanged CUDA source through NVIDIA's compilers."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from edge.backends.cuda import driver, schedule, signal
from edge.backends.cuda.compiler import DECIDE, cubin_for
from edge.backends.cuda.platform import Gpu, Platform
from edge.backends.tensorrt.pipeline import SOURCE
from tests.commands import PIPES
from tests.gpu.rig import STAND_INS, fetched

pytestmark = pytest.mark.desktop
KERNELS = {
    DECIDE: {"decide_fp32", "decide_fp16", "decide_large_fp32", "decide_large_fp16"},
    SOURCE: {"stft", "cut", "keep", "fusion"},
}
each_source = pytest.mark.parametrize("source", KERNELS, ids=lambda path: path.name)


def test_python_and_cuda_agree_on_the_limits_and_the_ops():
    text = re.sub("//.*", "", DECIDE.with_name("signal.cuh").read_text() + DECIDE.read_text())
    limits = dict(re.findall(r"#define (\w+) (\d+)", text))
    for name, module in {"THREADS": driver, "MOST_LEVELS": signal, "TILE": schedule}.items():
        assert int(limits[name]) == getattr(module, name)
    kinds, fields = (
        re.search(x + r" \{(.*?)\}", text, re.S)[1] for x in ("enum Kind", r"struct \S+ Op")
    )
    assert re.findall(r"\w+", kinds) == [kind.name for kind in schedule.Kind]
    assert re.findall(r"(\w+)[,;]", fields) == list(schedule.Op._fields)


def ptx_and_log(library, source, *options):
    command = [sys.executable, str(STAND_INS.with_name("nvrtc.py")), str(library), str(source)]
    command += ["-std=c++11", f"-I{source.parent}", *options]
    result = subprocess.run(
        command, env={**os.environ, "LD_LIBRARY_PATH": str(library.parent)}, **PIPES
    )
    assert result.returncode == 0 and "warning" not in result.stderr, result.stderr
    return result.stdout, result.stderr


def assert_assembled_with_no_spills(log, source, architecture):
    assert set(re.findall(f"entry function '(\\w+)' for '{architecture}'", log)) == KERNELS[source]
    assert re.findall(r"(\d+) bytes (?:spill|stack)", log) == ["0"] * 3 * len(KERNELS[source])
    # A Nano and a TX2 give a block 32,768 registers.
    assert max(map(int, re.findall(r"Used (\d+) registers", log))) * driver.THREADS <= 32768


@each_source
@pytest.mark.slow
@pytest.mark.parametrize("architecture", ["sm_53", "sm_62", "sm_72", "sm_87"])
def test_it_compiles_for_each_jetson_with_no_spills(source, architecture):
    library = fetched("cuda-11.8/nvidia/cuda_nvrtc/lib") / "libnvrtc.so.11.2"
    _, log = ptx_and_log(library, source, f"-arch={architecture}", "--ptxas-options=-v")
    assert_assembled_with_no_spills(log, source, architecture)


@each_source
def test_cuda_10_2_compiles_it_and_the_result_assembles_for_a_tx2(source, tmp_path):
    """That NVRTC stops at PTX, and its package has no ptxas, so a later one assembles."""
    ptxas = fetched("ptxas-11.8") / "nvidia/cuda_nvcc/bin/ptxas"
    ptx, _ = ptx_and_log(fetched("nvrtc-10.2") / "libnvrtc.so.10.2", source, "-arch=compute_60")
    assert "release 10.2" in ptx
    (tmp_path / "kernels.ptx").write_text(ptx)
    command = [str(ptxas), "-v", "-arch=sm_62", "kernels.ptx"]
    log = subprocess.check_output(command, stderr=subprocess.STDOUT, cwd=str(tmp_path)).decode()
    assert_assembled_with_no_spills(log, source, "sm_62")


@each_source
@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("nvcc"), reason="it needs the CUDA toolkit's nvcc")
def test_a_real_nvcc_takes_our_command(source, tmp_path, monkeypatch):
    monkeypatch.setenv("ECG_EDGE_CACHE", str(tmp_path))
    listed = subprocess.check_output(["nvcc", "--list-gpu-code"], encoding="utf-8").split()
    cubin = cubin_for(source, Platform(gpu=Gpu("any", divmod(int(listed[0][len("sm_") :]), 10))))
    assert cubin.startswith(b"\x7fELF") and all(
        f".text.{name}".encode() in cubin for name in KERNELS[source]
    )
