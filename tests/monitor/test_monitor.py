"""`edge.Monitor`, as a program uses it."""

import itertools
import json
import pickle
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import edge
from benchmarks.broker import wait_until
from edge.outputs import queues
from edge.sources.boards.text import encode_text
from edge.sources.simulator.heart import simulate
from edge.sources.simulator.player import Player, counts_from_millivolts
from tests.commands import events, invoke, json_lines
from tests.outputs.record.streams import restored
from tests.signals import write_column

RATE = 250
ARREST = counts_from_millivolts(simulate([("sinus", 20.0), ("vf", 14.0)], RATE))
PIECES = np.array_split(ARREST, 97)


def of_type(found, *types):
    return [event for event in found if event.type in types]


def test_an_iterable_gives_its_samples_and_the_json_lines_of_the_command(tmp_path):
    with edge.Monitor(iter(PIECES), rate=RATE, beats=True, alarm={"brady": 100}) as monitor:
        found = list(monitor)
    samples = of_type(found, "samples")
    assert_array_equal(np.concatenate([each.values for each in samples]), ARREST[:, None])
    assert (samples[0].t, samples[0].rate, samples[0].leads) == (0, RATE, ["ECG"])
    options = ["--rate", RATE, "--timeline", "--beats", "--alarm", "brady=100", "--json"]
    printed = json_lines(invoke("classify", write_column(tmp_path / "a.txt", ARREST), *options))
    types = ("decision", "alarm", "beat", "summary")
    lines = [json.loads(json.dumps(each.to_dict())) for each in of_type(found, *types)]
    assert lines == [{**x, "source": "samples"} for x in printed if x["type"] in types]
    decision = of_type(found, "decision")[10]
    assert decision.reason is None and len(decision.beats) == len(decision.beat_labels) > 0
    assert pickle.loads(pickle.dumps(decision)).to_dict() == decision.to_dict()


def test_a_stop_first_decides_and_saves_all_that_a_port_has_received(tmp_path):
    played = np.tile(ARREST, 10)
    with Player() as board, edge.Monitor(board.port, rate=RATE, record=tmp_path) as monitor:
        assert board.wait_for_reader(timeout=60)
        board.send(b"\n" + encode_text(played[: 5 * RATE]))
        assert next(monitor).type == "start"
        board.send(encode_text(played[5 * RATE :]))
        monitor.stop()
        *_, summary = monitor
    kept, _ = restored(tmp_path)
    assert_array_equal(kept[~np.isnan(kept)], played)
    assert summary.seconds == len(kept) / RATE and "vf" in summary.alarms


def test_a_loop_that_is_stuck_loses_no_alarm_and_holds_up_no_output(tmp_path, monkeypatch):
    monkeypatch.setattr(queues, "_MOST_BYTES", 10 * queues._ITEM_BYTES)
    with edge.Monitor(PIECES, rate=RATE, record=tmp_path) as monitor:
        wait_until(lambda: any("summary" in x.read_text() for x in tmp_path.glob("*.jsonl")))
        found = list(monitor)
    recorded = events(next(tmp_path.glob("*.jsonl")).read_text(), "alarm")
    assert [each.to_dict() for each in of_type(found, "alarm")] == recorded != []
    (status,) = [each for each in of_type(found, "status") if each.code == "dropped"]
    assert int(status.message.split()[0]) + len(of_type(found, "decision")) == 34


def test_an_iterable_that_stalls_gives_a_gap_and_no_signal():
    go_on = threading.Event()

    def stalling():
        yield from PIECES[:20]
        go_on.wait()
        yield from PIECES[20:30]

    told = []
    with edge.Monitor(stalling(), rate=RATE, alarm="no-signal=1") as monitor:
        for event in monitor:
            told.append(getattr(event, "name", getattr(event, "code", event.type)))
            if "no-signal" in told:
                go_on.set()
    assert told.index("gap") < told.index("no-signal") < told.index("resumed")


def test_an_array_that_is_filled_again_is_copied():
    def refilled(buffer):
        for piece in ARREST[:1000].reshape(-1, 50):
            buffer[:] = piece
            yield buffer

    found = of_type(edge.Monitor(refilled(np.empty(50)), rate=RATE), "samples")
    assert_array_equal(np.concatenate([each.values[:, 0] for each in found]), ARREST[:1000])


@pytest.mark.parametrize("pieces", [0, 20])
def test_what_an_iterable_raises_is_raised_after_its_summary(pieces):
    def failing():
        yield from PIECES[:pieces]
        raise ConnectionError("out of range")

    found = []
    with pytest.raises(ConnectionError), edge.Monitor(failing(), rate=RATE) as monitor:
        found.extend(event.type for event in monitor)
    assert found[-1:] == ["summary"] * bool(pieces)


def test_leaving_the_loop_ends_an_endless_source_and_a_search():
    before = threading.active_count()
    with edge.Monitor(itertools.cycle(PIECES), rate=RATE) as monitor:
        next(monitor)
    with Player() as silent, edge.Monitor([silent.port]) as monitor:
        monitor.stop()
        assert list(monitor) == []
    wait_until(lambda: threading.active_count() <= before)


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (PIECES, {}, "rate="),
        (PIECES, {"rate": RATE, "recrod": "x"}, "no option 'recrod'"),
        (PIECES, {"rate": RATE, "record_quota": "1G"}, "need --record"),
        (PIECES, {"rate": RATE, "model": "absent"}, "absent"),
        (PIECES, {"rate": RATE, "seconds": 0}, "above 0"),
        (PIECES, {"rate": 5}, "80"),
        ([[b"1"]], {"rate": RATE}, "real numbers"),
        ("/dev/no-such-port", {}, "no port"),
    ],
)
def test_a_mistake_is_named(source, options, words):
    with pytest.raises(edge.EdgeError, match=words), edge.Monitor(source, **options) as monitor:
        list(monitor)


def test_a_classifier_that_is_finished_has_given_every_beat_of_the_command(tmp_path):
    sinus = ARREST[: 20 * RATE]
    with edge.Classifier(rate=RATE) as classifier:
        beats = [x for each in classifier.push(sinus) for x in zip(each.beats, each.beat_labels)]
        last = [(beat.t, beat.label) for beat in classifier.finish()]
        assert last and classifier.finish() == [] and classifier.summary().seconds == 20
        with pytest.raises(edge.EdgeError, match="finished"):
            classifier.push(sinus)
    path = write_column(tmp_path / "a.txt", sinus)
    printed = json_lines(invoke("classify", path, "--rate", RATE, "--beats", "--json"), "beat")
    assert [(round(t, 3), x) for t, x in beats + last] == [(x["t"], x["label"]) for x in printed]
