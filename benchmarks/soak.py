"""72 hours of signal at speed with every output on: do memory and file handles stay flat?

python -m benchmarks.soak [HOURS]

The monitor has a process of its own. This one runs the broker's subscriber and the page's client.
Only the full 72 hours are saved as the result.
"""

import http.client
import json
import multiprocessing
import os
import re
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Dict, Iterator, List, NamedTuple, Set, Tuple

import numpy as np

from benchmarks.broker import HOST, Broker, Subscriber, free_port, wait_until
from benchmarks.saving import RESULTS, save_result
from edge.events import LEAD_OFF, Channel, Decision, Event, Samples, Status
from edge.models.store import DEFAULT_MODEL
from edge.monitor.outputs import OutputOptions, open_outputs
from edge.outputs.base import Output
from edge.pipeline.analyser import Analyser
from edge.pipeline.run import run_stream
from edge.sources.base import Source
from edge.sources.files.opening import open_recording
from edge.sources.simulator.heart import simulate
from edge.sources.simulator.player import counts_from_millivolts
from edge.tasks.registry import load_model

HOURS = 72
RATE = 250
_PIECE = 20  # seconds, about as a port delivers a replay this fast
_LOOP = counts_from_millivolts(simulate([("sinus", 400.0), ("af", 200.0)], RATE)).astype(float)
_LOOP[100 * RATE : 130 * RATE] = np.nan
_PERIODS = 8  # of the run, each with its own peak. The first is for warming up
_FLAT = (1.05, 4)  # memory, as a ratio; and handles, of which some are open only for a moment


class Looped(Source):
    """Ten minutes of sinus rhythm, a loose lead and AF, over and over."""

    name, rate, live = "soak", RATE, True
    channels = (Channel(step=1.0, rails=(0.0, 1023.0), senses_contact=True),)  # 10 bits

    def __init__(self, seconds: int) -> None:
        self._seconds = seconds

    def events(self) -> Iterator[Samples]:
        """As fast as they are taken."""
        for t in range(0, self._seconds, _PIECE):
            start = t * RATE % len(_LOOP)
            end = start + min(_PIECE, self._seconds - t) * RATE
            yield Samples(t, _LOOP[start:end, None], LEAD_OFF)


class Progress(Output):
    """The view: it shares the time of the newest decision, and prints warnings."""

    def __init__(self, t: Any) -> None:
        self._t = t

    def emit(self, source: str, event: Event) -> None:
        if isinstance(event, Decision):
            self._t.value = event.t
        elif isinstance(event, Status) and event.warning:
            print(f"At {event.t:.0f} s: {event.message}", file=sys.stderr)


class Reading(NamedTuple):
    """What the monitor's process held after `t` seconds of signal."""

    t: float
    megabytes: float
    handles: int


def run_monitor(seconds: int, options: Dict[str, Any], t: Any) -> None:
    """As `monitor` runs, but for the port: decoding 65 million lines would take too long."""
    outputs = open_outputs(Progress(t), OutputOptions(**options))
    with outputs as output, closing(Analyser(load_model(DEFAULT_MODEL))) as analyser:
        run_stream(Looped(seconds), analyser, output)


def watch(process: Any, t: Any, port: int) -> Tuple[List[Reading], int]:
    """Follow the page as a browser does. Returns the readings, and the count of its answers."""
    readings, answers, path = [], 0, "/news"
    with closing(http.client.HTTPConnection(HOST, port, timeout=60)) as page:
        while process.is_alive():
            try:
                page.request("GET", path)
                news = json.loads(page.getresponse().read())
                path, answers = f"/news?run={news['run']}&after={news['stamp']}", answers + 1
            except (OSError, http.client.HTTPException):  # it is starting, or has ended
                page.close()
                time.sleep(0.2)
            with suppress(OSError, IndexError):
                status = Path(f"/proc/{process.pid}/status").read_text()
                megabytes = int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) * 1024 / 1e6
                handles = len(os.listdir(f"/proc/{process.pid}/fd"))  # noqa: PTH208
                readings.append(Reading(t.value, megabytes, handles))
    return readings, answers


def count_right_samples(folder: Path) -> int:
    """How many samples of the recording are those that were played."""
    right = count = 0
    with open_recording(str(folder)) as source:
        for values in (each.values[:, 0] for each in source.events() if isinstance(each, Samples)):
            played = _LOOP[np.arange(count, count + len(values)) % len(_LOOP)]
            right += int(np.sum((values == played) | (np.isnan(values) & np.isnan(played))))
            count += len(values)
    return right


def count_lines(folder: Path) -> Dict[str, int]:
    """The recorded events, by type."""
    lines = (line for path in folder.glob("*.jsonl") for line in path.read_bytes().splitlines())
    return Counter(json.loads(line)["type"] for line in lines)


def soak(folder: Path, seconds: int) -> Dict[str, Any]:
    """Run it, and return the figures."""
    ids: Dict[str, Set[str]] = {"decision": set(), "alarm": set(), "summary": set()}

    def take(message: Dict[str, Any]) -> None:
        ids.get(message["type"], set()).add(message.get("id", ""))

    spawning, port, kept = multiprocessing.get_context("spawn"), free_port(), folder / "kept"
    t = spawning.Value("d", 0.0, lock=False)
    with Broker(folder / "broker") as broker, Subscriber(broker, take=take):
        options = {"web": port, "record": str(kept), "record_hours": 1}
        options.update(mqtt=broker.url, mqtt_queue=folder / "queue")
        process = spawning.Process(target=run_monitor, args=(seconds, options, t), daemon=True)
        began = time.monotonic()
        process.start()
        readings, answers = watch(process, t, port)
        took, times = time.monotonic() - began, os.times()
        if process.exitcode:
            raise RuntimeError(f"The monitor ended with status {process.exitcode}.")
        with suppress(TimeoutError):
            wait_until(lambda: ids["summary"] and len(ids["decision"]) == seconds, 10)
    periods = [
        [each for each in readings if number < each.t * _PERIODS / seconds <= number + 1]
        for number in range(_PERIODS)
    ]
    lines = count_lines(kept)
    return {
        "hours": seconds / 3600,
        "model": DEFAULT_MODEL,
        "cores": len(os.sched_getaffinity(0)),
        "wall_seconds": took,
        "monitor_cpu_seconds": times.children_user + times.children_system,
        "peak_megabytes": [max(each.megabytes for each in period) for period in periods],
        "peak_handles": [max(each.handles for each in period) for period in periods],
        "page_answers": answers,
        "alarm_events": lines["alarm"],
        "lost": {
            "recorded_samples": seconds * RATE - count_right_samples(kept),
            "recorded_decisions": seconds - lines["decision"],
            "broker_decisions": seconds - len(ids["decision"]),
            "broker_alarms": lines["alarm"] - len(ids["alarm"]),
        },
    }


def main() -> None:
    """Run the soak, print the figures, and fail unless all is flat and nothing was lost."""
    hours = float(sys.argv[1]) if sys.argv[1:] else HOURS
    with tempfile.TemporaryDirectory() as folder:
        result = soak(Path(folder), round(hours * 3600))
    memory, handles = result["peak_megabytes"][1:], result["peak_handles"][1:]
    result["flat"] = max(memory) <= _FLAT[0] * memory[0] and max(handles) <= handles[0] + _FLAT[1]
    if hours == HOURS:
        save_result(RESULTS / "soak.json", result)
    print(json.dumps(result, indent=1))
    sys.exit(not result["flat"] or any(result["lost"].values()))


if __name__ == "__main__":
    main()
