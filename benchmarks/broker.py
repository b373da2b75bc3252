"""A real Mosquitto on a free loopback port, and a subscriber to it, for tests and benchmarks."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import threading
import time
import uuid
from pathlib import Path
from typing import Any, Callable, Dict, List, Optional, Sequence

from edge.outputs.mqtt.session import load_paho

HOST = "127.0.0.1"
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")


def wait_until(condition: Callable[[], Any], seconds: float = 60) -> None:
    """Return once `condition` holds, or raise."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"Still not so after {seconds:g} s: {condition}")
        time.sleep(0.01)


def free_port() -> int:
    """A loopback port on which nothing listens."""
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


class Broker:
    """Runs inside `with`, where it may be stopped and started again on the same port.

    It keeps its sessions in `folder`. `settings` are further lines of its configuration.
    """

    def __init__(self, folder: Path, settings: Sequence[str] = (), persistent: bool = True) -> None:
        self.port = free_port()
        self.url = f"mqtt://{HOST}:{self.port}"
        self.process: Optional[subprocess.Popen] = None
        self._log = folder / "mosquitto.log"
        self._configuration = folder / "mosquitto.conf"
        lines = [
            f"user {getpass.getuser()}",  # or under root it would lose the right to read `folder`
            f"persistence {str(persistent).lower()}",
            f"persistence_location {folder}/",
            "max_queued_messages 1000000",
            "allow_anonymous true",
            f"listener {self.port} {HOST}",
            *settings,
        ]
        folder.mkdir(parents=True, exist_ok=True)
        self._configuration.write_text("\n".join(lines) + "\n")

    def start(self) -> None:
        """Return once it listens."""
        if MOSQUITTO is None:
            raise FileNotFoundError("mosquitto is missing. Install it: apt-get install mosquitto")
        with self._log.open("wb") as log:
            command = [MOSQUITTO, "-c", str(self._configuration)]
            process = self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(lambda: process.poll() is not None or b" running" in self._log.read_bytes())
        if process.poll() is not None:
            raise RuntimeError(f"mosquitto did not start: {self._log.read_text()}")

    def stop(self) -> None:
        """As `systemctl stop` does."""
        if self.process is not None:
            self.process.terminate()
            self.process.wait()
            self.process = None

    def __enter__(self) -> "Broker":
        self.start()
        return self

    def __exit__(self, *exception: Any) -> None:
        self.stop()


class Subscriber:
    """Takes `topic` inside `with`, with QoS 1 and a session that the broker keeps meanwhile.

    Each payload, with its `topic`, `qos` and `retained` added, goes to `take` or into `messages`.
    """

    def __init__(
        self,
        broker: Broker,
        topic: str = "#",
        take: Optional[Callable[[Dict[str, Any]], None]] = None,
    ) -> None:
        paho = load_paho()
        api = [paho.CallbackAPIVersion.VERSION2] if hasattr(paho, "CallbackAPIVersion") else []
        self.messages: List[Dict[str, Any]] = []
        self._take = take or self.messages.append
        self._port = broker.port
        self._subscribed = threading.Event()
        self._client = paho.Client(*api, client_id=uuid.uuid4().hex, clean_session=False)
        self._client.reconnect_delay_set(0.1, 0.5)
        self._client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self._client.on_subscribe = lambda *_: self._subscribed.set()
        self._client.on_message = self._on_message

    def of_type(self, kind: str) -> List[Dict[str, Any]]:
        """The messages of one type so far, each event only once."""
        found = [each for each in list(self.messages) if each["type"] == kind]
        return list({each.get("id", place): each for place, each in enumerate(found)}.values())

    def _on_message(self, client: Any, _: Any, message: Any) -> None:
        how = {"topic": message.topic, "qos": message.qos, "retained": bool(message.retain)}
        self._take({**json.loads(message.payload), **how})

    def __enter__(self) -> "Subscriber":
        self._client.connect(HOST, self._port)
        self._client.loop_start()
        wait_until(self._subscribed.is_set)
        return self

    def __exit__(self, *exception: Any) -> None:
        self._client.disconnect()
        self._client.loop_stop()
        del self._client  # paho closes its last sockets only when it is freed
