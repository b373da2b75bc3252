"""The thread that keeps a connection to the broker, and reports how that goes."""

import random
import socket
import ssl
import threading
import time
from contextlib import closing, suppress
from typing import Optional, Tuple

from edge.outputs.base import Notify
from edge.outputs.mqtt.access import Access
from edge.outputs.mqtt.messages import Device
from edge.outputs.mqtt.outbox import Outbox, describe
from edge.outputs.mqtt.session import RETRY, Delivery, OldBroker, Refused, Session

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 4.0  # seconds between tries, doubling
DRAIN = 5.0  # seconds that the broker gets, at the end of a run, to take what is left
FAREWELL = 2.0  # and then to take the last status

_STEADY = 10.0  # seconds that a connection must last to count as sound
_SUSPICIOUS = 3  # unsound connections in a row

# What to do about a refused connection, by the reason codes of MQTT 3.1.1 (under 0x80) and 5.
_REMEDIES = {
    (4, 5, 0x86, 0x87, 0x8C): "Check the user and the password.",
    (2, 0x85): "Let it take this device's name as a client id, or change --mqtt-device.",
    (3, 0x88, 0x89, 0x97, 0x9F): "It is busy or at one of its limits, and will be tried again.",
    (0x9A,): "The device's status is a retained message, so let the broker keep those "
    "(in Mosquitto: retain_available true).",
    (0x9B,): "Every message is sent with QoS 1, so let the broker take that "
    "(in Mosquitto: max_qos 1).",
}


class Link:
    """Connects, sends what the outbox holds, and tries again for as long as it takes."""

    def __init__(self, access: Access, device: Device, outbox: Outbox, notify: Notify) -> None:
        self._access = access
        self._device = device
        self._outbox = outbox
        self._notify = notify
        self._version_5 = True
        self._had_outage = False
        self._reported: Optional[str] = None
        self._pause = FIRST_PAUSE
        self._unsound = 0
        self._closing = threading.Event()
        self._drain_until = 0.0
        self._wake_read, self._wake_write = socket.socketpair()
        self._wake_read.setblocking(False)
        self._wake_write.setblocking(False)
        self._wake_lock = threading.Lock()
        self._thread = threading.Thread(target=self._run, name="mqtt-link", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        """There is something new to send."""
        with self._wake_lock, suppress(OSError):  # it is woken already, or closed
            self._wake_write.send(b".")

    def close(self) -> None:
        """Send what the broker takes within a few seconds, and leave."""
        self._drain_until = time.monotonic() + DRAIN
        self._closing.set()
        self.wake()
        self._thread.join(DRAIN + FAREWELL)
        with self._wake_lock:
            self._wake_write.close()

    def _run(self) -> None:
        with self._wake_read:
            while True:
                last = self._closing.is_set()  # the broker may have come back during the pause
                if self._try_once() or last:
                    return
                # At random, or a whole fleet would knock at the same moment.
                self._closing.wait(self._pause * random.uniform(0.5, 1))
                self._pause = min(2 * self._pause, LONGEST_PAUSE)
                if self._closing.is_set() and time.monotonic() > self._drain_until:
                    return

    def _try_once(self) -> bool:
        """One connection. True if it lasted until the end of the run."""
        connected_at = None
        try:
            with closing(Session(self._access, self._device, self._version_5)) as session:
                session.connect()
                connected_at = time.monotonic()
                where = f"{self._access.address} as {self._device.root}"
                self._report("mqtt-connected", f"Reporting to the broker {where}.", warning=False)
                self._deliver(session)
                return True
        except OldBroker:
            self._version_5 = False
            return self._try_once()
        except Exception as error:  # paho raises all kinds on bytes that are not MQTT
            self._had_outage = True
            if connected_at is None:
                self._report(*self._explain(error))
            else:
                self._report(
                    "mqtt-away", self._explain_loss(error, time.monotonic() - connected_at)
                )
            return False

    def _deliver(self, session: Session) -> None:
        delivery = Delivery(session, self._device, self._outbox, self._had_outage, self._notify)

        def listen() -> None:
            for mid, code in session.answers(RETRY, self._wake_read):
                delivery.take_answer(mid, code)
            with suppress(BlockingIOError):
                self._wake_read.recv(65536)

        while True:
            delivery.send_status(self._device.online)
            delivery.send_events()
            if self._closing.is_set() and (
                delivery.is_done() or time.monotonic() > self._drain_until
            ):
                break
            listen()
        while delivery.status_taken != self._device.stopped:
            if time.monotonic() > self._drain_until + FAREWELL:
                return  # the will speaks for this device
            delivery.send_status(self._device.stopped)
            listen()
        session.leave()

    def _explain(self, error: Exception) -> Tuple[str, str]:
        broker = f"the broker {self._access.address}"
        if isinstance(error, Refused):
            known = (remedy for codes, remedy in _REMEDIES.items() if error.code in codes)
            remedy = next(known, "The broker's log should say why.")
            return "mqtt-refused", f"Refused by {broker}: {error}. Events wait. {remedy}"
        if isinstance(error, ssl.CertificateError) or "CERTIFICATE_VERIFY" in str(error):
            cause = getattr(error, "verify_message", None) or describe(error)
            return "mqtt-refused", (
                f"Cannot trust {broker}: {cause.rstrip('.')}. Events wait. "
                "Check --mqtt-ca, the host's name in the URL, and this machine's clock."
            )
        advice = "Check that it runs, and whether this port needs mqtts://."
        if self._access.tls is not None:
            advice = "Check that it runs, that this port has TLS, and whether it needs --mqtt-cert."
        return "mqtt-away", f"Cannot reach {broker}: {describe(error)}. Events wait. {advice}"

    def _explain_loss(self, error: Exception, lasted: float) -> str:
        self._unsound += 1
        if lasted >= _STEADY:
            self._unsound, self._pause = 0, FIRST_PAUSE
        message = f"Lost the broker {self._access.address}: {describe(error)}. Events wait."
        if self._unsound >= _SUSPICIOUS:
            message += (
                f" This keeps happening. If another device is also called {self._device.name}, "
                "give each its own name with --mqtt-device."
            )
        return message

    def _report(self, code: str, message: str, warning: bool = True) -> None:
        if code != self._reported:  # once for each change, not for each try
            self._reported = code
            self._notify(code, message, warning=warning)
