"""Time and memory of `classify` on 2.4 hours and on 24, and how soon each limit refuses.

python -m benchmarks.long_recording
"""

import hashlib
import platform
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path
from typing import Any, Dict, List, Tuple

import numpy as np

from benchmarks.saving import RESULTS, save_result
from edge.models.store import DEFAULT_MODEL, MANIFEST, SIZE_LIMIT, WEIGHTS, model_folder
from edge.outputs.tables import aligned
from edge.sources.simulator.heart import simulate

RATE = 250
HOURS = (2.4, 24)
_LOOP_SECONDS = 144  # of signal, repeated to fill a recording


def write_csv(folder: Path, counts: np.ndarray, repeats: int) -> Path:
    """A logger's table of milliseconds and counts."""
    path = folder / "long.csv"
    rows = "".join(f"%d,{count}\n" for count in counts.tolist())
    step = 1000 // RATE
    with path.open("w") as file:
        file.write("time_ms,ecg\n")
        for start in range(0, repeats * _LOOP_SECONDS * 1000, _LOOP_SECONDS * 1000):
            file.write(rows % tuple(range(start, start + len(counts) * step, step)))
    return path


def classify(*arguments: object) -> Tuple[str, float, float]:
    """What the command printed, its CPU seconds with start-up, and its peak memory in MB."""
    command = [sys.executable, "-m", "edge", "classify", *map(str, arguments)]
    before, peak = _children_cpu(), 0
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        while process.poll() is None:
            # Not ru_maxrss, which would count the memory that the child had before its exec.
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = max([peak, *map(int, re.findall(r"VmHWM:\s*(\d+)", status))])
            time.sleep(0.05)
        printed = process.communicate()[0].decode()
    return printed, _children_cpu() - before, peak * 1024 / 1e6


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure_lengths(folder: Path) -> Dict[str, Any]:
    """CPU time and memory at both lengths, beside those of one loop, which is mostly start-up."""
    counts = np.round(simulate([("sinus", _LOOP_SECONDS)], RATE, 0) * 200 + 512).astype(int)
    hours = [_LOOP_SECONDS / 3600, *HOURS]
    cpu, memory = [], []
    for length in hours:
        path = write_csv(folder, counts, round(length * 3600 / _LOOP_SECONDS))
        printed, seconds, megabytes = classify(path, "--json")
        if f'"seconds": {length * 3600:.1f}' not in printed:
            sys.exit(f"classify did not read all {length} hours: {printed}")
        cpu.append(seconds)
        memory.append(megabytes)
    return {"hours": hours, "cpu_seconds": cpu, "peak_mb": memory}


def measure_refusals(folder: Path) -> Dict[str, float]:
    """The CPU seconds until each limit refuses, with start-up."""
    (folder / "rate.hea").write_text("rate 1 20001\nrate.dat 16\n")
    (folder / "wide.csv").write_text((",".join(map(str, range(1, 514))) + "\n") * 5000)
    (folder / "line.txt").write_text("1" * (1 << 20))
    model = _oversized_model(folder / "model")
    cases: Dict[str, List[Any]] = {
        "20,000 Hz": [folder / "rate.hea"],
        "512": [folder / "wide.csv", "--rate", RATE],
        "64 KiB": [folder / "line.txt", "--rate", RATE],
        "256 MiB": [folder / "line.txt", "--model", model],
    }
    cpu = {}
    for limit, arguments in cases.items():
        printed, cpu[limit], _ = classify(*arguments)
        if limit not in printed:
            sys.exit(f"The limit of {limit} did not refuse: {printed}")
    return cpu


def _oversized_model(folder: Path) -> Path:
    """A small archive with a true checksum, which unpacks to more than the limit."""
    shutil.copytree(str(model_folder(DEFAULT_MODEL)), str(folder))
    old = hashlib.sha256((folder / WEIGHTS).read_bytes()).hexdigest()
    archive = zipfile.ZipFile(folder / WEIGHTS, "w", zipfile.ZIP_DEFLATED)
    with archive, archive.open("zeros.npy", "w") as member:
        for _ in range((SIZE_LIMIT >> 20) + 1):
            member.write(bytes(1 << 20))
    new = hashlib.sha256((folder / WEIGHTS).read_bytes()).hexdigest()
    (folder / MANIFEST).write_text((folder / MANIFEST).read_text().replace(old, new))
    return folder


def main() -> None:
    """Measure, save and print."""
    with tempfile.TemporaryDirectory() as name:
        refusals = measure_refusals(Path(name))
        lengths = measure_lengths(Path(name))
    setting = {"machine": platform.machine(), "python": platform.python_version(), "rate": RATE}
    result = {**setting, **lengths, "refusal_cpu_seconds": refusals}
    save_result(RESULTS / "long_recording.json", result)
    rows = [[f"{h:g}", f"{s:.2f}", f"{mb:.0f}"] for h, s, mb in zip(*lengths.values())]
    print("\n".join(aligned([["hours", "CPU s", "peak MB"], *rows])))
    for limit, seconds in refusals.items():
        print(f"The limit of {limit} refuses after {seconds:.2f} CPU s.")


if __name__ == "__main__":
    main()
