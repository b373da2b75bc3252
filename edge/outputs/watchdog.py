"""Report to systemd that the monitor is alive, and what it sees. The protocol is sd_notify(3)."""

import math
import os
import socket
import time
from contextlib import suppress
from typing import Callable

from edge.analysis.alarms.table import ALARMS
from edge.events import Alarm, Decision, Event, Samples
from edge.outputs.base import Output
from edge.outputs.counts import AlarmCounts
from edge.outputs.wording import describe_decision, printable

_FEEDING_INTERVAL = 1.0  # seconds


class Watchdog(Output):
    """Passes events on to `output`, and feeds the watchdog whenever samples come.

    A silent port still gives samples (NaN), so only a loop that is stuck stops the feeding.
    Outside systemd it reports to nobody.
    """

    def __init__(self, output: Output, clock: Callable[[], float] = time.monotonic) -> None:
        self._output = output
        self._clock = clock
        self._fed = -math.inf
        self._alarms = AlarmCounts()
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def emit(self, source: str, event: Event) -> None:
        if isinstance(event, Samples):
            self.feed()
        elif isinstance(event, Alarm):
            self._alarms.add(event)
        elif isinstance(event, Decision):
            for alarm in event.alarms:  # they follow it, and its advice depends on them
                self._alarms.add(alarm)
            ringing = [name for name in ALARMS if name in self._alarms.ringing]
            alarms = f"ALARM {', '.join(ringing)}: " * bool(ringing)
            self.show(alarms + " ".join(describe_decision(event, ringing).split()))
        self._output.emit(source, event)

    def ready(self) -> None:
        """Say that starting is over, which also starts the watchdog."""
        self._notify("READY=1")

    def feed(self) -> None:
        """Put off the restart."""
        now = self._clock()
        if now - self._fed >= _FEEDING_INTERVAL:
            self._fed = now
            self._notify("WATCHDOG=1")

    def show(self, status: str) -> None:
        """Set the line that `systemctl status` shows."""
        self._notify(f"STATUS={printable(status)}")

    def close(self) -> None:
        self._socket.close()

    def _notify(self, message: str) -> None:
        if self._address:
            # A busy systemd must not stall the signal, and another message follows in a second.
            with suppress(OSError):
                self._socket.sendto(message.encode("utf-8"), self._address)
