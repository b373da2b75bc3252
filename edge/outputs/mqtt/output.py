"""`--mqtt`: the output, the device's name and the place of its queue."""

import hashlib
import os
import socket
import uuid
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Optional

from edge.errors import EdgeError
from edge.events import Event
from edge.outputs.base import Notify, Output
from edge.outputs.mqtt.access import Access
from edge.outputs.mqtt.link import Link
from edge.outputs.mqtt.messages import Device
from edge.outputs.mqtt.outbox import CAPACITY, InUse, Outbox, Store
from edge.outputs.mqtt.session import load_paho

_LONGEST_NAME = 128  # characters
_STOCK_HOSTS = {"ecg-edge", "jetson", "localhost", "raspberrypi", "tegra-ubuntu", "ubuntu"}
_STOCK_HOSTS |= {"jetson-desktop", "localhost.localdomain", "nvidia", "nvidia-desktop"}
# Boards that were flashed from one image may share the second.
_MACHINE_IDS = ("/proc/device-tree/serial-number", "/etc/machine-id")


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

        def device(name: str) -> Device:
            return Device(access.prefix, _checked(name), replay, file_names)

        def queue_of(device: Device) -> Path:
            # Events go only to the broker that they were meant for.
            owner = f"{access.address}/{device.identity}".encode("ascii")
            return (queues or _default_queues()) / hashlib.sha256(owner).hexdigest()[:16]

        host = socket.gethostname()
        # A name under which this machine has reported stays, since subscribers know it.
        if host in _STOCK_HOSTS and not os.path.isdir(queue_of(device(host))):  # noqa: PTH112
            host += f"-{_machine_id()}"
        # A name that was given is never swapped. The host's gets a number while it is taken.
        for number in count(1):
            self._device = device(host + f".{number}" * (number > 1) if name is None else name)
            try:
                store = Store(queue_of(self._device), notify)
                break
            except InUse:
                if name is not None:
                    raise
        self._outbox = Outbox(store, notify, capacity)
        self._link = Link(access, self._device, self._outbox, notify)
        self._closed = False

    def emit(self, source: str, event: Event) -> None:
        message = self._device.message_from_event(source, event)
        if message is not None:
            self._outbox.put(message)
            self._link.wake()

    def close(self) -> None:
        """Send what the broker takes soon, and leave the rest on disk for the next run."""
        if not self._closed:
            self._closed = True
            self._link.close()
            self._outbox.close()


def _machine_id() -> str:
    for path in _MACHINE_IDS:
        with suppress(OSError):
            return hashlib.sha256(b"ecg-edge" + Path(path).read_bytes()).hexdigest()[:8]
    return f"{uuid.getnode():012x}"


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
