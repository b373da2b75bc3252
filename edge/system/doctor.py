"""Examine this machine: what it has, what is wrong, and how to mend that. No port is opened."""

import os
import platform
from pathlib import Path
from typing import Iterator, List, NamedTuple, Optional

import numpy as np

from edge import __version__
from edge.backends.cache import UNREADABLE, EngineKey, cache_folder, list_engines
from edge.backends.choice import GPU_BACKENDS, backend_class
from edge.backends.cuda.compiler import NO_NVCC, NVCC_REMEDY, find_nvcc
from edge.backends.cuda.platform import Platform, probe
from edge.backends.native.library import available_variants, choose_variant
from edge.errors import EdgeError
from edge.sources.port.listing import hidden_adapter_hints, list_ports
from edge.system import jetson

OK = "ok"
NOTE = "note"  # nothing is broken, though something is absent or could be faster
PROBLEM = "problem"

_HOT = 85.0  # degrees Celsius, some ten below where a Jetson throttles
_PROVISIONED_L4T = ("32.6.", "32.7.", "35.", "36.", "38.", "39.")
# The chips of many cheap boards, whose drivers JetPack 6 leaves out.
_SERIAL_DRIVERS = {"ch341": "CH340 or CH341", "pl2303": "PL2303"}


class Check(NamedTuple):
    """One thing that was checked. A problem always has a remedy."""

    subject: str
    state: str
    message: str
    remedy: Optional[str] = None


def examine(root: Path = jetson.ROOT) -> Iterator[Check]:
    """Yield each check as it is made, so that a driver that crashes shows where."""
    versions = f"{__version__} on Python {platform.python_version()}, numpy {np.__version__}"
    yield Check("ecg-edge", OK, versions)
    board = jetson.identify(root)
    yield from _board(board)
    if board is not None:
        yield _power_mode(root)
    yield _clocks(root, board is not None)
    yield _temperature(root)
    yield _kernels()
    found = probe()
    yield from _gpu_stack(found, on_jetson=board is not None)
    yield from _engines(found)
    if board is not None:
        yield from _serial_drivers(root)
    yield from _ports()


def _board(board: Optional[jetson.Jetson]) -> Iterator[Check]:
    if board is None:
        system = f"{platform.system()} {platform.machine()}"
        yield Check("board", OK, f"not a Jetson: {system}, {os.cpu_count()} cores")
        return
    yield Check("board", OK, f"Jetson {board.module}")
    release = f"{board.jetpack or 'unknown'} (L4T {board.l4t or 'unknown'})"
    if board.l4t is None:
        yield Check("jetpack", NOTE, release, "In a container, mount /etc/nv_tegra_release.")
    elif board.l4t.startswith(_PROVISIONED_L4T):
        yield Check("jetpack", OK, release)
    elif int(board.l4t.partition(".")[0]) < 35:
        yield Check("jetpack", PROBLEM, release, "Flash JetPack 4.6 or later: see docs/jetson.md.")
    else:
        yield Check("jetpack", NOTE, release, "provision.sh does not know it: install with pip.")


def _power_mode(root: Path) -> Check:
    mode = jetson.power_mode(root)
    if mode is None:
        return Check("power-mode", NOTE, "unknown", "Ask with: sudo nvpmodel -q")
    modes = jetson.power_modes(root)
    unlimited = [each for each in modes if each.name.startswith(("MAXN", "MAX_N"))]
    if mode in unlimited or not unlimited:
        return Check("power-mode", OK, str(mode))
    remedy = f"With a strong mains supply, for full speed: sudo nvpmodel -m {unlimited[0].number}"
    return Check("power-mode", NOTE, str(mode), remedy)


def _clocks(root: Path, on_jetson: bool) -> Check:
    cores, gpu = jetson.cpu_clocks(root), jetson.gpu_clock(root)
    if not cores:
        return Check("clocks", NOTE, "not reported")
    fastest = max(cores)
    message = f"{len(cores)} cores at up to {fastest.mhz} of {max(c.highest for c in cores)} MHz"
    if gpu is not None:
        message += f", GPU at {gpu.mhz} of {gpu.highest} MHz"
    if all(clock.pinned for clock in [*cores, gpu] if clock is not None):
        return Check("clocks", OK, f"{message}, pinned")
    if on_jetson:
        return Check("clocks", NOTE, message, "Before a benchmark, pin them: sudo jetson_clocks")
    return Check("clocks", OK, message)


def _temperature(root: Path) -> Check:
    readings = jetson.temperatures(root)
    if not readings:
        return Check("temperature", NOTE, "not reported")
    sensor = max(readings, key=readings.__getitem__)
    message = f"{readings[sensor]:.0f} C at the hottest sensor ({sensor})"
    if readings[sensor] < _HOT:
        return Check("temperature", OK, message)
    return Check("temperature", PROBLEM, message, "It will soon throttle. Check the fan and vents.")


