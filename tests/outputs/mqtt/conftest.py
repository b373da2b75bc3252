import os
from contextlib import ExitStack

import pytest

from benchmarks.broker import MOSQUITTO, Broker, Subscriber
from edge.outputs.mqtt import link, session
from edge.outputs.mqtt.access import access_from_url
from edge.outputs.mqtt.output import MqttOutput
from tests.backends.native.tools import lacking
from tests.outputs.mqtt.samples import Notices


@pytest.fixture(autouse=True)
def _own_surroundings(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    for name in [name for name in os.environ if name.startswith("ECG_EDGE_MQTT")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(link, "FIRST_PAUSE", 0.02)
    monkeypatch.setattr(link, "LONGEST_PAUSE", 0.1)
    monkeypatch.setattr(link, "DRAIN", 60)  # a loaded machine must not cut a test's run short
    monkeypatch.setattr(session, "RETRY", 0.05)
    monkeypatch.setattr(link, "RETRY", 0.05)


class Site:
    """Brokers, subscribers and monitors, which all end with the test."""

    def __init__(self, folder, stack):
        self.folder = folder
        self.notices = Notices()
        self._stack = stack

    def broker(self, *settings, **options):
        if MOSQUITTO is None:
            lacking("mosquitto")
        return self._stack.enter_context(Broker(self.folder / "broker", settings, **options))

    def subscriber(self, broker, topic="#"):
        return self._stack.enter_context(Subscriber(broker, topic))

    def monitor(self, url, device="bed", queue=None, **files):
        output = MqttOutput(access_from_url(url, **files), self.notices, device, queue)
        return self._stack.enter_context(output)


@pytest.fixture
def site(tmp_path):
    with ExitStack() as stack:
        yield Site(tmp_path, stack)
