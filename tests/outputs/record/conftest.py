import pytest

from edge.outputs.record import backlog
from tests.outputs.record.streams import Clock, StalledDisk


@pytest.fixture(autouse=True)
def _patience(monkeypatch):
    """A loaded machine must not pass for a slow disk."""
    monkeypatch.setattr(backlog, "SLOW", 1000.0)
    monkeypatch.setattr(backlog, "_RETRY", 0.01)


@pytest.fixture
def clock(monkeypatch):
    """The time by which the recorder tells a board from a replay. It moves only when set."""
    clock = Clock()
    monkeypatch.setattr("edge.outputs.record.recorder.time", clock)
    return clock


@pytest.fixture
def stalled(monkeypatch):
    disk = StalledDisk(monkeypatch)
    yield disk
    disk.go.set()
