"""The speed targets, each as a ratio within this run: python -m benchmarks.speed

Run it on an idle machine. It takes about three minutes.
"""

import itertools
import os
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, Callable, Dict, List

import click
import numpy as np

import edge
from benchmarks.kernel_peak import share_of_peak
from benchmarks.peers import RUNTIMES, Peer, onnx_runtime
from benchmarks.saving import RESULTS, save_result
from edge.backends.choice import open_backend
from edge.backends.reference import ReferenceBackend
from edge.bench.machine import describe_machine, one_core
from edge.bench.timing import clocked, time_interleaved
from edge.bench.workload import Workload
from edge.models.store import DEFAULT_MODEL
from edge.outputs.tables import aligned
from edge.tasks.registry import load_model

MODEL = "rhythm-paper"
TABLE_MODEL = "sim20"
STREAMS = 1000


def _endless(push: Callable[[Any], Any], inputs: Any, lead_in: int) -> Callable[[], float]:
    """A trial that pushes the next input. It starts with every level in hand."""
    upcoming = itertools.cycle(inputs)
    trial = clocked(lambda: push(next(upcoming)))
    for _ in range(lead_in):
        trial()
    return trial


def live_decision() -> Dict[str, Any]:
    """`Classifier.push` against each peer, once each peer has shown the reference's answer."""
    model = load_model(MODEL)
    workload, reference = Workload(model), ReferenceBackend(model)
    expected = [reference.step([0], second[None]).fused[0] for second in workload.conditioned][-1]
    ours = edge.Classifier(MODEL, rate=model.rate, backend="native")
    answer = ours.push(workload.raw.ravel())[-1].probabilities or {}
    np.testing.assert_allclose(np.array(list(answer.values())), expected, atol=1e-4)
    pushes: Dict[str, Callable[[Any], Any]] = {"ecg-edge": ours.push}
    for name, runtime in RUNTIMES.items():
        peer = Peer(model, runtime)
        answers = [peer.push_conditioned(second) for second in workload.conditioned]
        np.testing.assert_allclose(answers[-1], expected, atol=1e-4)
        pushes[name] = peer.push
    trials = {name: _endless(push, workload.raw, 1) for name, push in pushes.items()}
    timings = time_interleaved(trials, 4.0)
    ratios = {name: timings[name].p50 / timings["ecg-edge"].p50 for name in RUNTIMES}
    return {"ms": {name: each._asdict() for name, each in timings.items()}, "speed_up": ratios}


def default_against_paper() -> float:
    """The time of the default model's live decision, over that of the paper's networks."""
    raw = Workload(load_model(MODEL)).raw
    classifiers = {
        name: edge.Classifier(name, rate=raw.shape[1], backend="native")
        for name in (DEFAULT_MODEL, MODEL)
    }
    trials = {name: _endless(each.push, raw, 32) for name, each in classifiers.items()}
    timings = time_interleaved(trials, 2.0)
    return timings[DEFAULT_MODEL].p50 / timings[MODEL].p50


def timing_table() -> Dict[str, Any]:
    """Whole forward passes, where nothing can be reused."""
    model = load_model(TABLE_MODEL)
    workload, native = Workload(model), open_backend("native", model)[0]
    ratios: Dict[str, List[float]] = {}
    for batch, level in itertools.product((1, 10), range(1, model.levels + 1)):
        images = workload.images(level, batch)
        ours, theirs = (
            partial(native.forward, level, images),
            partial(onnx_runtime(model, level), images),
        )
        np.testing.assert_allclose(ours(), theirs(), atol=1e-4)
        timings = time_interleaved({"ours": clocked(ours), "theirs": clocked(theirs)}, 0.4)
        ratios.setdefault(f"batch {batch}", []).append(timings["theirs"].p50 / timings["ours"].p50)
    cells = np.array(list(ratios.values()))
    return {
        "speed_up": ratios,
        "least": cells.min(),
        "geometric_mean": np.exp(np.log(cells).mean()),
    }


