"""Pin the benchmark to one core, and record what it ran on."""

import os
import platform
import re
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Dict, Iterator, Optional, Sequence, Set

import numpy as np
from threadpoolctl import threadpool_limits

from edge import __version__
from edge.backends.base import Runner
from edge.backends.cuda.platform import probe
from edge.bench.published import platform_of
from edge.errors import EdgeError
from edge.system import jetson

_DENVER_CORES = {1, 2}  # on a TX2
_ARM_PARTS = {
    "0xd07": "Cortex-A57",
    "0x003": "Denver 2",
    "0x004": "Carmel",
    "0xd42": "Cortex-A78AE",
}


def choose_core(allowed: Set[int], on_tx2: bool, denver: bool) -> int:
    """The last core allowed, as the first takes the interrupts. On a TX2, an A57 unless asked."""
    if denver and not on_tx2:
        raise EdgeError("Only a TX2 has Denver cores. Leave out --denver.")
    # The kernel keeps the Denver pair out of the allowed set, yet lets a process ask for them.
    cores = _DENVER_CORES if denver else allowed - _DENVER_CORES if on_tx2 else allowed
    if not cores:
        raise EdgeError("This process may use only Denver cores. Add --denver, or drop taskset.")
    return max(cores)


@contextmanager
def one_core(denver: bool = False) -> Iterator[int]:
    """Keep this thread, those that it starts and NumPy's arithmetic on the core that is yielded."""
    board, allowed = jetson.identify(), os.sched_getaffinity(0)
    core = choose_core(allowed, board is not None and "TX2" in board.module, denver)
    try:
        os.sched_setaffinity(0, {core})
    except OSError as error:
        raise EdgeError(f"Core {core} is off. Switch it on with: sudo nvpmodel -m 0") from error
    try:
        with threadpool_limits(1):
            yield core
    finally:
        os.sched_setaffinity(0, allowed)


def describe_machine(
    core: int, backends: Sequence[Runner], root: Path = jetson.ROOT
) -> Dict[str, Any]:
    """What a reader needs to judge or repeat a run. What does not apply here is None."""
    board, mode, found = jetson.identify(root), jetson.power_mode(root), probe()
    gpu = found.gpu.name if found.gpu else None
    cpu = _cpu_facts(core, root)
    nominal_clock = f"{cpu['cpu MHz']} MHz (nominal)" if "cpu MHz" in cpu else None
    return {
        "platform": platform_of(board.module if board else None, gpu),
        "board": str(board) if board else None,
        "processor": _ARM_PARTS.get(cpu.get("CPU part", ""), cpu.get("model name")),
        "core": str(core),
        "threads": 1,
        "kernels": next(filter(None, (getattr(each, "variant", None) for each in backends)), None),
        "power_mode": str(mode) if mode else None,
        "cpu_clocks": ", ".join(map(_clock_text, jetson.cpu_clocks(root))) or nominal_clock,
        "gpu": gpu,
        "gpu_clock": _clock_text(jetson.gpu_clock(root)) or None,
        "system": f"{platform.system()} {platform.machine()}",
        "ecg-edge": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "onnxruntime": getattr(sys.modules.get("onnxruntime"), "__version__", None),
        "cuda": found.cuda,
        "tensorrt": found.tensorrt,
        "pycuda": found.pycuda,
    }


def _clock_text(clock: Optional[jetson.Clock]) -> str:
    if clock is None:
        return ""
    return f"{clock.mhz} MHz ({'pinned' if clock.pinned else 'not pinned'})"


def _cpu_facts(core: int, root: Path) -> Dict[str, str]:
    with suppress(OSError):
        for block in (root / "proc/cpuinfo").read_text("ascii", "replace").split("\n\n"):
            facts = dict(re.findall(r"^(.*?)[ \t]*: *(.*)$", block, re.MULTILINE))
            if facts.get("processor") == str(core):
                return facts
    return {}
