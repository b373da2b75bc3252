"""Time, memory and size of `report` on a day and on two weeks, with thousands of episodes.

python -m benchmarks.long_report
"""

import multiprocessing
import platform
import resource
import tempfile
import time
from pathlib import Path
from typing import Dict

import numpy as np

from benchmarks.saving import RESULTS, save_result
from edge.cli.commands.report import report
from edge.models.store import DEFAULT_MODEL
from edge.outputs.tables import aligned
from edge.sources.simulator.heart import simulate

RATE = 250
HOURS = (24, 336)
_SCRIPT = (("sinus", 24.0), ("af", 36.0))
_GAP_SECONDS = 12
_MISSING = -32768


def write_record(folder: Path, hours: float) -> Path:
    """A WFDB record that goes round sinus rhythm, AF and a gap."""
    signal = np.append(np.round(1000 * simulate(_SCRIPT, RATE)), [_MISSING] * _GAP_SECONDS * RATE)
    repeats = round(hours * 3600 * RATE / len(signal))
    with (folder / "long.dat").open("wb") as file:
        file.writelines([signal.astype("<i2").tobytes()] * repeats)
    header = folder / "long.hea"
    header.write_text(f"long 1 {RATE} {repeats * len(signal)}\nlong.dat 16 1000/mV 16 0 0 0 0 II\n")
    return header


def measure(folder: Path, hours: float) -> Dict[str, float]:
    """Make a report with both exports."""
    page, table = folder / "long.html", folder / "long.csv"
    arguments = [write_record(folder, hours), "--out", page, "--csv", table, "--force"]
    arguments += ["--annotations", folder / "long.rhy"]
    began = time.process_time()
    report.main([str(each) for each in arguments], standalone_mode=False)
    return {
        "hours": hours,
        "episodes": len(table.read_bytes().splitlines()) - 1,
        "cpu_seconds": time.process_time() - began,
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
        "page_mb": page.stat().st_size / 1e6,
    }


def main() -> None:
    """Measure, save and print."""
    # A process for each, or the second would start with the libraries that the first ended with.
    processes = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with tempfile.TemporaryDirectory() as name, processes:
        runs = [processes.apply(measure, (Path(name), hours)) for hours in HOURS]
    setting = {"machine": platform.machine(), "python": platform.python_version(), "rate": RATE}
    save_result(RESULTS / "long_report.json", {**setting, "model": DEFAULT_MODEL, "runs": runs})
    rows = [[f"{value:.4g}" for value in run.values()] for run in runs]
    print("\n".join(aligned([list(runs[0]), *rows])))


if __name__ == "__main__":
    main()
