"""A decision after a second's rest, against another checkout: python -m benchmarks.from_idle FOLDER

That one must be built in place. The two take turns for 80 seconds, each in a process of its own.
"""

import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import Dict, List

import click

from edge.sources.simulator.heart import simulate

RATE, LEAD_IN, RESTS = 250, 40, 40
# Each empty line asks it to push a second. It uses public names alone, which any release has.
_CHILD = f"""
import sys, time, numpy, edge
classifier = edge.Classifier("rhythm", rate={RATE}, backend="native")
seconds = numpy.array(input().split(), "f4").reshape(-1, {RATE})
for second, _ in zip(seconds, sys.stdin):
    began = time.perf_counter()
    classifier.push(second)
    print(time.perf_counter() - began, flush=True)
"""


@click.command(help=__doc__)
@click.argument("other", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(other: Path) -> None:
    """Measure and print."""
    samples = simulate([("sinus", LEAD_IN + RESTS)], RATE).tolist()
    times: Dict[Path, List[float]] = {Path(__file__).parents[1]: [], other: []}
    with ExitStack() as stack:
        pipes = []
        for folder in times:
            command, pipe = [sys.executable, "-c", _CHILD], subprocess.PIPE
            child = subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe, text=True)
            stack.enter_context(child)
            assert child.stdin and child.stdout
            print(*samples, file=child.stdin)
            pipes.append((child.stdin, child.stdout))
        for second in range(LEAD_IN + RESTS):
            for (requests, answers), took in zip(pipes, times.values()):
                time.sleep(second >= LEAD_IN)
                print(file=requests, flush=True)
                took.append(1000 * float(answers.readline()))
    ours, theirs = (median(took[LEAD_IN:]) for took in times.values())
    print(f"from idle: {ours:.3f} ms here, {theirs:.3f} ms in {other}: {theirs / ours:.2f}x")


if __name__ == "__main__":
    main()
