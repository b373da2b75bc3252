"""The topics and payloads of one device."""

import json
import secrets
import time
from datetime import datetime, timezone
from typing import Any, Dict, NamedTuple, Optional, Set
from urllib.parse import quote

from edge.events import Alarm, Beat, Decision, Event, Gap, Start, Status, Summary
from edge.outputs.json_lines import SCHEMA, json_from_event

# Ranks, which the disk stores. The highest is dropped first.
ALARM, NOTICE, DECISION = 0, 1, 2

_CODES_WITH_PATHS = (
    "record",
    "record-lost",
    "quota",
    "disk-slow",
    "disk-full",
    "disk-error",
    "mqtt-disk",
)
_CLOCK_IS_SET = 1_700_000_000  # a board with no clock battery boots into the past


class Message(NamedTuple):
    """An event, ready to publish."""

    rank: int
    topic: str
    payload: bytes


def topic_level(name: str) -> str:
    """Percent-encode a name, so that it is one level with no wildcard, and no other name's."""
    return quote(name, safe="", errors="surrogateescape").replace("~", "%7E")  # as 3.6 does


class Device:
    """One run of one monitor, as its subscribers see it.

    `online` is the status to retain. It is replaced whole, so any thread may read it. A `replay`
    shares no topic, client id or queue with a bedside. No file is named, unless `file_names`.
    """

    def __init__(
        self, prefix: str, name: str, replay: bool = False, file_names: bool = False
    ) -> None:
        self.name = name
        self.root = f"{prefix}/{topic_level(name)}"
        self._replay, self._file_names = replay, file_names
        self._mark = "replay-" * replay
        self.status_topic = f"{self.root}/{self._mark}status"
        self.identity = self.root + "/replay" * replay
        # The same in every run, so that a broker ends the connection of a run that died unseen
        # before this one begins, and that run's will cannot overwrite this one's status.
        self.client_id = self.identity.replace("/", ":")
        self._streams = 0
        self._run = secrets.token_hex(8)  # owes nothing to the clock or the disk
        self._count = 0
        self._alarms: Dict[str, Set[str]] = {}
        self.online = self._online()
        self.stopped = self._status("stopped")
        self.lost = self._status("lost")

    def message_from_event(self, source: str, event: Event) -> Optional[Message]:
        """Number the event and keep the status true. None for an event that is not published."""
        fields = json_from_event(source, event)
        if fields is None:
            return None
        self._streams += isinstance(event, Start)
        if not self._file_names:
            if self._replay:
                fields["source"] = source = f"recording-{self._streams}"
            if isinstance(event, (Gap, Status)) and (
                self._replay or fields.get("code") in _CODES_WITH_PATHS
            ):
                fields["message"] = "The words may name a file. --mqtt-file-names sends them."
        self._count += 1
        fields.update(device=self.name, id=f"{self._run}-{self._count}")
        if self._replay:
            fields.update(replay=True, time=None)
        else:
            fields.update(time=_now())
            self._follow(source, event)
        rank = ALARM if isinstance(event, Alarm) else NOTICE
        return Message(
            DECISION if isinstance(event, (Beat, Decision)) else rank,
            f"{self.root}/{topic_level(source)}/{self._mark}{fields['type']}",
            _encoded(fields),
        )

    def _follow(self, source: str, event: Event) -> None:
        if isinstance(event, Start):
            self._alarms[source] = set()
        elif isinstance(event, Summary):
            self._alarms.pop(source, None)
        elif isinstance(event, Alarm):
            active = self._alarms.setdefault(source, set())
            (active.add if event.active else active.discard)(event.name)
        else:
            return
        self.online = self._online()

    def _online(self) -> bytes:
        streams = [{"source": key, "alarms": sorted(each)} for key, each in self._alarms.items()]
        return self._status("online", streams=streams)

    def _status(self, state: str, **more: Any) -> bytes:
        who = {"type": "device", "schema": SCHEMA, "device": self.name, "run": self._run}
        return _encoded(
            {**who, "state": state, **more, **({"replay": True} if self._replay else {})}
        )


def _encoded(fields: Dict[str, Any]) -> bytes:
    return json.dumps(fields, allow_nan=False, separators=(",", ":")).encode("ascii")


def _now() -> Optional[str]:
    moment = time.time()
    if moment < _CLOCK_IS_SET:
        return None
    return datetime.fromtimestamp(moment, timezone.utc).isoformat(timespec="milliseconds")
