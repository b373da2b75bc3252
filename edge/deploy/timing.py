"""Time a GPU back end against the CPU on this machine, so that `auto` need not guess."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from statistics import median
from typing import Any, Callable, List, Sequence

import numpy as np

from edge.backends.base import Backend, Batch, Runner
from edge.backends.choice import open_on_cpu
from edge.backends.speeds import Speed, Speeds
from edge.deploy.parity import STREAMS, Report
from edge.pipeline.loop import core_count

Work = Callable[[], Any]

REST = 1.0  # seconds: a monitor's pause between decisions, in which a Jetson's clocks drop
_BATCHES = (1, 8, STREAMS)
_RUNS_FROM_IDLE = 3
_FEWEST_BUSY_RUNS = 3
BUSY_SECONDS = 0.5  # long enough for the clocks to rise


def seconds_from_idle(work: Work) -> float:
    """What `work` takes after a second's rest."""
    time.sleep(REST)
    return _seconds(work)


def time_against_cpu(gpu: Runner, report: Report) -> Speeds:
    """`gpu`, which has STREAMS streams, against the CPU back end that `auto` would take.

    Live streams rest for most of each second, so each batch is timed from idle. A recording does
    not rest, so one stream is timed with no pause too.
    """
    batches = _BATCHES if isinstance(gpu, Backend) else _BATCHES[:1]
    stage, rows = "timing the GPU against the CPU", []
    with ExitStack() as stack:
        cores = min(core_count(), batches[-1])
        cpus = [
            stack.enter_context(open_on_cpu(gpu.model, -(-STREAMS // cores))) for _ in range(cores)
        ]
        pool = stack.enter_context(ThreadPoolExecutor(cores))
        for done, batch in enumerate(batches, 1):
            works = _work(gpu, batch), _shared_work(pool, cpus[:batch], batch)
            for work in works:
                work()  # starts threads, and touches memory
            rounds = [[seconds_from_idle(work) for work in works] for _ in range(_RUNS_FROM_IDLE)]
            rows.append(Speed(batch, True, *map(_median_ms, zip(*rounds))))
            report(stage, done, len(batches))
        times = (_median_ms(_busy_seconds(_work(each, 1))) for each in (gpu, cpus[0]))
        return Speeds(cpus[0].name, [*rows, Speed(1, False, *times)])


def _shared_work(pool: ThreadPoolExecutor, runners: Sequence[Runner], batch: int) -> Work:
    """The first runner works in the caller's thread, and each other one in a thread of its own."""
    shares = np.array_split(range(batch), len(runners))
    first, *others = (_work(runner, len(share)) for runner, share in zip(runners, shares))

    def work() -> None:
        started = [pool.submit(each) for each in others]
        first()
        for each in started:
            each.result()

    return work


def _work(runner: Runner, count: int) -> Work:
    """One second of so many streams, or else one pass through each network."""

    def noise(*shape: int) -> np.ndarray:
        return np.random.RandomState(0).normal(0, 0.2, (count, *shape)).astype(np.float32)

    if not isinstance(runner, Backend):
        images = {part: noise(*each.input_shape) for part, each in runner.model.parts.items()}
        return lambda: [runner.forward(*each) for each in images.items()]
    score, batch = runner.score, Batch(runner, count)
    batch.streams[:], batch.ages[:], batch.seconds[:] = range(count), 1, noise(runner.model.rate)
    score(batch, count)
    batch.ages[:] = runner.model.window_seconds  # so that every level runs
    return lambda: score(batch, count)


def _busy_seconds(work: Work) -> List[float]:
    """The later half of the runs, when caches and clocks have settled."""
    runs: List[float] = []
    ends = time.perf_counter() + BUSY_SECONDS
    while len(runs) < _FEWEST_BUSY_RUNS or time.perf_counter() < ends:
        runs.append(_seconds(work))
    return runs[len(runs) // 2 :]


def _seconds(work: Work) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _median_ms(seconds: Sequence[float]) -> float:
    return 1000 * median(seconds)
