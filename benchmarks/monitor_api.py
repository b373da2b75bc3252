"""`edge.Monitor`'s CPU time against the command's, and how soon `--on-alarm` starts.

python -m benchmarks.monitor_api

The two run side by side, each on its own simulated board. Their start is left out.
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import Dict, Iterator, List

import numpy as np

import edge
from benchmarks.saving import RESULTS, save_result
from edge.sources.simulator.heart import simulate
from edge.sources.simulator.player import Player, counts_from_millivolts

RATE = 250
SECONDS = 20  # of real time, for each speed
SPEEDS = (1, 20)
ALARMS = 20  # starts, and as many ends
_SINUS = counts_from_millivolts(simulate([("sinus", 60.0)], RATE))
_PROGRAM = f"""
import edge, json, sys
with edge.Monitor(sys.argv[1], rate={RATE}) as monitor:
    for event in monitor:
        if event.type != "samples":
            print(json.dumps(event.to_dict()), flush=True)
"""
_RUNS = {
    "command": ["-m", "edge", "monitor", "--json", "--rate", str(RATE)],
    "program": ["-c", _PROGRAM],
}


def cpu_seconds(process: "subprocess.Popen[bytes]") -> float:
    """Of all its threads, by the clock that Linux's clock_getcpuclockid gives."""
    return time.clock_gettime(~process.pid << 3 | 2)


def cpu_shares(speed: float) -> Dict[str, float]:
    """The share of a core that each takes, with a board at `speed` times real time."""
    with ExitStack() as stack:
        processes = {}
        for name, arguments in _RUNS.items():
            board = stack.enter_context(Player())
            process = subprocess.Popen(
                [sys.executable, *arguments, board.port], stdout=subprocess.PIPE
            )
            stack.callback(stack.enter_context(process).kill)
            board.wait_for_reader(timeout=60)
            board.play(np.tile(_SINUS, 20), RATE * speed)
            assert process.stdout is not None
            next(line for line in process.stdout if b'"decision"' in line)
            reader = subprocess.Popen(["cat"], stdin=process.stdout, stdout=subprocess.DEVNULL)
            stack.callback(stack.enter_context(reader).kill)
            processes[name] = process
        before = {name: cpu_seconds(process) for name, process in processes.items()}
        time.sleep(SECONDS)
        return {name: (cpu_seconds(x) - before[name]) / SECONDS for name, x in processes.items()}


def command_delays() -> List[float]:
    """Seconds from each alarm's event until its command has read the clock."""

    def loose_lead() -> Iterator[np.ndarray]:
        for _ in range(ALARMS):
            for piece in (np.full(8 * RATE, np.nan), _SINUS[: 12 * RATE]):
                yield piece
                time.sleep(0.25)

    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log"
        command = ["sh", "-c", 'date +%s.%N >> "$0"', log]
        with edge.Monitor(loose_lead(), rate=RATE, on_alarm=command) as monitor:
            times = [time.time() for event in monitor if event.type == "alarm"]
        return [float(line) - t for line, t in zip(log.read_text().split(), times)]


def main() -> None:
    """Measure, and save the result."""
    shares, delays = [cpu_shares(speed) for speed in SPEEDS], command_delays()
    result = {
        "speeds": SPEEDS,
        **{f"{name}_share_of_a_core": [each[name] for each in shares] for name in _RUNS},
        "cpu_ratio": [each["program"] / each["command"] for each in shares],
        "alarm_events": len(delays),
        "on_alarm_ms_median_max": [1000 * median(delays), 1000 * max(delays)],
    }
    save_result(RESULTS / "monitor_api.json", result)
    print(json.dumps(result))


if __name__ == "__main__":
    main()
