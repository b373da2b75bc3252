"""Recordings in blocks against the live path."""

import threading
from functools import partial

import numpy as np
import pytest

from edge.errors import EdgeError
from edge.events import GAP, Alarm, Beat, Decision, Samples, Start, Summary
from edge.outputs.base import Output
from edge.pipeline import loop
from edge.pipeline.analyser import Analyser
from edge.pipeline.recordings import Recordings, throw
from edge.pipeline.run import run_stream
from edge.sources.base import Source
from edge.tasks.registry import load_model
from tests.analysis.cases import eventful
from tests.signals import ecg, random_pieces


class Played(Source):
    def __init__(self, name, chunks, rate=250, is_pipe=False, then=lambda: None):
        self.name, self._count = name, 0
        self.rate, self._chunks, self._then = rate, chunks, then
        self.seconds = None if is_pipe else 1 + sum(len(x) for x, _ in chunks) / rate

    def share_read(self):
        return self.seconds and self._count / self.rate / self.seconds

    def events(self):
        for samples, missing in self._chunks:
            for start in range(0, len(samples), 1 << 16):
                piece = samples[start : start + (1 << 16)]
                self._count += len(piece)
                yield Samples((self._count - len(piece)) / self.rate, piece[:, None], missing)
        self._then()


class Heard(Output):
    def __init__(self, wants_decisions=True):
        self.events, self.wants_decisions = [], wants_decisions

    def emit(self, source, event):
        assert threading.current_thread() is threading.main_thread()
        self.events.append((source, event.t if isinstance(event, Samples) else event))

    def of(self, kind):
        return [each for each in self.events if isinstance(each[1], kind)]


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr(loop, "_SAMPLES_UNDER_WAY", 0)
    monkeypatch.setattr(loop, "_LEAD_INS_PER_BLOCK", 1)


def openers():
    """One that is unbroken for several blocks, one with every fault, and short ones."""
    steady = np.concatenate([ecg(70, rhythm=name) for name in ("bigeminy", "af", "pac")])
    pieces = random_pieces(steady, np.random.RandomState(0), 20_000)
    yield partial(Played, "steady", [(piece, GAP) for piece in pieces])
    yield partial(Played, "eventful", eventful(0, 360), 360)
    for seconds in (1, 3.5, 31, 44, 45, 46):
        yield partial(Played, f"{seconds} s", [(ecg(seconds), GAP)])
    yield partial(Played, "gap", [(ecg(5), GAP), (np.full(30_000, np.nan), GAP), (ecg(5), GAP)])


def live(analyser):
    heard = Heard()
    for opener in openers():
        run_stream(opener(), analyser, heard)
    return heard


@pytest.mark.parametrize(
    ("name", "backend", "precision"),
    [("rhythm", "native", None), ("rhythm-paper", "native", "fp16"), ("rhythm", "onnx", None)],
)
def test_every_event_is_that_of_the_live_path_to_the_bit(name, backend, precision):
    analyser = Analyser(
        load_model(name), 1, backend, precision, beats=True, alarm_limits={"af": 10}
    )
    expected = live(analyser)
    assert expected.of(Alarm) and {beat.label for _, beat in expected.of(Beat)} > {"N", "V"}
    for threads in (1, 3):
        heard = Heard()
        Recordings(analyser, threads).run(openers(), heard)
        assert heard.events == expected.events


def test_an_output_that_wants_no_decisions_gets_all_else():
    analyser, heard = Analyser(load_model("rhythm"), beats=True), Heard(wants_decisions=False)
    Recordings(analyser, 2).run(openers(), heard)
    expected = live(analyser)
    assert not heard.of(Decision)
    for kind in (Start, float, Beat, Alarm, Summary):
        assert heard.of(kind) == expected.of(kind)


@pytest.mark.parametrize("backend", ["native", "reference"])
def test_each_failure_is_told_in_its_turn_and_stops_no_other(backend):
    class Picky(Heard):
        def emit(self, source, event):
            if source == "refused":
                raise EdgeError("refused")
            super().emit(source, event)

    heard, chunks = Picky(), [(ecg(3), GAP)]
    played = [
        partial(Played, "first", chunks),
        partial(throw, EdgeError("unopened")),
        partial(Played, "cut", chunks, then=partial(throw, EdgeError("cut"))),
        partial(Played, "pipe", chunks, is_pipe=True),
        partial(Played, "short", [(ecg(0.5), GAP)]),
        partial(Played, "refused", chunks),
        partial(Played, "last", chunks),
    ]
    recordings = Recordings(Analyser(load_model("rhythm"), backend=backend))
    recordings.run(played, heard, lambda error: heard.events.append((str(error)[:8], error)))
    ends = [name for name, _ in heard.of((Summary, EdgeError))]
    assert ends == ["first", "unopened", "cut", "pipe", "short is", "refused", "last"]
    assert [name for name, _ in heard.of(Summary)] == ["first", "pipe", "last"]


def test_a_pipes_decisions_do_not_wait_for_its_end():
    heard = Heard()

    def check():
        assert len(heard.of(Decision)) == 3

    pipe = partial(Played, "pipe", [(ecg(3), GAP)], is_pipe=True, then=check)
    Recordings(Analyser(load_model("rhythm"))).run([pipe], heard)
    assert heard.of(Summary)


def test_the_reading_is_only_a_few_blocks_ahead_and_an_outputs_failure_stops_it():
    source, leads = Played("long", [(ecg(10), GAP)] * 1000), []

    class Closing(Output):
        def emit(self, name, event):
            if isinstance(event, Decision):
                leads.append(source.share_read() * source.seconds - event.t)
                if event.t == 600:
                    raise BrokenPipeError

    threads = threading.active_count()
    with pytest.raises(BrokenPipeError):
        Recordings(Analyser(load_model("rhythm")), 2).run([lambda: source], Closing())
    assert max(leads) < 5 * loop.lead_in_seconds(load_model("rhythm"))
    assert threading.active_count() == threads
