"""`classify` as a whole process, against a reader and a beat detector, and how soon limits refuse.

python -m benchmarks.long_recording

Run it on an idle machine. It takes about four minutes and 400 MB of temporary files, and rewrites
its tables in docs/speed.md.
"""

import hashlib
import os
import platform
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import zipfile
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, Dict, List, NamedTuple, Optional, Sequence

import click
import numpy as np

from benchmarks.saving import RESULTS, save_result
from benchmarks.speed_page import against_targets, recording_measures, update_page
from benchmarks.two_cores import require_two_cores, two_threads_in_c_alone
from edge.models.store import DEFAULT_MODEL, MANIFEST, SIZE_LIMIT, WEIGHTS, model_folder
from edge.sources.simulator.heart import simulate

RATE = 250
HOUR = 3600
ROUNDS = 3
FOLDERS = {"48 records of half an hour": (48, 1800), "2,000 records of 30 s": (2000, 30)}
_SCRIPT = (("sinus", 360), ("pvc", 60), ("af", 120), ("sinus", 60))  # repeated to fill a recording

_DETECT = "; print(len(sleepecg.detect_heartbeats(samples, rate)))"
_WFDB_PEER = (
    "import sys, sleepecg, wfdb; record = wfdb.read_record(sys.argv[1], layout='uniform'); "
    "samples, rate = record.signals.values[:, 0], record.metadata.fs" + _DETECT
)
_CSV_PEER = (
    "import sys, pandas, sleepecg; table = pandas.read_csv(sys.argv[1]); "
    f"samples, rate = table['ecg'].to_numpy(float), {RATE}" + _DETECT
)


class Run(NamedTuple):
    """A process, from its start to its end."""

    seconds: float
    cpu_seconds: float
    peak_mb: float
    printed: str
    status: int


def run_python(
    *arguments: object, cores: Optional[Sequence[int]] = None, stdin: Path = Path(os.devnull)
) -> Run:
    """Run it on these cores, or on all. What it prints goes to a file."""
    pinned = ["taskset", "-c", ",".join(map(str, cores))] if cores else []
    command, peaks, ended = [*pinned, sys.executable, *map(str, arguments)], [0], threading.Event()

    def watch_memory() -> None:
        # Not ru_maxrss, which would count the memory that the child had before its exec.
        while not ended.wait(0.05):
            with suppress(OSError):
                status = Path(f"/proc/{process.pid}/status").read_text()
                peaks.extend(map(int, re.findall(r"VmHWM:\s*(\d+)", status)))

    with tempfile.TemporaryFile("w+") as printed, stdin.open() as given:
        cpu, began = _children_cpu(), time.perf_counter()
        with subprocess.Popen(command, stdin=given, stdout=printed, stderr=printed) as process:
            threading.Thread(target=watch_memory, daemon=True).start()
        seconds = time.perf_counter() - began
        ended.set()
        printed.seek(0)
        peak = max(peaks) * 1024 / 1e6
        return Run(seconds, _children_cpu() - cpu, peak, printed.read(), process.returncode)


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def classify(*arguments: object, cores: Optional[Sequence[int]] = None) -> Run:
    """Run the command."""
    return run_python("-m", "edge", "classify", *arguments, cores=cores)


def write_wfdb(record: Path, counts: np.ndarray, seconds: int) -> Path:
    """One lead in format 16."""
    length = seconds * RATE
    with record.with_suffix(".dat").open("wb") as file:
        for start in range(0, length, len(counts)):
            file.write(counts[: length - start].astype("<i2").tobytes())
    lines = f"{record.name} 1 {RATE} {length}\n{record.name}.dat 16 200(512)/mV 10 512 0 0 0 II\n"
    record.with_suffix(".hea").write_text(lines)
    return record


