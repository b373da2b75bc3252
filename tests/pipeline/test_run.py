import threading

import numpy as np
import pytest

from edge.errors import EdgeError
from edge.events import Decision, Samples, Status, Summary
from edge.outputs.base import Output
from edge.pipeline.analyser import Analyser
from edge.pipeline.run import run_stream, run_streams
from edge.sources.base import Source
from tests.models_for_tests import random_model
from tests.signals import ecg, random_pieces

MODEL = random_model(levels=3)


class Played(Source):
    live = True

    def __init__(self, name, rate, then=lambda: None):
        self.name, self.rate, self._then = name, rate, then

    def events(self):
        signal = ecg(9, self.rate, seed=self.rate)
        for piece in random_pieces(signal, np.random.RandomState(0), 300):
            yield Samples(0, piece[:, None])
        self._then()


class Heard(Output):
    def __init__(self):
        self.events = []
        self.summarised = threading.Event()

    def emit(self, source, event):
        self.events.append((source, event))
        if isinstance(event, Summary):
            self.summarised.set()

    def of(self, name, kind):
        return [
            event for source, event in self.events if source == name and isinstance(event, kind)
        ]


def test_each_of_many_streams_gets_what_it_would_alone():
    sources, together = [Played(str(rate), rate) for rate in (125, 250, 360)], Heard()
    run_streams(sources, Analyser(MODEL, 3), together, seconds=7.5)
    for source in sources:
        alone = Heard()
        assert run_stream(source, Analyser(MODEL), alone, seconds=7.5).seconds == pytest.approx(
            7.5, 0.01
        )
        assert len(alone.of(source.name, Decision)) == 7
        assert together.of(source.name, Decision) == alone.of(source.name, Decision)


def test_a_stream_that_stalls_and_fails_stops_no_other():
    heard = Heard()

    def stall_then_fail():
        assert heard.summarised.wait(60)
        raise EdgeError("unplugged")

    with pytest.raises(EdgeError, match="unplugged"):
        run_streams(
            [Played("bad", 250, stall_then_fail), Played("good", 250)], Analyser(MODEL, 2), heard
        )
    assert [heard.of(name, Summary)[0].seconds for name in ("bad", "good")] == [9, 9]
    assert heard.of("bad", Status)[-1].code == "failed"
