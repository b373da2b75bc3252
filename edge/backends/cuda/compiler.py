"""Compile the CUDA source for this GPU, once.

pycuda's own compiler is passed over: it needs nvcc on PATH even when its cache has the answer, and
a service has no such PATH.
"""

import re
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Optional, Tuple

from edge.backends.cache import cache_folder, digest, read_sealed, write_sealed
from edge.backends.cuda.platform import Platform
from edge.errors import EdgeError

DECIDE = Path(__file__).with_name("decide.cu")
_HEADER = DECIDE.with_name("signal.cuh")
TOOLKIT = "/usr/local/cuda/bin"
NO_NVCC = f"the CUDA compiler nvcc is neither on PATH nor in {TOOLKIT}"
NVCC_REMEDY = "Install the CUDA toolkit (on a Jetson: sudo apt install nvidia-jetpack)."
_FLAGS = ("--cubin", "-std=c++11")
_GCC_REFUSED = re.compile(r"gcc versions later than (\d+) are not supported")


def cubin_for(source: Path, platform: Platform) -> bytes:
    """The kernels' machine code."""
    assert platform.gpu is not None
    architecture = "sm_{}{}".format(*platform.gpu.capability)
    name = digest(source.read_text("utf-8"), _HEADER.read_text("utf-8"), _FLAGS, platform.cuda)
    path = cache_folder() / "kernels" / f"{architecture}.{name}"
    cubin = read_sealed(path)
    if cubin is None:
        cubin = _compile(source, architecture)
        with suppress(EdgeError):  # a read-only cache costs only some seconds at each start
            write_sealed(path, cubin)
    return cubin


def find_nvcc() -> Optional[str]:
    """The compiler's path, if it is installed."""
    return shutil.which("nvcc") or shutil.which("nvcc", path=TOOLKIT)


def _compile(source: Path, architecture: str) -> bytes:
    nvcc = find_nvcc()
    if nvcc is None:
        raise EdgeError(f"The GPU cannot be used: {NO_NVCC}. {NVCC_REMEDY}")
    cubin, said = _run(nvcc, source, architecture)
    # nvcc passes the source through the system's gcc, and refuses one that is newer than itself.
    refused = _GCC_REFUSED.search(said)
    remedy = "Put the nvcc of a CUDA toolkit that supports this GPU first on PATH."
    if cubin is None and refused:
        newest = int(refused.group(1))
        older = next(filter(None, (shutil.which(f"g++-{n}") for n in range(newest, 4, -1))), None)
        if older is None:
            remedy = f"Install a compiler that it takes: sudo apt install g++-{newest}"
        else:
            cubin, said = _run(nvcc, source, architecture, "-ccbin", older)
    if cubin is None:
        raise EdgeError(
            f"{nvcc} cannot compile the kernels for {architecture}: {said:.400}. {remedy}"
        )
    return cubin


def _run(nvcc: str, source: Path, architecture: str, *flags: str) -> Tuple[Optional[bytes], str]:
    """The machine code if there is any, and what nvcc said."""
    with tempfile.TemporaryDirectory() as folder:
        cubin = Path(folder) / "kernels.cubin"
        command = [nvcc, *_FLAGS, f"-arch={architecture}", "-o", str(cubin), str(source), *flags]
        result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        said = " ".join(result.stdout.decode("utf-8", "replace").split())
        return None if result.returncode else cubin.read_bytes(), said
