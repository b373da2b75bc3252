"""What a model costs a monitor on this machine, and how many streams the machine keeps up with.

Each back end is measured through the public classes, in a process of its own, so that the memory
is a monitor's and not the benchmark's.
"""

import itertools
import json
import re
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any, Dict, List, Optional, Tuple

import numpy as np

from edge.backends.choice import GPU_BACKENDS, open_on_cpu
from edge.backends.cuda.platform import probe_gpu
from edge.errors import EdgeError
from edge.models.rhythm import RhythmModel
from edge.pipeline.classifier import BatchClassifier, Classifier
from edge.pipeline.loop import core_count
from edge.tasks.registry import load_any_model, task_of

RATE = 250  # Hz, as from a typical board
_STREAMS_A_CORE, _STREAMS_A_GPU = 12, 128
_CHILD = "import sys; sys.path[:0] = sys.argv[2:]; from edge.bench.capacity import serve; serve()"

Figures = Dict[str, Any]


def measure_capacity(
    name: str, backend: Optional[str], precision: Optional[str], rests: int, seconds: float
) -> Tuple[List[Figures], Dict[str, str]]:
    """The figures of the named back end, or else of the GPU's and the CPU's best, and the refusals.

    Each takes `rests` decisions from idle, and then runs many streams for `seconds`.
    """
    from edge.sources.simulator.heart import simulate  # a monitor starts without it

    model = load_any_model(name)
    if task_of(model).record_classifier or task_of(model).labels_beats:
        return [], {}
    with open_on_cpu(model, 1) as cpu:
        names = [*(GPU_BACKENDS if probe_gpu().gpu else ()), cpu.name]
    samples = max(network.input_shape[-1] for network in model.parts.values())
    window = model.window_seconds if isinstance(model, RhythmModel) else samples // model.rate + 1
    signal = simulate([("sinus", 2 * window + 30)], RATE).astype(np.float32).tobytes()
    found, refusals = [], {}
    for each in [backend] if backend else names:
        request = json.dumps([name, each, precision, int(window), rests, seconds])
        command = [sys.executable, "-c", _CHILD, request, *sys.path]
        child = subprocess.run(
            command, input=signal, stdout=subprocess.PIPE, stderr=subprocess.PIPE
        )
        if child.returncode:
            said = child.stderr.decode("utf-8", "replace").splitlines() or ["It crashed."]
            refusals[f"{model.name} live on {each}"] = said[-1]
        else:
            found.append({"model": model.name, **json.loads(child.stdout.splitlines()[-1])})
    return found, refusals


def serve() -> None:
    """The child's side: the request is its first argument, and the signal comes on stdin."""
    name, backend, precision, window, rests, seconds = json.loads(sys.argv[1])
    signal = np.frombuffer(sys.stdin.buffer.read(), np.float32).reshape(-1, RATE)
    options = {"model": name, "backend": backend, "precision": precision}
    try:
        figures = _one_stream(options, signal, window, rests)
        figures["streams"] = _most_streams(options, figures["backend"], signal, window, seconds)
    except EdgeError as error:
        sys.exit(str(error))
    print(json.dumps(figures))


def _one_stream(options: Figures, signal: np.ndarray, window: int, rests: int) -> Figures:
    with Classifier(rate=RATE, **options) as classifier:
        for second in signal[: window + 1]:
            classifier.push(second)
        times, began, used = [], time.perf_counter(), time.process_time()
        for second in signal[window + 1 :][:rests]:
            time.sleep(1)
            woken = time.perf_counter()
            classifier.push(second)
            times.append(time.perf_counter() - woken)
        share = (time.process_time() - used) / (time.perf_counter() - began)
        peak = re.findall(
            r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text("ascii", "replace")
        )
        return {
            "backend": classifier.backend,
            "idle_ms": 1000 * median(times),
            "core_share": share,
            "megabytes": int(peak[0]) * 1024 / 1e6,
        }


def _most_streams(
    options: Figures, backend: str, signal: np.ndarray, window: int, seconds: float
) -> int:
    """The seconds of signal that many streams get through in a second."""
    threads = 1 if backend in GPU_BACKENDS else core_count()
    count = _STREAMS_A_GPU if backend in GPU_BACKENDS else _STREAMS_A_CORE * threads
    with BatchClassifier(rates=[RATE] * count, threads=threads, **options) as ward:
        ward.push([signal[: window + 1].ravel()] * count)
        upcoming, pushes, began = itertools.cycle(signal[window + 1 :]), 0, time.perf_counter()
        while not pushes or time.perf_counter() < began + seconds:
            ward.push([next(upcoming)] * count)
            pushes += 1
        return int(count * pushes / (time.perf_counter() - began))
