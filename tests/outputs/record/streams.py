"""Streams to record, and what comes back from the files."""

import threading
from contextlib import closing, contextmanager

import numpy as np
import pyedflib

from edge.events import GAP, Channel, Samples, Start, Summary
from edge.outputs.base import FanOut
from edge.outputs.record.recorder import Recorder
from edge.pipeline.analyser import Analyser
from edge.pipeline.run import run_stream
from edge.sources.base import Source
from edge.sources.files.opening import open_recording
from tests.pipeline.test_run import MODEL, Heard

UTC = "2031-03-04T05:06:07.890+00:00"
TEN_BITS = Channel(step=1.0, rails=(0.0, 1023.0))
SUMMARY = Summary(None, None, 0, {}, GAP)


def ramp(start, end):
    """Samples that show their own numbers."""
    return np.arange(start, end) % 1021.0


class Notices(list):
    def __call__(self, code, message, warning=True):
        self.append((code, message, warning))

    @property
    def warnings(self):
        return [code for code, _, warning in self if warning]


class Session:
    """A recorder with one stream begun."""

    def __init__(self, recorder, notices, rate):
        self.recorder, self.notices, self.rate, self.count = recorder, notices, rate, 0

    def emit(self, event):
        self.recorder.emit("port", event)

    def give(self, values, missing=GAP):
        self.emit(Samples(self.count / self.rate, np.c_[np.asarray(values, float)], missing))
        self.count += len(values)

    def play(self, seconds):
        for _ in range(seconds):
            self.give(ramp(self.count, self.count + int(self.rate)))


@contextmanager
def recording(folder, rate=250, channel=TEN_BITS, utc=UTC, **options):
    notices = Notices()
    with Recorder(folder, notices, **options) as recorder:
        session = Session(recorder, notices, rate)
        session.emit(Start("m", "native", "fp32", rate, True, utc, (channel,)))
        yield session
        session.emit(SUMMARY)


class Board(Source):
    """`pieces` are (values, what their NaNs stand for)."""

    name, live, utc = "port", True, UTC

    def __init__(self, pieces, rate, channel):
        self._pieces, self.rate, self.channels = pieces, rate, (channel,)

    def events(self):
        count = 0
        for values, missing in self._pieces:
            yield Samples(count / self.rate, np.c_[values], str(missing))
            count += len(values)


def analysed(source, folder=None, model=MODEL, **options):
    """What the view hears of the source, which is recorded meanwhile if a folder is given."""
    heard = Heard()
    with FanOut(heard) as output, closing(Analyser(model)) as analyser:
        if folder is not None:
            output.add("--record", Recorder(folder, output.notify, **options))
        run_stream(source, analyser, output)
    return [event for _, event in heard.events]


def restored(path):
    """The samples, and the reason for each that is missing, as our own reader gives them."""
    with open_recording(str(path)) as source:
        pieces = [event for event in source.events() if isinstance(event, Samples)]
    reasons = [each.missing for each in pieces for _ in range(np.isnan(each.values).sum())]
    return np.concatenate([each.values[:, 0] for each in pieces]), reasons


def signal_files(folder):
    return sorted(path for path in folder.iterdir() if path.suffix in (".edf", ".bdf"))


def by_pyedflib(folder):
    """The signal of all parts as another reader sees it, without the padding."""
    pieces = [np.empty(0)]
    for path in signal_files(folder):
        with pyedflib.EdfReader(str(path)) as reader:
            pieces.append(reader.readSignal(0)[reader.readSignal(1) != 3])
    return np.concatenate(pieces)


def annotations(path):
    with pyedflib.EdfReader(str(path)) as reader:
        return [
            (round(t, 3), round(max(seconds, 0), 3), text)
            for t, seconds, text in zip(*reader.readAnnotations())
        ]


class Clock:
    """Stands in for the `time` module."""

    def __init__(self):
        self.now = 0.0

    def monotonic(self):
        return self.now


class StalledDisk:
    """Every sync of the recorder's blocks until `go` is set."""

    def __init__(self, monkeypatch):
        self.reached, self.go = threading.Event(), threading.Event()
        monkeypatch.setattr("os.fdatasync", self._sync)

    def _sync(self, file):
        self.reached.set()
        assert self.go.wait(100)
