"""Time a model's engines against the CPU on this machine, so that `auto` need not guess."""

import time
from statistics import median
from typing import Any, Callable, List, Sequence

import numpy as np

from edge.backends.base import Backend, Runner
from edge.backends.choice import open_on_cpu
from edge.backends.speeds import Speed, Speeds
from edge.backends.tensorrt.api import LARGEST_BATCH
from edge.deploy.parity import Report

Work = Callable[[], Any]

STREAMS = LARGEST_BATCH
REST = 1.0  # seconds: a monitor's pause between decisions, in which a Jetson's clocks drop
_BATCHES = (1, 8, STREAMS)
_RUNS_FROM_IDLE = 5
_FEWEST_BUSY_RUNS = 3
BUSY_SECONDS = 0.5  # long enough for the clocks to rise


def seconds_from_idle(work: Work) -> float:
    """What `work` takes after a second's rest."""
    time.sleep(REST)
    return _seconds(work)


def time_against_cpu(gpu: Runner, report: Report) -> Speeds:
    """`gpu`, which has STREAMS streams, against the CPU back end that `auto` would take."""
    batches = _BATCHES if isinstance(gpu, Backend) else _BATCHES[:1]
    stage, steps = "timing the GPU against the CPU", _RUNS_FROM_IDLE + len(batches)
    with open_on_cpu(gpu.model, STREAMS) as cpu:
        if isinstance(cpu, Backend):  # its higher levels wait for their signal, unlike a graph's
            advance = _work(cpu, STREAMS)
            for _ in range(cpu.model.window_seconds):
                advance()
        works = _work(gpu, 1), _work(cpu, 1)
        rounds = []
        for done in range(1, _RUNS_FROM_IDLE + 1):
            rounds.append([seconds_from_idle(work) for work in works])
            report(stage, done, steps)
        rows = [Speed(1, True, *map(_median_ms, zip(*rounds)))]
        for done, batch in enumerate(batches, _RUNS_FROM_IDLE + 1):
            times = (_median_ms(_busy_seconds(_work(each, batch))) for each in (gpu, cpu))
            rows.append(Speed(batch, False, *times))
            report(stage, done, steps)
    return Speeds(cpu.name, rows)


def _work(runner: Runner, batch: int) -> Work:
    """One second of `batch` streams, or else one pass through each network."""

    def noise(*shape: int) -> np.ndarray:
        return np.random.RandomState(0).normal(0, 0.2, (batch, *shape)).astype(np.float32)

    if isinstance(runner, Backend):
        step, streams, seconds = runner.step, list(range(batch)), noise(runner.model.rate)
        return lambda: step(streams, seconds)
    images = {part: noise(*network.input_shape) for part, network in runner.model.parts.items()}
    return lambda: [runner.forward(*each) for each in images.items()]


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