def _resident_megabytes() -> float:
    return int(re.findall(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def _many(stack: ExitStack, workload: Workload, threads: int) -> Callable[[], float]:
    rates = [workload.raw.shape[1]] * STREAMS
    batch = edge.BatchClassifier(MODEL, rates=rates, threads=threads, backend="native")
    ticks = [
        [workload.raw[(tick + stream) % len(workload.raw)] for stream in range(STREAMS)]
        for tick in range(len(workload.raw))
    ]
    return _endless(stack.enter_context(batch).push, ticks, 32)


def many_streams() -> Dict[str, float]:
    """A thousand streams against one, on one core."""
    workload = Workload(load_model(MODEL))
    one = edge.Classifier(MODEL, rate=workload.raw.shape[1], backend="native")
    with ExitStack() as stack:
        before = _resident_megabytes()
        trials = {"many": _many(stack, workload, 1), "one": _endless(one.push, workload.raw, 32)}
        megabytes = (_resident_megabytes() - before) / STREAMS
        timings = time_interleaved(trials, 8.0)
    per_stream = timings["many"].p50 / STREAMS
    return {
        "ms_each": per_stream,
        "against_one": per_stream / timings["one"].p50,
        "mb_each": megabytes,
    }


def two_threads() -> float:
    """The speed-up on a thousand streams."""
    workload = Workload(load_model(MODEL))
    with ExitStack() as stack:
        timings = time_interleaved({count: _many(stack, workload, count) for count in (1, 2)}, 8.0)
    return timings[1].p50 / timings[2].p50


def two_threads_in_c_alone() -> float:
    """A control: what the machine gives two threads that never need the GIL."""
    model = load_model(MODEL)
    streams = range(STREAMS // 2)
    seconds = np.resize(Workload(model).conditioned, (len(streams), model.rate))
    halves = [open_backend("native", model, len(streams))[0] for _ in range(2)]

    def step_both(mapper: Callable[..., Any]) -> None:
        list(mapper(lambda half: half.step(streams, seconds), halves))

    with ThreadPoolExecutor(2) as pool:
        trials = {1: clocked(partial(step_both, map)), 2: clocked(partial(step_both, pool.map))}
        timings = time_interleaved(trials, 3.0)
    return timings[1].p50 / timings[2].p50


def _busy_and_stolen_ticks() -> np.ndarray:
    user, nice, system, *_, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return np.array([user + nice + system, stolen])


def verdicts(result: Dict[str, Any]) -> List[List[str]]:
    """Each measure beside its target."""
    live, table, streams = (
        result["live_decision"]["speed_up"],
        result["timing_table"],
        result["streams"],
    )
    measures = [
        ("live decision, against ONNX Runtime", live["ONNX Runtime"], ">=", 6),
        ("live decision, against the fastest peer", min(live.values()), ">=", 4),
        ("the default model's time, against the paper's", result["default_against_paper"], "<=", 1),
        ("timing table, least speed-up", table["least"], ">=", 1),
        ("timing table, geometric mean", table["geometric_mean"], ">=", 1.5),
        (
            "convolution kernel, share of peak",
            next(iter(result["kernel"].values()))["share"],
            ">=",
            0.75,
        ),
        ("1,000 streams, time each against one", streams["against_one"], "<=", 1),
        ("1,000 streams, MB each", streams["mb_each"], "<=", 1),
        ("two threads", result["two_threads"], ">=", 1.8),
    ]
    rows = [["measure", "result", "target", ""]]
    for name, value, sense, target in measures:
        met = value >= target if sense == ">=" else value <= target
        rows.append([name, f"{value:.2f}", f"{sense} {target}", "met" if met else "MISSED"])
    return rows


@click.command(help=__doc__)
@click.option("--out", type=click.Path(path_type=Path), default=RESULTS / "speed.json")
def main(out: Path) -> None:
    """Measure, save and print."""
    if len(os.sched_getaffinity(0)) < 2:
        raise click.ClickException("The two-thread measure needs two cores.")
    with one_core() as core:
        machine = describe_machine(core, [open_backend("native", load_model(MODEL))[0]])
        result: Dict[str, Any] = {
            "machine": {
                **machine,
                **{name: version(name) for name in ("onnxruntime", "openvino", "torch")},
            },
            "streams": many_streams(),  # first, while no freed memory can hide what they take
            "live_decision": live_decision(),
            "default_against_paper": default_against_paper(),
            "timing_table": timing_table(),
            "kernel": share_of_peak(),
        }
    ticks = _busy_and_stolen_ticks()
    result["two_threads"] = two_threads()
    # A virtual machine's host may not give it both cores, and then no code can show a speed-up.
    busy, stolen = _busy_and_stolen_ticks() - ticks
    result["stolen_during_two_threads"] = stolen / (busy + stolen)
    result["two_threads_in_c_alone"] = two_threads_in_c_alone()
    save_result(out, result)
    print("\n".join(aligned(verdicts(result))))


if __name__ == "__main__":
    main()
