"""Events to send, and a record of what the user is told."""

from benchmarks.broker import wait_until
from edge.events import Alarm, Decision, Start, Summary

PORT = "/dev/ttyACM0"
START = Start("rhythm", "native", "fp32", 250.0, live=True)
SUMMARY = Summary("normal", {"normal": 1.0}, 3.0, {"normal": 1.0})


def decision(t):
    return Decision(t, "normal", {"normal": 0.9, "af": 0.1}, 6, 72.0)


def alarm(t, active=True):
    return Alarm(t, "af", active, t, "Atrial fibrillation.")


def times(messages):
    return [message["t"] for message in messages]


class Notices(list):
    def __call__(self, code, message, warning=True):
        self.append((code, message, warning))

    def codes(self):
        return [code for code, _, _ in self]

    def wait_for(self, code, words=""):
        """The first such message, once there is one."""

        def found():
            return [text for each, text, _ in self if each == code and words in text]

        wait_until(found)
        return found()[0]
