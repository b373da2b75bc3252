"""The outbox and the store, with no broker."""

import json
import random
import sqlite3
import time
from contextlib import closing

import pytest

from benchmarks.broker import HOST, free_port, wait_until
from edge.errors import EdgeError
from edge.outputs.mqtt import outbox as outbox_module
from edge.outputs.mqtt.access import access_from_url
from edge.outputs.mqtt.messages import ALARM, DECISION, NOTICE, Device, Message
from edge.outputs.mqtt.outbox import Outbox, Store
from edge.outputs.mqtt.output import MqttOutput
from tests.outputs.mqtt.samples import PORT, Notices, alarm, decision


def message(rank, number=0):
    return Message(rank, "topic", b"%d" % number)


def opened(folder, notices=None, **options):
    notices = Notices() if notices is None else notices
    return closing(Outbox(Store(folder, notices), notices, **options))


def held(outbox):
    return sorted(int(x.payload) for alarms in (True, False) for _, x in outbox.first(alarms, 9999))


def test_decisions_are_dropped_first_and_alarms_last(tmp_path):
    states = []
    with opened(tmp_path, capacity=4) as outbox:
        for number, rank in enumerate([ALARM, NOTICE, DECISION, DECISION, *[ALARM] * 4]):
            outbox.put(message(rank, number))
            states.append(held(outbox))
    assert states[4:] == [[0, 1, 3, 4], [0, 1, 4, 5], [0, 4, 5, 6], [4, 5, 6, 7]]


def test_a_full_queue_is_reported_and_stops_growing(tmp_path):
    notices, sizes = Notices(), []
    access = access_from_url(f"mqtt://{HOST}:{free_port()}")
    for _ in range(4):
        with MqttOutput(access, notices, "bed", tmp_path, capacity=100) as output:
            for event in [*map(decision, range(300)), alarm(0)]:
                output.emit(PORT, event)
        sizes.append(next(tmp_path.glob("*/queue.sqlite")).stat().st_size)
    notices.wait_for("mqtt-dropped", "so far: 201. Alarms among them: 0.")
    assert sizes[-1] < 1.2 * sizes[1]
    with opened(next(tmp_path.iterdir())) as outbox:
        assert (len(outbox), len(outbox.first(alarms=True, count=9))) == (100, 4)


def test_only_alarms_and_what_has_waited_are_written(tmp_path, monkeypatch):
    written = []
    monkeypatch.setattr(Store, "change", lambda _, add, remove: written.extend(add))
    monkeypatch.setattr(outbox_module, "SAVE_AFTER", 1e9)
    monkeypatch.setattr(outbox_module, "_TICK", 0.01)
    with opened(tmp_path) as outbox:
        outbox.put(message(DECISION))
        time.sleep(0.1)
        outbox.delivered(1)
        outbox.put(message(ALARM))
        wait_until(lambda: written == [2])
        monkeypatch.setattr(outbox_module, "SAVE_AFTER", 0)
        outbox.put(message(DECISION))
        wait_until(lambda: written == [2, 3])


@pytest.mark.parametrize("seed", range(6))
def test_however_writes_fail_the_next_run_finds_just_what_was_not_delivered(
    tmp_path, monkeypatch, seed
):
    rng, numbers, change = random.Random(seed), iter(range(10**6)), Store.change
    writes, is_stormy = [], True

    def meanwhile():
        for _ in range(rng.randrange(4)):
            outbox.put(message(rng.choice([ALARM, NOTICE, DECISION]), next(numbers)))
        for number, _ in outbox.first(rng.random() < 0.5, rng.randrange(3)):
            outbox.delivered(number)

    def unreliable(*arguments):
        nonlocal is_stormy
        is_stormy = len(writes) < 40
        if is_stormy:
            meanwhile()
            outbox.put(message(ALARM, next(numbers)))  # which asks for the next write
            writes.append(rng.choice([None, None, sqlite3.OperationalError, sqlite3.DatabaseError]))
            if writes[-1]:
                raise writes[-1]("trouble")
        change(*arguments)

    monkeypatch.setattr(Store, "change", unreliable)
    monkeypatch.setattr(outbox_module, "SAVE_AFTER", 0)
    with opened(tmp_path, capacity=30 if seed % 2 else 10_000) as outbox:
        outbox.put(message(ALARM, next(numbers)))
        wait_until(lambda: not is_stormy)
    with opened(tmp_path) as again:
        assert held(again) == held(outbox) != []


def test_a_queue_of_a_later_version_is_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(str(tmp_path / "queue.sqlite"))) as database:
        database.execute("PRAGMA user_version = 2")
    before = (tmp_path / "queue.sqlite").read_bytes()
    with pytest.raises(EdgeError, match=r"version 2.*Upgrade"):
        Store(tmp_path, Notices())
    assert (tmp_path / "queue.sqlite").read_bytes() == before


@pytest.mark.parametrize("page", [0, 2, 5])  # the header, the index, and some events
def test_a_damaged_queue_is_set_aside_and_new_events_are_kept(tmp_path, page):
    with closing(Store(tmp_path, Notices())) as store:
        store.change({n: Message(DECISION, "topic", b"0" * 300) for n in range(1, 100)}, [])
    with store.path.open("r+b") as file:
        file.seek(4096 * page)
        file.write(b"\xff" * 4096)
    damaged, notices = store.path.read_bytes(), Notices()
    with opened(tmp_path, notices) as outbox:
        outbox.put(message(ALARM, 7))
        notices.wait_for("mqtt-disk", "damaged")
    assert next(tmp_path.glob("damaged-*.sqlite")).read_bytes() == damaged
    with opened(tmp_path) as outbox:
        assert held(outbox) == [0] * 99 * (page == 2) + [7]  # without its index, all is still read


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(EdgeError, match=r"file/queue: Not a directory.*--mqtt-queue"):
        Store(tmp_path / "file" / "queue", Notices())


def test_ids_differ_between_runs_under_an_unset_clock(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 0.0)
    runs = [Device("site", "bed").message_from_event(PORT, alarm(1)) for _ in range(50)]
    payloads = [json.loads(each.payload) for each in runs]
    assert len({each["id"] for each in payloads}) == 50
    assert {each["time"] for each in payloads} == {None}
