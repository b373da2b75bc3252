"""What one live decision costs: as a whole, by stage, and from the port."""

import itertools
import threading
import time
from typing import Any, Callable, Dict, List

import numpy as np

from edge.analysis.front_end import FrontEnd
from edge.bench.timing import Timing, timing_of
from edge.bench.workload import Workload
from edge.errors import EdgeError
from edge.events import GAP, Decision, Event
from edge.outputs.base import Output
from edge.pipeline.analyser import Analyser
from edge.pipeline.run import run_stream
from edge.sources.boards.text import encode_text
from edge.sources.port.opening import open_ports
from edge.sources.simulator.player import Player, counts_from_millivolts

_QUIET = 0.02  # seconds before the last sample, in which the reader catches up and falls asleep
_PATIENCE = 10.0


def decider(analyser: Analyser, workload: Workload) -> Callable[[], Any]:
    """Each call makes one decision from a second of raw samples, with every level in hand."""
    seconds = itertools.cycle(workload.raw)
    analyser.begin(0, analyser.model.rate)

    def decide() -> Any:
        return analyser.push({0: (next(seconds), GAP)})

    for _ in range(analyser.model.window_seconds):
        decide()
    return decide


def time_stages(analyser: Analyser, workload: Workload, seconds: float) -> Dict[str, Timing]:
    """The stages of a decision, in their true order. Call `decider` first, to fill the window."""
    front_end = FrontEnd(analyser.model.conditioning, analyser.model.rate, analyser.model.rate)
    durations: Dict[str, List[float]] = {"conditioning": []}
    deadline = time.perf_counter() + seconds
    for runs, raw in enumerate(itertools.cycle(workload.raw)):
        if runs > 5 and time.perf_counter() > deadline:
            break
        began = time.perf_counter()
        signal = next(front_end.push(raw)).signal
        durations["conditioning"].append(time.perf_counter() - began)
        for stage, took in analyser.backend.time_stages([0], signal[None]).items():
            durations.setdefault(stage, []).append(took)
    return {stage: timing_of(each[1:]) for stage, each in durations.items()}


class _Stopwatch(Output):
    def __init__(self) -> None:
        self.decided_at = 0.0
        self.decided = threading.Event()

    def emit(self, source: str, event: Event) -> None:
        if isinstance(event, Decision):
            self.decided_at = time.perf_counter()
            self.decided.set()


def time_from_port(analyser: Analyser, workload: Workload, decisions: int) -> Timing:
    """From the write of a second's last byte to a pseudo-terminal, to its decision."""
    lead_in = analyser.model.window_seconds
    counts = counts_from_millivolts(
        np.resize(workload.raw, (lead_in + decisions, analyser.model.rate))
    )
    stopwatch, stop = _Stopwatch(), threading.Event()
    latencies: List[float] = []

    def play(board: Player) -> None:
        board.wait_for_reader(_PATIENCE)
        board.send(b"\r\n")
        for number, second in enumerate(counts):
            last_line = encode_text(second[-1:])
            board.send(encode_text(second[:-1]))
            time.sleep(_QUIET if number >= lead_in else 0)
            stopwatch.decided.clear()
            sent_at = time.perf_counter()
            board.send(last_line)
            if not stopwatch.decided.wait(_PATIENCE):
                stop.set()
                return
            latencies.append(stopwatch.decided_at - sent_at)

    with Player() as board:
        player = threading.Thread(target=play, args=(board,), daemon=True)
        player.start()
        with open_ports([board.port], board="text", rate=analyser.model.rate) as (source,):
            run_stream(source, analyser, stopwatch, len(counts), stop)
        player.join()
    if len(latencies) < len(counts):
        raise EdgeError("A decision from the port did not come. Run this on an idle machine.")
    return timing_of(latencies[lead_in:])
