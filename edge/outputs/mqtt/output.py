"""`--mqtt`: the output, the device's name and the place of its queue."""

import hashlib
import os
import socket
from itertools import count
from pathlib import Path
from typing import Optional

from edge.errors import EdgeError
from edge.events import Event, Start
from edge.outputs.base import Notify, Output
from edge.outputs.mqtt.access import Access
from edge.outputs.mqtt.link import Link
from edge.outputs.mqtt.messages import Device
from edge.outputs.mqtt.outbox import Outbox
from edge.outputs.mqtt.session import load_paho
from edge.outputs.mqtt.store import CAPACITY, InUse, Spooler, Store

_LONGEST_NAME = 128  # characters


class MqttOutput(Output):
    """Publishes every event that has a JSON line, at least once."""

    def __init__(
        self,
        access: Access,
        notify: Notify,
        name: Optional[str] = None,
        queues: Optional[Path] = None,
        capacity: int = CAPACITY,
        replay: bool = False,
        file_names: bool = False,
    ) -> None:
        load_paho()
        if access.exposes_password:
            notify("mqtt-exposed", "mqtt:// sends the broker's password unencrypted. Use mqtts://.")
        # A name that was given is never swapped. The host's gets a number while it is taken.
        for number in count(1):
            host = socket.gethostname() + f".{number}" * (number > 1)
            self._device = Device(
                access.prefix, _checked(host if name is None else name), replay, file_names
            )
            # Events go only to the broker that they were meant for.
            owner = f"{access.address}/{self._device.identity}".encode("ascii")
            folder = (queues or _default_queues()) / hashlib.sha256(owner).hexdigest()[:16]
            try:
                store = Store(folder, capacity)
                break
            except InUse:
                if name is not None:
                    raise
        self._outbox = Outbox(store.newest)
        self._link = Link(access, self._device, self._outbox, notify)
        self._spooler = Spooler(store, self._outbox, self._link.wake, notify)
        self._closed = self._may_wait = False

    def emit(self, source: str, event: Event) -> None:
        """Queue the event in memory, and return. Only a recording waits for the disk."""
        if isinstance(event, Start):
            self._may_wait = not event.live
        if self._may_wait:
            self._may_wait = self._spooler.catch_up()
        message = self._device.message_from_event(source, event)
        if message is not None:
            self._outbox.put(message)
            self._link.wake()

    def close(self) -> None:
        """Send what the broker takes soon, and leave the rest on disk for the next run."""
        if not self._closed:
            self._closed = True
            self._link.close()
            self._spooler.close()


def _checked(name: str) -> str:
    # In the C locale, Python 3.6 hands over the bytes of UTF-8 arguments as surrogates.
    name = name.encode("utf-8", "surrogateescape").decode("utf-8", "surrogateescape")
    if not name.strip() or not name.isprintable() or len(name) > _LONGEST_NAME:
        raise EdgeError(
            f"A device's name must have 1 to {_LONGEST_NAME} printable characters. "
            "Give one with --mqtt-device."
        )
    return name


def _default_queues() -> Path:
    state = Path(os.environ.get("XDG_STATE_HOME", ""))
    if not state.is_absolute():
        state = Path(os.path.expanduser("~/.local/state"))  # noqa: PTH111 (Path's raises if homeless)
    return state / "ecg-edge" / "mqtt"
