"""200 monitors report through one Mosquitto, in real time, and it is stopped and started again.

python -m benchmarks.fleet

Each monitor is a real MqttOutput, with its own connection, threads and queue on disk. They share
one process and the loopback interface, and their events follow a script: no signal is classified.
"""

import platform
import re
import resource
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Dict, List, Tuple

import numpy as np

from benchmarks.broker import Broker, Subscriber, wait_until
from benchmarks.saving import RESULTS, save_result
from edge.events import Alarm, Decision, Event, Start
from edge.outputs.mqtt.access import access_from_url
from edge.outputs.mqtt.output import MqttOutput

MONITORS = 200
PHASE_SECONDS = 30
ALARM_EVERY = 15  # seconds between an onset and its end, and until the next onset
# The name, whether the broker runs, and whether there are alarms.
PHASES = (
    ("calm", True, False),
    ("alarms", True, True),
    ("away", False, False),
    ("away, alarms", False, True),
    ("back", True, True),
)
_PORT = "/dev/ttyACM0"
_PROBABILITIES = {"normal": 0.912345, "af": 0.012345, "other": 0.062345, "noisy": 0.012965}
_HEART: Dict[str, Any] = {
    "rhythm": "sinus",
    "findings": ("pvc",),
    "intervals": {"pr": 164.0, "qrs": 92.0, "qt": 388.0, "qtc": 412.0},
}

Key = Tuple[str, str, int]  # an event's device, type and t


class Ledger:
    """When each event was emitted, and when it was first received."""

    def __init__(self) -> None:
        self.emitted: Dict[Key, float] = {}
        self.received: Dict[Key, float] = {}
        self.ids: Counter = Counter()
        self.states: Dict[str, str] = {}
        self.notices: Counter = Counter()
        self.emit_seconds: List[float] = []

    def emit(self, device: str, output: MqttOutput, event: Event) -> None:
        """Hand an event to a monitor."""
        began = time.monotonic()
        self.emitted[device, type(event).__name__.lower(), getattr(event, "t", 0)] = began
        output.emit(_PORT, event)
        self.emit_seconds.append(time.monotonic() - began)

    def receive(self, message: Dict[str, Any]) -> None:
        """Take a message from the subscriber."""
        if message["type"] == "device":
            self.states[message["device"]] = message["state"]
            return
        self.ids[message["id"]] += 1
        key = (message["device"], message["type"], message.get("t", 0))
        self.received.setdefault(key, time.monotonic())

    def notify(self, code: str, message: str, warning: bool = True) -> None:
        """Count a monitor's status by its code."""
        self.notices[code] += 1


def play(ledger: Ledger, outputs: Dict[str, MqttOutput], seconds: range, alarms: bool) -> None:
    """A decision a second from each monitor, spread over the second."""
    began = time.monotonic()
    for t in seconds:
        for number, (device, output) in enumerate(outputs.items()):
            due = began + t - seconds[0] + number / len(outputs)
            time.sleep(max(due - time.monotonic(), 0))
            ledger.emit(device, output, Decision(t, "normal", _PROBABILITIES, 6, 72.0, **_HEART))
            turn, rest = divmod(t + number, ALARM_EVERY)
            if alarms and rest == 0:
                ledger.emit(device, output, Alarm(t, "af", turn % 2 == 0, t, "Scripted."))


def _bytes_written() -> int:
    """What this process has sent toward a disk, in whole pages. The broker is not counted."""
    return int(re.findall(r"\nwrite_bytes: (\d+)", Path("/proc/self/io").read_text())[0])


def run(folder: Path, ledger: Ledger) -> Dict[str, Any]:
    """Play every phase, and wait until each monitor's last status has been received."""
    megabytes_a_day, began = {}, {}
    with Broker(folder / "broker") as broker, Subscriber(broker, take=ledger.receive):
        access = access_from_url(broker.url)
        names = [f"bed-{number}" for number in range(MONITORS)]
        outputs = {name: MqttOutput(access, ledger.notify, name, folder) for name in names}
        wait_until(lambda: len(ledger.states) == MONITORS)
        for name, output in outputs.items():
            ledger.emit(name, output, Start("rhythm", "native", "fp32", 250.0, live=True))
        for place, (phase, runs, alarms) in enumerate(PHASES):
            if not runs:
                broker.stop()
            elif broker.process is None:
                broker.start()
            before, began[phase] = _bytes_written(), time.monotonic()
            play(ledger, outputs, range(place * PHASE_SECONDS, (place + 1) * PHASE_SECONDS), alarms)
            share = (_bytes_written() - before) / MONITORS / PHASE_SECONDS
            megabytes_a_day[phase] = share * 86400 / 1e6
        with ThreadPoolExecutor(20) as pool:
            list(pool.map(MqttOutput.close, outputs.values()))
        wait_until(lambda: set(ledger.states.values()) == {"stopped"})
    return {**_tally(ledger, began), "written_mb_a_day_each": megabytes_a_day}


def _tally(ledger: Ledger, began: Dict[str, float]) -> Dict[str, Any]:
    def median_and_p99(seconds: List[float]) -> List[float]:
        return (np.percentile(seconds, [50, 99]) * 1000).tolist()

    received = [(key[1], ledger.emitted[key], moment) for key, moment in ledger.received.items()]
    steady = [
        end - start for _, start, end in received if began["calm"] < start and end < began["away"]
    ]
    backlog = [
        (kind, end - began["back"]) for kind, start, end in received if start < began["back"]
    ]
    return {
        "emitted": dict(Counter(kind for _, kind, _ in ledger.emitted)),
        "lost": len(ledger.emitted.keys() - ledger.received.keys()),
        "repeats": sum(ledger.ids.values()) - len(ledger.ids),
        "shared_ids": len(ledger.received) - len(ledger.ids),
        "notices": dict(ledger.notices),
        "emit_ms_median_p99": median_and_p99(ledger.emit_seconds),
        "delivery_ms_median_p99": median_and_p99(steady),
        "alarms_caught_up_seconds": max(late for kind, late in backlog if kind == "alarm"),
        "all_caught_up_seconds": max(late for _, late in backlog),
    }


def main() -> None:
    """Measure, save and print. Fails if an event is lost."""
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with tempfile.TemporaryDirectory() as name:
        measured = run(Path(name), Ledger())
    setting = {"machine": platform.machine(), "python": platform.python_version()}
    size = {"monitors": MONITORS, "phase_seconds": PHASE_SECONDS}
    save_result(RESULTS / "fleet.json", {**setting, **size, **measured})
    print((RESULTS / "fleet.json").read_text(), end="")
    if measured["lost"] or measured["shared_ids"]:
        sys.exit("Events were lost, or share an id.")


if __name__ == "__main__":
    main()
