"""One connection to the broker: paho-mqtt 1.6 or 2, and what is sent through it."""

import select
import socket
import time
from contextlib import suppress
from typing import Any, Dict, List, Optional, Tuple

from edge.extras import require
from edge.outputs.base import Notify
from edge.outputs.mqtt.access import Access
from edge.outputs.mqtt.messages import ALARM, Device, Message
from edge.outputs.mqtt.outbox import Outbox

KEEP_ALIVE = 10  # seconds. A broker publishes the will after one and a half times this
# MQTT 5's reason codes.
NO_SUBSCRIBER = 0x10
FIRST_FAILURE = 0x80
_UNSUPPORTED_VERSION = 0x84

# A broker that restarts with no memory has no subscribers until they too have come back.
SUBSCRIBERS_RETURN_WITHIN = 150.0  # seconds: paho's own clients wait up to 120 between tries
RETRY = 1.0  # seconds until a message that was refused, or that nobody heard, is sent again
_WINDOW = 20  # messages that are sent and not yet acknowledged


class Refused(Exception):
    """The broker answered, and said no. `code` is its reason, in MQTT 5 or in 3.1.1."""

    def __init__(self, words: str, code: int) -> None:
        super().__init__(words)
        self.code = code


class OldBroker(Refused):
    """It does not speak MQTT 5."""


def load_paho() -> Any:
    """The library, or an error that names the extra."""
    return require("paho.mqtt.client", "mqtt")


class Session:
    """Driven by one thread. A new paho client each time keeps the outbox the only queue.

    MQTT 5 is preferred, because in 3.1.1 a broker acknowledges even what it forbids and discards.
    """

    def __init__(self, access: Access, device: Device, version_5: bool) -> None:
        paho = load_paho()
        api = [paho.CallbackAPIVersion.VERSION2] if hasattr(paho, "CallbackAPIVersion") else []
        self.window = _WINDOW
        self._access = access
        self._version_5 = version_5
        self._welcome: Optional[Tuple[int, str]] = None
        self._answers: List[Tuple[int, int]] = []
        self._client = paho.Client(
            *api,
            client_id=device.client_id,
            protocol=paho.MQTTv5 if version_5 else paho.MQTTv311,
            reconnect_on_failure=False,
        )
        self._client.on_connect = self._on_connect
        self._client.on_publish = self._on_publish
        self._client.will_set(device.status_topic, device.lost, qos=1, retain=True)
        if access.user is not None:
            self._client.username_pw_set(access.user, access.password)
        if access.tls is not None:
            self._client.tls_set_context(access.tls)

    def connect(self) -> None:
        """Return once the broker has let this device in."""
        self._client.connect(self._access.host, self._access.port, KEEP_ALIVE)
        self._socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        deadline = time.monotonic() + KEEP_ALIVE
        while self._welcome is None:
            if time.monotonic() > deadline:
                raise TimeoutError("it does not answer")
            self._turn(1.0)
        code, words = self._welcome
        if code:
            is_old = self._version_5 and code == _UNSUPPORTED_VERSION
            raise (OldBroker if is_old else Refused)(words.lower().strip("."), code)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> int:
        """Send with QoS 1. Returns the id that the answer will carry."""
        return self._client.publish(topic, payload, qos=1, retain=retain).mid

    def answers(self, timeout: float, wake: socket.socket) -> List[Tuple[int, int]]:
        """Wait for the broker or for `wake`. Gives each answered message's id and reason code."""
        self._turn(timeout, wake)
        answers, self._answers = self._answers, []
        return answers

    def leave(self) -> None:
        """Say goodbye, so that the broker discards the will."""
        self._client.disconnect()

    def close(self) -> None:
        """Free the socket, in whatever state."""
        self._client.on_connect = self._client.on_publish = None
        if self._client.socket() is not None:
            with suppress(OSError):
                self._client.socket().close()

    def _socket(self) -> Any:
        if self._client.socket() is None:
            raise ConnectionError("the connection was closed")
        return self._client.socket()

    def _turn(self, timeout: float, wake: Optional[socket.socket] = None) -> None:
        # paho's own loop cannot be woken, and its select() fails on a descriptor above 1023.
        link, poll = self._socket(), select.poll()
        poll.register(link, select.POLLIN | (select.POLLOUT if self._client.want_write() else 0))
        if wake is not None:
            poll.register(wake, select.POLLIN)
        decrypted = self._access.tls is not None and link.pending()
        poll.poll(0 if decrypted else timeout * 1000)
        self._client.loop_read()
        if self._client.want_write():
            self._client.loop_write()
        self._client.loop_misc()

    def _on_connect(self, client: Any, _: Any, flags: Any, reason: Any, more: Any = None) -> None:
        self.window = min(_WINDOW, getattr(more, "ReceiveMaximum", _WINDOW))
        if isinstance(reason, int):
            self._welcome = (reason, load_paho().connack_string(reason))
        else:
            self._welcome = (reason.value, str(reason))

    def _on_publish(self, client: Any, _: Any, mid: int, reason: Any = None, *more: Any) -> None:
        if reason is not None:
            code = reason.value
        else:  # 1.6.1, the last for Python 3.6, keeps the code that follows the id to itself
            packet = client._in_packet["packet"]
            code = packet[2] if self._version_5 and len(packet) > 2 else 0
        self._answers.append((mid, code))


