"""The live page as an output.

Browsers ask for the news, and nothing is queued for them. So the run loop never waits for one,
and one that stalls costs no memory and is never shown the past as the present.
"""

import json
import threading
import time
import uuid
from typing import Callable, Dict, List

from edge.events import Gap, Start, Status
from edge.outputs.base import Notify, Output
from edge.outputs.web import feed, metrics
from edge.outputs.web.access import Access
from edge.outputs.web.server import Content, Server
from edge.outputs.web.state import NOTICES, Machine, PageEvent, Recent, Stream
from edge.outputs.wording import printable

_SENSOR_INTERVAL = 1.0  # seconds


class LivePage(Output):
    """Serves the page until closed. `emit` is for the run loop, and the rest for the server."""

    def __init__(
        self,
        access: Access,
        port: int,
        notify: Notify,
        read_sensors: Callable[[], Machine] = Machine,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._read_sensors = read_sensors
        self._clock = clock
        self._machine, self._next_reading = Machine(), clock()
        self._lock = threading.Lock()
        self._run = uuid.uuid4().hex  # tells a browser that the monitor has restarted
        self._stamp = 0
        self._streams: Dict[str, Stream] = {}
        self._notices = Recent(NOTICES)  # those that are about no stream
        self._closing = False
        self._server = Server(Content(self.news, self.troubles, self.metrics), access, port, notify)
        self.port = self._server.port
        self.url = access.url(self.port)

    def emit(self, source: str, event: PageEvent) -> None:
        now = self._clock()
        with self._lock:
            self._stamp += 1
            if isinstance(event, Start):
                # Each file of a folder takes the place of the one before.
                self._streams = {name: old for name, old in self._streams.items() if not old.ended}
                self._streams[source] = Stream(source, event, self._stamp, now)
            elif source in self._streams:
                self._streams[source].take(self._stamp, event, now)
            elif isinstance(event, (Gap, Status)):
                self._notices.add(self._stamp, event)

    def close(self) -> None:
        """Let the browsers know, and free the port."""
        self._closing = True
        self._server.close()

    def news(self, run: str, after: int) -> str:
        """What has happened since the stamp `after`; all that is kept if `run` is not this one."""
        machine = self._sensors()
        after = after if run == self._run else 0
        with self._lock:
            now = self._clock()
            news = {
                "run": self._run,
                "stamp": self._stamp,
                "closing": self._closing,
                "watts": machine.watts,
                "celsius": machine.celsius,
                "notices": [feed.notice(event) for event in self._notices.after(after)],
                "streams": [feed.news_of(each, after, now) for each in self._streams.values()],
            }
        return json.dumps(news, separators=(",", ":"), allow_nan=False)

    def troubles(self) -> List[str]:
        """Why the monitor is not healthy, if it is not."""
        with self._lock:
            now, streams = self._clock(), self._streams.values()
            if not streams:
                return ["starting"]
            return [
                f"{'ended' if stream.ended else 'stale'}: {printable(stream.source)}"
                for stream in streams
                if not stream.is_fresh(now)
            ]

    def metrics(self) -> str:
        """The text of `/metrics`."""
        machine = self._sensors()
        with self._lock:
            return metrics.exposition(list(self._streams.values()), machine, self._clock())

    def _sensors(self) -> Machine:
        if self._clock() >= self._next_reading:
            self._next_reading = self._clock() + _SENSOR_INTERVAL
            self._machine = self._read_sensors()
        return self._machine
