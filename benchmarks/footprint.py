"""How soon `monitor` reads its port, and its peak memory: python -m benchmarks.footprint"""

import os
import re
import statistics
import subprocess
import sys
import time
from typing import Tuple

from benchmarks.saving import RESULTS, save_result
from edge.sources.simulator.heart import simulate
from edge.sources.simulator.player import Player, counts_from_millivolts

RUNS = 5
RATE = 250
SECONDS = 600
_TIME = re.compile(rb"^ *\d+:\d\d ")  # which begins the line of each decision


def one_run() -> Tuple[float, float]:
    """Seconds until the port is open, and peak MB over ten minutes of signal."""
    counts = counts_from_millivolts(simulate([("af", SECONDS + 1)], RATE))
    with Player() as board:
        options = ["--rate", str(RATE), "--seconds", str(SECONDS)]
        began = time.perf_counter()
        command = [sys.executable, "-m", "edge", "monitor", board.port, *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as monitor:
            if not board.wait_for_reader(30):
                raise SystemExit("monitor did not open its port")
            start_up = time.perf_counter() - began
            board.play(counts, 200 * RATE)
            assert monitor.stdout is not None
            decisions = len({t for line in monitor.stdout for t in _TIME.findall(line)})
            if decisions != SECONDS:
                raise SystemExit(f"monitor made {decisions} decisions, not {SECONDS}")
            return start_up, os.wait4(monitor.pid, 0)[2].ru_maxrss / 1000


def main() -> None:
    """Measure, save and print."""
    start_ups, peaks = zip(*(one_run() for _ in range(RUNS)))
    result = {"start_up_seconds": statistics.median(start_ups), "peak_mb": max(peaks)}
    save_result(RESULTS / "footprint.json", result)
    print(result)


if __name__ == "__main__":
    main()
