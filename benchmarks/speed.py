"""The speed targets, each as a ratio within this run: python -m benchmarks.speed

Run it on an idle machine. It takes about three minutes, and rewrites its tables in docs/speed.md.
"""

import itertools
import re
import time
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, Callable, Dict, List, Optional

import click
import numpy as np

import edge
from benchmarks.kernel_peak import share_of_peak
from benchmarks.peers import RUNTIMES, Peer, networks_alone, openvino
from benchmarks.saving import RESULTS, save_result
from benchmarks.speed_page import against_targets, live_measures, speed_measures, update_page
from benchmarks.two_cores import STREAMS as THREADED_STREAMS
from benchmarks.two_cores import require_two_cores, two_threads_in_c_alone
from edge.backends.choice import open_backend
from edge.backends.reference import ReferenceBackend
from edge.bench.machine import describe_machine, one_core
from edge.bench.timing import Timing, clocked, time_interleaved
from edge.bench.workload import Workload
from edge.models.store import DEFAULT_MODEL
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
    return _against_ours(time_interleaved(trials, 3.0))


def _against_ours(timings: Dict[str, Timing]) -> Dict[str, Any]:
    ours = timings["ecg-edge"].p50
    ratios = {name: each.p50 / ours for name, each in timings.items() if name != "ecg-edge"}
    return {"ms": {name: each._asdict() for name, each in timings.items()}, "speed_up": ratios}


def _python_share(classifier: edge.Classifier, raw: np.ndarray) -> float:
    """The median share of a push that lies outside the back end's call, this timing included."""
    backend: Any = classifier._analyser.backend
    call, took = backend.score, [0.0]

    def timed_call(*arguments: Any) -> None:
        began = time.perf_counter()
        call(*arguments)
        took[0] = time.perf_counter() - began

    backend.score = timed_call
    push = _endless(classifier.push, raw, 32)
    whole, in_c = np.transpose([(push(), took[0]) for _ in range(20_000)])
    return float(np.median(1 - in_c / whole))


def default_model() -> Dict[str, Any]:
    """The default model's whole live decision, against each peer on its networks alone."""
    model, raw = load_model(DEFAULT_MODEL), Workload(load_model(MODEL)).raw
    opened = partial(edge.Classifier, DEFAULT_MODEL, rate=raw.shape[1], backend="native")
    peers = networks_alone(model, Workload(model).conditioned)
    trials = {name: clocked(call) for name, call in peers.items()}
    timings = time_interleaved({"ecg-edge": _endless(opened().push, raw, 32), **trials}, 2.0)
    return {**_against_ours(timings), "python_share": _python_share(opened(), raw)}


def timing_table() -> Dict[str, Any]:
    """Whole forward passes, where nothing can be reused, against each cell's fastest peer."""
    model = load_model(TABLE_MODEL)
    workload, native = Workload(model), open_backend("native", model)[0]
    ratios: Dict[str, List[float]] = {}
    for batch, level in itertools.product((1, 10), range(1, model.levels + 1)):
        images = workload.images(level, batch)
        ours = partial(native.forward, level, images)
        runtimes: Dict[str, Any] = {**RUNTIMES, "OpenVINO": partial(openvino, batch=batch)}
        peers = {name: partial(runtime(model, level), images) for name, runtime in runtimes.items()}
        for theirs in peers.values():
            np.testing.assert_allclose(ours(), theirs(), atol=1e-4)
        trials = {name: clocked(each) for name, each in {"ours": ours, **peers}.items()}
        timings = time_interleaved(trials, 0.3)
        fastest = min(timings[name].p50 for name in peers)
        ratios.setdefault(f"batch {batch}", []).append(fastest / timings["ours"].p50)
    cells = np.array(list(ratios.values()))
    return {
        "speed_up": ratios,
        "least": cells.min(),
        "geometric_mean": np.exp(np.log(cells).mean()),
    }


def _resident_megabytes() -> float:
    return int(re.findall(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def _many(stack: ExitStack, name: str, streams: int, threads: int = 1) -> Callable[[], float]:
    raw = Workload(load_model(MODEL)).raw
    rates = [raw.shape[1]] * streams
    batch = edge.BatchClassifier(name, rates=rates, threads=threads, backend="native")
    ticks = [[raw[(tick + at) % len(raw)] for at in range(streams)] for tick in range(len(raw))]
    return _endless(stack.enter_context(batch).push, ticks, 34)


def many_streams(stack: ExitStack, name: str) -> Dict[str, float]:
    """A thousand streams against one, on one core. They keep their memory until `stack` closes."""
    raw = Workload(load_model(MODEL)).raw
    one = edge.Classifier(name, rate=raw.shape[1], backend="native")
    before = _resident_megabytes()
    trials = {"many": _many(stack, name, STREAMS), "one": _endless(one.push, raw, 32)}
    megabytes = (_resident_megabytes() - before) / STREAMS
    timings = time_interleaved(trials, 6.0)
    per_stream = timings["many"].p50 / STREAMS
    return {
        "ms_each": per_stream,
        "against_one": per_stream / timings["one"].p50,
        "mb_each": megabytes,
    }


def two_threads() -> float:
    """The speed-up of `BatchClassifier`."""
    with ExitStack() as stack:
        trials = {count: _many(stack, DEFAULT_MODEL, THREADED_STREAMS, count) for count in (1, 2)}
        timings = time_interleaved(trials, 6.0)
    return timings[1].p50 / timings[2].p50


@click.command(help=__doc__)
@click.option("--out", type=click.Path(path_type=Path), help="Save here, and leave the page alone.")
@click.option("--live", is_flag=True, help="Only print the live decisions, in half a minute.")
def main(out: Optional[Path], live: bool) -> None:
    """Measure, save and print."""
    if live:
        with one_core():
            results = default_model(), live_decision()
        for part in results:
            print({name: round(each["p50"], 4) for name, each in part["ms"].items()}, "ms")
        print(against_targets(live_measures(*results)))
        return
    require_two_cores()
    with one_core() as core:
        machine = describe_machine(core, [open_backend("native", load_model(MODEL))[0]])
        machine.update({name: version(name) for name in ("onnxruntime", "openvino", "torch")})
        with ExitStack() as stack:  # first, while no freed memory can hide what they take
            streams = {name: many_streams(stack, name) for name in (DEFAULT_MODEL, MODEL)}
        result: Dict[str, Any] = {
            "machine": machine,
            "streams": streams,
            "live_decision": live_decision(),
            "default": default_model(),
            "timing_table": timing_table(),
            "kernel": share_of_peak(),
        }
    result["two_threads"] = {"streams": two_threads(), "control": two_threads_in_c_alone()}
    save_result(out or RESULTS / "speed.json", result)
    print(against_targets(speed_measures(result)))
    if out is None:
        update_page("speed")


if __name__ == "__main__":
    main()
