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

from edge.backends.cuda.platform import Platform
from edge.backends.tensorrt.cache import cache_folder, digest, read_sealed, write_sealed
from edge.errors import EdgeError

SOURCE = Path(__file__).parent / "cuda" / "pipeline.cu"
TOOLKIT = "/usr/local/cuda/bin"
_FLAGS = ("--cubin", "-std=c++11")
_GCC_REFUSED = re.compile(r"gcc versions later than (\d+) are not supported")


def cubin_for(platform: Platform) -> bytes:
    """The kernels' machine code."""
    assert platform.gpu is not None
    architecture = "sm_{}{}".format(*platform.gpu.capability)
    name = digest(SOURCE.read_text("utf-8"), _FLAGS, platform.cuda)
    path = cache_folder() / "kernels" / f"{architecture}.{name}"
    cubin = read_sealed(path)
    if cubin is None:
        cubin = _compile(architecture)
        with suppress(EdgeError):  # a read-only cache costs only some seconds at each start
            write_sealed(path, cubin)
    return cubin


def _compile(architecture: str) -> bytes:
    nvcc = shutil.which("nvcc") or shutil.which("nvcc", path=TOOLKIT)
    if nvcc is None:
        raise EdgeError(
            f"TensorRT cannot run: the CUDA compiler nvcc is neither on PATH nor in {TOOLKIT}. "
            "Install the CUDA toolkit (on a Jetson: sudo apt install nvidia-jetpack)."
        )
    cubin, said = _run(nvcc, architecture)
    # nvcc passes the source through the system's gcc, and refuses one that is newer than itself.
    refused = _GCC_REFUSED.search(said)
    remedy = "Put the nvcc of a CUDA toolkit that supports this GPU first on PATH."
    if cubin is None and refused:
        newest = int(refused.group(1))
        older = next(filter(None, (shutil.which(f"g++-{n}") for n in range(newest, 4, -1))), None)
        if older is None:
            remedy = f"Install a compiler that it takes: sudo apt install g++-{newest}"
        else:
            cubin, said = _run(nvcc, architecture, "-ccbin", older)
    if cubin is None:
        raise EdgeError(
            f"{nvcc} cannot compile the kernels for {architecture}: {said:.400}. {remedy}"
        )
    return cubin


def _run(nvcc: str, architecture: str, *flags: str) -> Tuple[Optional[bytes], str]:
    """The machine code if there is any, and what nvcc said."""
    with tempfile.TemporaryDirectory() as folder:
        cubin = Path(folder) / "pipeline.cubin"
        command = [nvcc, *_FLAGS, f"-arch={architecture}", "-o", str(cubin), str(SOURCE), *flags]
        result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        said = " ".join(result.stdout.decode("utf-8", "replace").split())
        return None if result.returncode else cubin.read_bytes(), said
