"""Kill a recording `monitor` at 100 random moments, and see what pyedflib finds in its files.

python -m benchmarks.kills
"""

import json
import os
import random
import signal
import sys
import tempfile
import threading
from pathlib import Path
from typing import List, NamedTuple

import numpy as np
import pyedflib

from benchmarks.saving import RESULTS, save_result
from edge.cli.main import program
from edge.sources.simulator.heart import simulate
from edge.sources.simulator.player import Player, counts_from_millivolts

KILLS = 100
RATE = 250
SPEEDS = (1, 4, 20, 100, 1000, 10_000)  # times real time; the last is more than can be analysed
_COUNTS = np.tile(counts_from_millivolts(simulate([("sinus", 20.0)], RATE)), 100)


class Outcome(NamedTuple):
    """`lost` is the seconds by which the last decision that was printed is ahead of the files."""

    files: int
    lost: float


def kill_once(folder: Path, speed: float, after: float, forked: bool = True) -> Outcome:
    """Kill `after` seconds from the first decision. Raises if a file or a sample is wrong."""
    with Player() as player:
        # Parts of 3.6 s, so that many kills fall into the making of one.
        recording = ["--record", str(folder), "--record-hours", "0.001"]
        arguments = ["monitor", player.port, "--board", "text", "--rate", str(RATE), "--json"]
        pipe, its_end = os.pipe()
        process = _start(arguments + recording, its_end, forked)
        os.close(its_end)
        killer = threading.Timer(after, os.kill, (process, signal.SIGKILL))
        shown = 0.0
        try:
            if player.wait_for_reader(timeout=60):
                player.play(_COUNTS, RATE * speed)
            with os.fdopen(pipe) as lines:
                for event in (json.loads(line) for line in lines if line.endswith("\n")):
                    if event["type"] == "decision":
                        if not shown:
                            killer.start()
                        shown = event["t"]
        finally:
            killer.cancel()
            os.kill(process, signal.SIGKILL)
            os.waitpid(process, 0)
    if not shown:
        raise RuntimeError("The monitor ended before its first decision.")
    pieces = [np.empty(0)]
    for path in sorted(folder.glob("*.edf")):
        with pyedflib.EdfReader(str(path)) as reader:
            pieces.append(reader.readSignal(0))
    kept = np.concatenate(pieces)
    np.testing.assert_array_equal(kept, _COUNTS[: len(kept)])
    return Outcome(len(pieces) - 1, max(shown - len(kept) / RATE, 0))


def _start(arguments: List[str], stdout: int, forked: bool) -> int:
    """A fork saves the interpreter's start, but is safe only in a process with one thread."""
    if not forked:
        command = [sys.executable, "-m", "edge", *arguments]
        output = [(os.POSIX_SPAWN_DUP2, stdout, 1)]
        return os.posix_spawn(sys.executable, command, os.environ, file_actions=output)
    sys.stdout.flush()
    process = os.fork()
    if not process:
        try:
            os.dup2(stdout, 1)
            program(arguments)
        finally:
            os._exit(1)
    return process


def main() -> None:
    """Run the kills and save the result."""
    program.get_command(None, "monitor")  # type: ignore[arg-type]  # imported once for all forks
    chance, outcomes = random.Random(0), []
    for number in range(KILLS):
        speed = SPEEDS[number % len(SPEEDS)]
        with tempfile.TemporaryDirectory() as folder:
            after = chance.uniform(0, max(4 / speed, 0.3))
            outcomes.append((speed, kill_once(Path(folder), speed, after)))
    result = {
        "kills": KILLS,
        "files_opened": sum(outcome.files for _, outcome in outcomes),
        "speeds": SPEEDS,
        "most_seconds_lost": [max(o.lost for s, o in outcomes if s == speed) for speed in SPEEDS],
        "pyedflib": pyedflib.__version__,
    }
    save_result(RESULTS / "kills.json", result)
    print(json.dumps(result))
    sys.exit(any(outcome.lost > 2 for _, outcome in outcomes))


if __name__ == "__main__":
    main()
