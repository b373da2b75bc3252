"""A page on a free port of loopback, with a clock that the test moves."""

import base64
import json
from contextlib import closing
from http.client import HTTPConnection

import numpy as np

from edge.events import Decision, Samples, Start
from edge.outputs.web.access import Access
from edge.outputs.web.page import LivePage
from edge.outputs.web.state import Machine

TOKEN = "0123456789abcdef"
ODD_NAME = '<img src=x onerror="document.title=1">\\n{a="b"}\n\udcff\u00e9'
ODD_NAME_SHOWN = '<img src=x onerror="document.title=1">\\n{a="b"}\\n\\udcff\u00e9'


def start(rate=250.0, **fields):
    return Start("model", "native", "fp32", rate, live=True, **fields)


def decision(t, label="normal", heart_rate=60.0, classes=("normal", "af", "other", "noisy")):
    probabilities = {name: float(name == label) for name in classes}
    return Decision(float(t), label, probabilities, 6, heart_rate, votes=(probabilities,) * 6)


def points(stream):
    return np.frombuffer(base64.b64decode(stream["trace"]["data"]), "<f8")


def get(port, path, method="GET", **headers):
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response


class Served:
    def __init__(self, token=None, port=0, sensors=Machine):
        self.now = 0.0
        self.told = []
        self.page = LivePage(
            Access("127.0.0.1", token), port, self._notify, sensors, lambda: self.now
        )

    def _notify(self, code, message, warning=True):
        self.told.append(message)

    def emit(self, *events, source="port"):
        for event in events:
            self.page.emit(source, event)

    def second(self, t, source="port", **fields):
        samples = Samples(t - 1.0, np.sin(np.arange(250)[:, None] / 10))
        self.emit(samples, decision(t, **fields), source=source)

    def get(self, path, **headers):
        return get(self.page.port, path, **headers)

    def news(self, before=None):
        run, stamp = (before["run"], before["stamp"]) if before else ("", 0)
        return json.loads(self.page.news(run, stamp))

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.page.close()