def _kernels() -> Check:
    try:
        chosen, variants = choose_variant()[0], available_variants()
    except EdgeError as error:
        return Check("kernels", PROBLEM, "unavailable", str(error))
    return Check("kernels", OK, f"{chosen} (this processor runs {', '.join(variants)})")


def _gpu_stack(found: Platform, on_jetson: bool) -> Iterator[Check]:
    # A PC needs no GPU, while a Jetson that cannot use its own has a fault.
    lack = PROBLEM if on_jetson else NOTE
    parts = {
        "driver": ("cuda", found.cuda),
        "gpu": ("gpu", found.gpu),
        "pycuda": ("pycuda", found.pycuda),
        "tensorrt": ("tensorrt", found.tensorrt),
    }
    for part, (subject, value) in parts.items():
        if part == found.missing:
            unfit = part == "tensorrt" and value  # someone meant to use it
            yield Check(subject, PROBLEM if unfit else lack, found.cause, f"{found.remedy}.")
        elif value is not None:
            yield Check(subject, OK, str(value))
        else:
            yield Check(subject, NOTE, "not looked for")
    nvcc = find_nvcc()
    if found.gpu is None:
        yield Check("precisions", OK, "fp32, on the processor")
    else:
        yield Check("nvcc", OK, nvcc) if nvcc else Check("nvcc", lack, NO_NVCC, NVCC_REMEDY)
        yield Check("precisions", OK, f"{', '.join(found.gpu.precisions)} are fast on this GPU")
    yield Check("backends", OK, f"on the GPU: {', '.join(_gpu_backends(found)) or 'none'}")


def _gpu_backends(found: Platform) -> List[str]:
    """Those that have all they need, but perhaps nvcc: its work may be in the cache."""
    if found.missing == "tensorrt":
        return [name for name in GPU_BACKENDS if not backend_class(name).needs_tensorrt]
    return [] if found.missing else list(GPU_BACKENDS)


def _engines(found: Platform) -> Iterator[Check]:
    cached, able = list_engines(), _gpu_backends(found)

    def fits(key: EngineKey) -> bool:
        return key.gpu == str(found.gpu) and key.tensorrt in ("", found.tensorrt)

    usable = {each.key[:3] for each in cached if each.key and fits(each.key)}
    if not cached:
        remedy = "Run: ecg-edge build" if able else None
        yield Check("engines", NOTE, f"none in {cache_folder()}", remedy)
    for path, key, _, speeds, _ in cached:
        if key is None or speeds is None:
            remedy = "Delete it, and run: ecg-edge build"
            yield Check("engines", PROBLEM, f"{path} is {UNREADABLE}", remedy)
            continue
        name = f"{key.model} {key.precision} for {key.backend} {key.tensorrt}".rstrip()
        if key.backend not in able:
            yield Check("engines", NOTE, f"{name} in {path}")
        elif fits(key):
            yield Check("engines", OK, f"{name} in {path}")
            yield Check("speed", OK, f"{name}: {speeds.conclusion()}")
            yield from (Check("speed", OK, f"  {row}") for row in speeds.rows)
        elif key[:3] in usable:
            yield Check("engines", NOTE, f"{name} in {path}", "Another has replaced it: delete it.")
        else:
            remedy = f"It is stale. Run: ecg-edge build --precision {key.precision}"
            yield Check("engines", PROBLEM, f"{name} in {path}", remedy)


def _serial_drivers(root: Path) -> Iterator[Check]:
    present = jetson.kernel_modules(root)
    for driver, chips in _SERIAL_DRIVERS.items():
        if present and driver not in present:
            message = f"this kernel has no {driver}, so a board with a {chips} gets no port"
            remedy = (
                f"Use a CP210x or FTDI adapter, or build {driver}.ko: "
                "see 'USB serial drivers' in docs/jetson.md."
            )
            yield Check("drivers", NOTE, message, remedy)


def _ports() -> Iterator[Check]:
    ports, remedies = list_ports(), hidden_adapter_hints()
    for port in ports:
        message = f"{port.name} ({port.description})"
        if not port.likely:
            continue
        if os.access(port.name, os.R_OK | os.W_OK):
            yield Check("ports", OK, message)
        else:
            remedy = "Run 'sudo usermod -aG dialout $USER', then log in again."
            yield Check("ports", PROBLEM, f"{message} may not be opened by you", remedy)
    for remedy in remedies:
        yield Check("ports", PROBLEM, "a USB adapter has no port", remedy)
    others = ", ".join(port.name for port in ports if not port.likely)
    if not any(port.likely for port in ports):
        message = "none looks like an ECG board's" + (f"; there are {others}" if others else "")
        yield Check("ports", NOTE, message, "Plug a board in, or try: ecg-edge demo")
    elif others:
        yield Check("ports", OK, f"also {others}")
