"""The outbox and the store, with no broker."""

import json
import random
import sqlite3
import time
from contextlib import closing
from dataclasses import replace

import pytest

from benchmarks.broker import HOST, free_port, wait_until
from edge.errors import EdgeError
from edge.outputs.mqtt import outbox as outbox_module
from edge.outputs.mqtt.access import access_from_url
from edge.outputs.mqtt.messages import ALARM, DECISION, NOTICE, Device, Message
from edge.outputs.mqtt.outbox import Outbox
from edge.outputs.mqtt.output import MqttOutput
from edge.outputs.mqtt.store import Spooler, Store
from tests.outputs.mqtt.samples import PORT, START, Notices, alarm, decision


def message(rank, number=0):
    return Message(rank, "topic", b"%d" % number)


def test_decisions_are_dropped_first_and_alarms_last(tmp_path):
    ranks = [ALARM, NOTICE, DECISION, DECISION]
    with closing(Store(tmp_path, capacity=4)) as store:
        assert store.change(dict(enumerate(map(message, ranks), 1)), []) == {}
        dropped = [store.change({number: message(ALARM)}, []) for number in range(5, 9)]
        assert dropped == [{3: DECISION}, {4: DECISION}, {2: NOTICE}, {1: ALARM}]
        assert list(store.read(alarms=True, after=0, limit=9)) == [5, 6, 7, 8]


def test_a_full_queue_is_told_and_stops_growing(tmp_path):
    notices, sizes = Notices(), []
    access = access_from_url(f"mqtt://{HOST}:{free_port()}")
    for _ in range(4):
        with MqttOutput(access, notices, "bed", tmp_path, capacity=100) as output:
            # An alarm starts a write, and the largest write sets the file's size. So it comes last.
            for event in [*map(decision, range(300)), alarm(0)]:
                output.emit(PORT, event)
        sizes.append(next(tmp_path.glob("*/queue.sqlite")).stat().st_size)
    notices.wait_for("mqtt-dropped", "so far: 201. Alarms among them: 0.")
    assert sizes[-1] < 1.2 * sizes[1]
    with closing(Store(next(tmp_path.iterdir()))) as store:
        assert (store.count, len(store.read(alarms=True, after=0, limit=9))) == (100, 4)


def test_a_recording_does_not_outrun_the_disk(tmp_path, monkeypatch):
    change = Store.change
    monkeypatch.setattr(Store, "change", lambda *given: time.sleep(0.3) or change(*given))
    monkeypatch.setattr(outbox_module, "MOST_UNSAVED", 2100)
    access, notices = access_from_url(f"mqtt://{HOST}:{free_port()}"), Notices()
    with MqttOutput(access, notices, "bed", tmp_path) as output:
        for event in [replace(START, live=False), *map(decision, range(5000))]:
            output.emit(PORT, event)
    notices.wait_for("mqtt-waiting", ": 5001.")


def test_memory_is_bounded_while_the_disk_takes_nothing(monkeypatch):
    monkeypatch.setattr(outbox_module, "MOST_UNSAVED", 5)
    outbox = Outbox(0)
    for number, rank in enumerate([ALARM, NOTICE] + [DECISION] * 98):
        outbox.put(message(rank, number))
    kept = [int(each.payload) for lane in outbox.lanes for _, each in outbox.first(lane, 99)]
    assert (kept, outbox.dropped()) == ([0, 1, 96, 97, 98, 99], (94, 0))


def test_only_alarms_and_what_has_waited_are_written(monkeypatch):
    outbox = Outbox(0)
    monkeypatch.setattr(outbox_module, "SAVE_AFTER", 1e9)
    outbox.put(message(DECISION))
    assert outbox.begin_saving(everything=False) == ({}, set())
    outbox.delivered(outbox.others, 1)
    assert outbox.begin_saving(everything=True) == ({}, set())
    woken = []
    outbox.wake_spooler = lambda: woken.append(True)
    outbox.put(message(ALARM))
    assert woken
    assert list(outbox.begin_saving(everything=False)[0]) == [2]
    outbox.delivered(outbox.alarms, 2)
    outbox.put(message(DECISION))
    monkeypatch.setattr(outbox_module, "SAVE_AFTER", 0)
    assert outbox.begin_saving(everything=False) == ({3: message(DECISION)}, {2})


