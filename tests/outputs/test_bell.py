import os
import select
import termios

import pytest

from edge.events import Alarm, Gap
from edge.outputs.bell import Bell


class Terminal:
    """A pseudo-terminal's near end, with a clock that the test moves."""

    def __init__(self):
        self.keyboard, self._near = os.openpty()
        self.now, self.rings = 0.0, []
        self.bell = Bell(self, now=lambda: self.now)

    def fileno(self):
        return self._near

    def write(self, text):
        self.rings.append(self.now)

    def alarm(self, name, active=True):
        self.bell.emit("a", Alarm(self.now, name, active, self.now, ""))

    def wait(self, seconds):
        """The times of the rings meanwhile."""
        self.rings.clear()
        for _ in range(seconds):
            self.now += 1
            self.bell.emit("a", Gap(self.now, ""))
        return self.rings

    def press(self, key):
        os.write(self.keyboard, key)
        assert select.select([self], [], [], 60)[0]


@pytest.fixture
def terminal():
    made = Terminal()
    before = termios.tcgetattr(made)
    yield made
    made.bell.close()
    assert termios.tcgetattr(made) == before
    os.close(made.keyboard)
    os.close(made.fileno())


def test_it_rings_only_while_an_urgent_alarm_is_on(terminal):
    terminal.alarm("af")
    assert terminal.wait(5) == []
    terminal.alarm("vf")
    assert terminal.rings == [5] and terminal.wait(5) == [7, 9]
    terminal.alarm("vf", active=False)
    assert terminal.wait(5) == []


def test_a_pause_lasts_two_minutes_or_until_a_new_alarm(terminal):
    terminal.alarm("vf")
    terminal.press(b"p")
    assert terminal.wait(122) == [121]
    terminal.press(b"P")
    assert terminal.wait(10) == [] and "paused for 1:51" in terminal.bell.hint()
    terminal.alarm("no-signal")
    assert terminal.rings == [132]