class Delivery:
    """Sends the status, then alarms, then the rest. A message leaves the outbox only when taken."""

    def __init__(
        self,
        session: Session,
        device: Device,
        outbox: Outbox,
        after_outage: bool,
        notify: Notify,
    ) -> None:
        self.status_taken: Optional[bytes] = None
        self._session = session
        self._device = device
        self._outbox = outbox
        self._notify = notify
        self._insist_until = time.monotonic() + (SUBSCRIBERS_RETURN_WITHIN if after_outage else 0)
        self._status: Optional[Tuple[int, bytes]] = None  # on its way
        self._sent: Dict[int, Tuple[int, Message]] = {}  # on their way, by MQTT's id
        self._paused_until = {True: 0.0, False: 0.0}  # for alarms, and for the rest
        self._reported_refusal = False

    def send_status(self, status: bytes) -> None:
        """Have the broker retain `status`, unless it does so already."""
        if self._status is None and status != self.status_taken and self._room() > 0:
            self._status = self._session.publish(self._device.status_topic, status, True), status

    def send_events(self) -> None:
        """Fill the window. Alarms go singly, so that no retry puts an end before its onset."""
        on_their_way = {number for number, _ in self._sent.values()}
        for number, message in self._due():
            if number not in on_their_way and self._room() > 0:
                self._sent[self._session.publish(message.topic, message.payload)] = number, message

    def take_answer(self, mid: int, code: int) -> None:
        """Act on the broker's answer to one message."""
        if self._status is not None and mid == self._status[0]:
            self.status_taken, self._status = self._status[1], None
            self._report_if_refused(self._device.status_topic, code)
            return
        number, message = self._sent.pop(mid)
        self._report_if_refused(message.topic, code)
        is_alarm = message.rank == ALARM
        unheard = is_alarm and code == NO_SUBSCRIBER and time.monotonic() < self._insist_until
        if unheard or code >= FIRST_FAILURE:
            self._paused_until[is_alarm] = time.monotonic() + RETRY
        else:
            self._outbox.delivered(number)

    def is_done(self) -> bool:
        """Whether all has been sent that can be, for now."""
        return not self._sent and not self._due()

    def _due(self) -> List[Tuple[int, Message]]:
        return [
            each
            for alarms, count in ((True, 1), (False, self._session.window))
            if time.monotonic() >= self._paused_until[alarms]
            for each in self._outbox.first(alarms, count)
        ]

    def _room(self) -> int:
        return self._session.window - len(self._sent) - (self._status is not None)

    def _report_if_refused(self, topic: str, code: int) -> None:
        if code >= FIRST_FAILURE and not self._reported_refusal:
            self._reported_refusal = True
            self._notify(
                "mqtt-refused",
                f"The broker refuses messages on {topic} (reason {code:#x}), so events wait. "
                f"Check that its access rules let this device write to {self._device.root}/#.",
            )