@pytest.mark.parametrize("seed", range(8))
def test_in_any_interleaving_each_message_goes_once_and_in_order_or_is_counted(
    tmp_path, monkeypatch, seed
):
    monkeypatch.setattr(outbox_module, "BATCH", 6)
    rng, outbox, put, sent = random.Random(seed), Outbox(0), [], ([], [])

    def meanwhile(puts):
        for _ in range(puts):
            put.append(message(rng.choice([ALARM, NOTICE, DECISION, DECISION]), len(put)))
            outbox.put(put[-1])
        for lane, record in zip(outbox.lanes, sent):
            for number, each in outbox.first(lane, rng.choice([0, 0, 0, 1, 5])):
                outbox.delivered(lane, number)
                record.append(int(each.payload))

    with closing(Store(tmp_path, capacity=30 if seed % 2 else 10_000)) as store:
        store._connection().execute("PRAGMA synchronous = OFF")
        for step in range(400):
            puts = rng.randrange(6) if step < 80 else 0
            add, delete = outbox.begin_saving(everything=rng.random() < 0.5)
            meanwhile(puts)
            if rng.random() < 0.2:
                outbox.not_saved()
            else:
                outbox.saved(add, delete, store.change(add, delete))
            for lane in outbox.lanes:
                if lane.runs_low:
                    messages = store.read(lane.alarms, lane.loaded_until, 6)
                    meanwhile(puts)
                    outbox.load(lane, messages)
        assert store.count == 0
    assert all(record == sorted(set(record)) for record in sent)
    assert len(sent[0]) + len(sent[1]) + outbox.dropped()[0] == len(put)
    assert bool(outbox.dropped()[0]) == bool(seed % 2)


def test_a_queue_of_a_later_version_is_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(str(tmp_path / "queue.sqlite"))) as database:
        database.execute("PRAGMA user_version = 2")
    before = (tmp_path / "queue.sqlite").read_bytes()
    with pytest.raises(EdgeError, match=r"version 2.*Upgrade"):
        Store(tmp_path)
    assert (tmp_path / "queue.sqlite").read_bytes() == before


@pytest.mark.parametrize("page", [0, 2, 5])  # the header, the index, and some events
def test_a_damaged_queue_is_set_aside_and_new_events_flow(tmp_path, page):
    with closing(Store(tmp_path)) as store:
        store.change({n: Message(DECISION, "topic", bytes(300)) for n in range(1, 100)}, [])
    with store.path.open("r+b") as file:
        file.seek(4096 * page)
        file.write(b"\xff" * 4096)
    damaged, notices, store = store.path.read_bytes(), Notices(), Store(tmp_path)
    outbox = Outbox(store.newest)
    with closing(Spooler(store, outbox, lambda: None, notices)):
        notices.wait_for("mqtt-disk", "damaged")
        outbox.put(message(NOTICE))
        outbox.wake_spooler()
        wait_until(lambda: outbox.first(outbox.others, 1))
    assert next(tmp_path.glob("damaged-*.sqlite")).read_bytes() == damaged
    assert notices.wait_for("mqtt-waiting").endswith(": 1.")


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(EdgeError, match=r"file/queue: Not a directory.*--mqtt-queue"):
        Store(tmp_path / "file" / "queue")


def test_ids_differ_between_runs_under_an_unset_clock(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 0.0)
    runs = [Device("site", "bed").message_from_event(PORT, alarm(1)) for _ in range(50)]
    payloads = [json.loads(each.payload) for each in runs]
    assert len({each["id"] for each in payloads}) == 50
    assert {each["time"] for each in payloads} == {None}
