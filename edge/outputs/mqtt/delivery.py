"""What is sent over one connection, and what the broker's answers mean."""

import time
from typing import Callable, Dict, Optional, Tuple

from edge.outputs.mqtt.messages import Device
from edge.outputs.mqtt.outbox import Lane, Outbox
from edge.outputs.mqtt.session import FIRST_FAILURE, NO_SUBSCRIBER, Session

# A broker that restarts with no memory has no subscribers until they too have come back.
SUBSCRIBERS_RETURN_WITHIN = 150.0  # seconds: paho's own clients wait up to 120 between tries
RETRY = 1.0  # seconds until a message that was refused, or that nobody heard, is sent again


class Delivery:
    """Sends the status, then alarms, then the rest. A message leaves the outbox only when taken."""

    def __init__(
        self,
        session: Session,
        device: Device,
        outbox: Outbox,
        after_outage: bool,
        notify: Callable[..., None],
    ) -> None:
        self.status_taken: Optional[bytes] = None
        self._session = session
        self._device = device
        self._outbox = outbox
        self._notify = notify
        self._insist_until = time.monotonic() + (SUBSCRIBERS_RETURN_WITHIN if after_outage else 0)
        self._status: Optional[Tuple[int, bytes]] = None  # on its way
        self._sent: Dict[int, Tuple[Lane, int, str]] = {}  # on their way, by MQTT's id
        self._paused_until = dict.fromkeys(outbox.lanes, 0.0)
        self._told_refusal = False

    def send_status(self, status: bytes) -> None:
        """Have the broker retain `status`, unless it does so already."""
        if self._status is None and status != self.status_taken and self._room() > 0:
            self._status = self._session.publish(self._device.status_topic, status, True), status

    def send_events(self) -> None:
        """Fill the window. Alarms go singly, so that no retry puts an end before its onset."""
        for lane in self._outbox.lanes:
            if self._is_paused(lane):
                continue
            on_their_way = {number for _, number, _ in self._sent.values()}
            for number, message in self._outbox.first(
                lane, 1 if lane.alarms else self._session.window
            ):
                if number not in on_their_way and self._room() > 0:
                    mid = self._session.publish(message.topic, message.payload)
                    self._sent[mid] = (lane, number, message.topic)

    def take_answer(self, mid: int, code: int) -> None:
        """Act on the broker's answer to one message."""
        if self._status is not None and mid == self._status[0]:
            self.status_taken, self._status = self._status[1], None
            self._tell_if_refused(self._device.status_topic, code)
            return
        lane, number, topic = self._sent.pop(mid)
        self._tell_if_refused(topic, code)
        unheard = lane.alarms and code == NO_SUBSCRIBER and time.monotonic() < self._insist_until
        if unheard or code >= FIRST_FAILURE:
            self._paused_until[lane] = time.monotonic() + RETRY
        else:
            self._outbox.delivered(lane, number)

    def is_done(self) -> bool:
        """Whether all has been sent that can be, for now."""
        lanes = self._outbox.lanes
        return not self._sent and all(self._outbox.is_empty(x) or self._is_paused(x) for x in lanes)

    def _is_paused(self, lane: Lane) -> bool:
        return time.monotonic() < self._paused_until[lane]

    def _room(self) -> int:
        return self._session.window - len(self._sent) - (self._status is not None)

    def _tell_if_refused(self, topic: str, code: int) -> None:
        if code >= FIRST_FAILURE and not self._told_refusal:
            self._told_refusal = True
            self._notify(
                "mqtt-refused",
                f"The broker refuses messages on {topic} (reason {code:#x}), so events wait. "
                f"Check that its access rules let this device write to {self._device.root}/#.",
            )