def write_csv(path: Path, counts: np.ndarray, seconds: int) -> Path:
    """A logger's table of milliseconds and counts."""
    rows, step = "".join(f"%d,{count}\n" for count in counts.tolist()), 1000 // RATE
    with path.open("w") as file:
        file.write("time_ms,ecg\n")
        for start in range(0, seconds * 1000, len(counts) * step):
            file.write(rows % tuple(range(start, start + len(counts) * step, step)))
    return path


def _median(runs: Sequence[Run], prefix: str = "") -> Dict[str, float]:
    medians = np.median([run[:3] for run in runs], axis=0).tolist()
    return {prefix + name: value for name, value in zip(Run._fields, medians)}


def _checked(run: Run, seconds: int, records: int = 1) -> Run:
    if run.printed.count(f'"seconds": {seconds:.1f}') != records:
        sys.exit(f"classify did not read it all: {run.printed[-500:]}")
    return run


def against_peer(path: Path, seconds: int, peer: str, *options: str) -> Dict[str, float]:
    """The medians of runs that alternate. Where both give beats, they must find as many."""
    ours, theirs = [], []
    for _ in range(ROUNDS):
        ours.append(_checked(classify(path, "--json", *options), seconds))
        theirs.append(run_python("-c", peer, path))
    found, expected = ours[-1].printed.count('"type": "beat"'), theirs[-1].printed.split()[-1]
    if not expected.isdigit() or (options and abs(found / int(expected) - 1) > 0.02):
        sys.exit(f"classify found {found} beats, and the peer said: {theirs[-1].printed}")
    return {**_median(ours), **_median(theirs, "peer_")}


def measure_lengths(folder: Path, counts: np.ndarray) -> Dict[str, Dict[str, float]]:
    """Hours of text, and a day and a week of WFDB."""
    text, day, week = 4 * HOUR, 24 * HOUR, 7 * 24 * HOUR
    runs = {
        "text": against_peer(write_csv(folder / "text.csv", counts, text), text, _CSV_PEER),
        "day": against_peer(write_wfdb(folder / "day", counts, day), day, _WFDB_PEER, "--beats"),
    }
    longest = classify(write_wfdb(folder / "week", counts, week), "--json", "--beats")
    (folder / "week.dat").unlink()
    return {**runs, "week": _median([_checked(longest, week)])}


def two_cores_on_folder(folder: Path, counts: np.ndarray, records: int, seconds: int) -> float:
    """The speed-up, start-up included."""
    folder.mkdir()
    for number in range(records):
        write_wfdb(folder / f"r{number}", np.roll(counts, 7 * RATE * number), seconds)
    cores = sorted(os.sched_getaffinity(0))
    rounds = [
        [_checked(classify(folder, "--json", cores=cores[:n]), seconds, records) for n in (1, 2)]
        for _ in range(ROUNDS)
    ]
    return float(np.median([one.seconds / two.seconds for one, two in rounds]))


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
        _, cpu[limit], _, printed, _ = classify(*arguments)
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


@click.command(help=__doc__)
@click.option("--out", type=click.Path(path_type=Path), help="Save here, and leave the page alone.")
def main(out: Optional[Path]) -> None:
    """Measure, save and print."""
    require_two_cores()
    counts = np.round(simulate(_SCRIPT, RATE, 0) * 200 + 512).astype(int)
    result: Dict[str, Any] = {
        "machine": platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "python": platform.python_version(),
        **{name: version(name) for name in ("sleepecg", "wfdb", "pandas")},
        "rate": RATE,
    }
    with tempfile.TemporaryDirectory() as name:
        result["refusal_cpu_seconds"] = measure_refusals(Path(name))
        result["runs"] = measure_lengths(Path(name), counts)
        folders = {
            title: two_cores_on_folder(Path(name, f"folder{size[0]}"), counts, *size)
            for title, size in FOLDERS.items()
        }
    result["two_cores"] = {"folders": folders, "control": two_threads_in_c_alone()}
    save_result(out or RESULTS / "long_recording.json", result)
    print(against_targets(recording_measures(result)))
    if out is None:
        update_page("long_recording")


if __name__ == "__main__":
    main()
