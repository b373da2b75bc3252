"""Through a real Mosquitto."""

import errno
import json
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest

from benchmarks.broker import HOST, wait_until
from edge.errors import EdgeError
from edge.events import Gap, Samples, Status
from edge.outputs.json_lines import json_from_event
from edge.outputs.mqtt import link, session
from edge.outputs.mqtt.outbox import Store
from tests import commands
from tests.outputs.mqtt.samples import PORT, START, SUMMARY, alarm, decision, times
from tests.signals import write_column


def state_of(subscriber):
    return [None, *(status["state"] for status in subscriber.of_type("device"))][-1]


def test_every_json_line_arrives_on_its_topic(site):
    broker = site.broker()
    heard = site.subscriber(broker)
    events = [START, decision(1), alarm(1), Gap(2, "Lost."), Status(2, "rate", "Odd."), SUMMARY]
    with site.monitor(f"{broker.url}/north/ward-3") as output:
        for event in [Samples(0, np.zeros(9)), *events]:
            output.emit(PORT, event)
    wait_until(lambda: state_of(heard) == "stopped")
    run = heard.messages[-1]["run"]
    assert len([each for each in heard.messages if "id" in each]) == len(events)
    for number, event in enumerate(events, 1):
        line = json_from_event(PORT, event)
        (message,) = heard.of_type(line["type"])
        assert message.pop("time").endswith("+00:00")
        assert message == {
            **line,
            "device": "bed",
            "id": f"{run}-{number}",
            "topic": f"north/ward-3/bed/%2Fdev%2FttyACM0/{line['type']}",
            "qos": 1,
            "retained": False,
        }
    assert site.notices.codes() == ["mqtt-connected"]


def test_a_late_subscriber_learns_which_alarms_are_on(site):
    broker = site.broker()
    early, output = site.subscriber(broker), site.monitor(broker.url)
    for event in (START, alarm(1)):
        output.emit(PORT, event)
    ringing = [{"source": PORT, "alarms": ["af"]}]
    wait_until(lambda: ringing in [each["streams"] for each in early.of_type("device")])
    late = site.subscriber(broker, "ecg-edge/+/status")
    wait_until(lambda: late.messages)
    assert (late.messages[0]["retained"], late.messages[0]["streams"]) == (True, ringing)
    output.emit(PORT, alarm(2, active=False))
    wait_until(lambda: late.messages[-1]["streams"] == [{"source": PORT, "alarms": []}])


def test_names_stay_text_in_topics(site):
    broker = site.broker()
    heard = site.subscriber(broker, "ecg-edge/+/+/alarm")
    sources = ["#", "a/+/b", "$SYS", "a%2Fb", "a/b", "\0\n", "B\xe9d \uffff", "\udcff", "status"]
    output = site.monitor(broker.url, device="$b\xe9d/+/#")
    for source in sources:
        output.emit(source, alarm(1))
    wait_until(lambda: len(heard.messages) == len(sources))
    for source, message in zip(sources, heard.messages):
        levels = [unquote(each, errors="surrogateescape") for each in message["topic"].split("/")]
        assert levels == ["ecg-edge", "$b\xe9d/+/#", source, "alarm"]


def test_restarting_the_broker_in_mid_flow_loses_nothing(site):
    broker = site.broker()
    heard, output = site.subscriber(broker), site.monitor(broker.url)
    seconds = range(1500)
    for t in seconds:
        output.emit(PORT, decision(t))
        if t % 50 == 0:
            output.emit(PORT, alarm(t, active=t % 100 == 0))
        if t == 200:
            wait_until(lambda: heard.of_type("decision"))
            broker.stop()
    site.notices.wait_for("mqtt-away", "Lost the broker")
    broker.start()
    output.close()
    wait_until(lambda: state_of(heard) == "stopped")
    assert times(heard.of_type("alarm")) == list(seconds[::50])
    assert times(heard.of_type("decision")) == list(seconds)
    assert site.notices.codes() == ["mqtt-connected", "mqtt-away", "mqtt-connected"]


def test_alarms_wait_for_the_subscribers_of_a_broker_that_forgot_them(site, monkeypatch):
    codes, take_answer = [], session.Delivery.take_answer
    monkeypatch.setattr(
        session.Delivery, "take_answer", lambda *a: (take_answer(*a), codes.append(a[-1]))
    )
    broker = site.broker(persistent=False)
    broker.stop()
    output = site.monitor(broker.url)
    output.emit(PORT, alarm(1))
    output.emit(PORT, alarm(2, active=False))
    site.notices.wait_for("mqtt-away", "Connection refused")
    broker.start()
    wait_until(lambda: codes.count(session.NO_SUBSCRIBER) > 3)
    heard = site.subscriber(broker)
    wait_until(lambda: len(heard.of_type("alarm")) == 2)
    assert times(heard.of_type("alarm")) == [1, 2]


def test_the_next_run_sends_what_waited_with_alarms_first(site):
    broker = site.broker()
    heard = site.subscriber(broker)
    broker.stop()
    with site.monitor(broker.url) as output:
        for event in [*map(decision, range(100)), alarm(100)]:
            output.emit(PORT, event)
    assert site.notices.wait_for("mqtt-waiting").endswith(": 101.")
    broker.start()
    site.notices.clear()
    with site.monitor(broker.url) as output:
        output.emit(PORT, decision(0))
    wait_until(lambda: state_of(heard) == "stopped")
    assert next(each for each in heard.messages if "id" in each)["type"] == "alarm"
    assert times(heard.of_type("decision")) == [*range(100), 0]  # so the ids differ
    assert site.notices.codes() == ["mqtt-connected"]


KILLED = """
import sys
from edge.outputs.mqtt.access import access_from_url
from edge.outputs.mqtt.output import MqttOutput
from edge.outputs.mqtt.outbox import Store
from tests.outputs.mqtt.samples import PORT, alarm

change = Store.change
Store.change = lambda *arguments: (change(*arguments), print("saved", flush=True))[0]
output = MqttOutput(access_from_url(sys.argv[1]), lambda *_, **__: None, "bed")
for line in sys.stdin:
    output.emit(PORT, alarm(int(line)))
"""


def test_a_killed_monitor_leaves_its_will_and_keeps_its_alarm(site):
    broker = site.broker("max_inflight_messages 1")
    heard = site.subscriber(broker)
    root = str(Path(__file__).parents[3])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([sys.executable, "-c", KILLED, broker.url], cwd=root, **pipes) as child:
        try:
            wait_until(lambda: state_of(heard) == "online")
            with pytest.raises(EdgeError, match=r"Another monitor.*--mqtt-device"):
                site.monitor(broker.url)
            broker.process.send_signal(signal.SIGSTOP)  # so that it acknowledges nothing
            child.stdin.write(b"7\n")
            assert child.stdout.readline() == b"saved\n"
        finally:
            child.kill()
            child.wait()
            broker.process.send_signal(signal.SIGCONT)
    wait_until(lambda: state_of(heard) == "lost")
    late = site.subscriber(broker)
    wait_until(lambda: state_of(late) == "lost")
    site.monitor(broker.url)
    wait_until(lambda: late.of_type("alarm"))
    assert times(late.of_type("alarm")) == [7]
    assert late.of_type("alarm")[0]["id"] == f"{late.messages[0]['run']}-1"


def test_two_monitors_on_one_machine_get_a_name_each(site, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "ward")
    broker = site.broker()
    heard = site.subscriber(broker)
    for output in [site.monitor(broker.url, device=None) for _ in range(2)]:
        output.emit(PORT, alarm(1))
    wait_until(lambda: len(heard.of_type("alarm")) == 2)
    assert {each["device"] for each in heard.of_type("alarm")} == {"ward", "ward.2"}


def test_boards_with_a_stock_host_name_differ_unless_they_have_reported_under_it(site, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "ecg-edge")
    monkeypatch.setattr("edge.outputs.mqtt.output._MACHINE_IDS", [site.folder / "serial"])
    broker = site.broker()
    heard = site.subscriber(broker)
    site.monitor(broker.url, "ecg-edge", site.folder / "old").close()
    for t, board in enumerate(["a", "b", "old", "a"]):
        (site.folder / "serial").write_text(board)
        with site.monitor(broker.url, None, site.folder / board) as output:
            output.emit(PORT, alarm(t))
    wait_until(lambda: len(heard.of_type("alarm")) == 4)
    a, b, old, again = (each["device"] for each in heard.of_type("alarm"))
    assert a == again != b and b.startswith("ecg-edge-") and old == "ecg-edge"


def test_two_machines_of_one_name_are_told_so(site):
    broker = site.broker()
    for machine in "ab":
        site.monitor(broker.url, queue=site.folder / machine)
    site.notices.wait_for("mqtt-away", "also called bed")


def test_what_the_broker_forbids_is_told_and_kept(site):
    rules = site.folder / "rules"
    rules.write_text("topic read #\ntopic write ecg-edge/bed/status\n")
    broker = site.broker(f"acl_file {rules}")
    heard, output = site.subscriber(broker), site.monitor(broker.url)
    output.emit(PORT, alarm(1))
    site.notices.wait_for("mqtt-refused", "/alarm (reason 0x87)")
    rules.write_text("topic readwrite #\n")
    broker.process.send_signal(signal.SIGHUP)
    wait_until(lambda: heard.of_type("alarm"))
    assert site.notices.codes() == ["mqtt-connected", "mqtt-refused"]


def test_a_stuck_disk_holds_up_neither_the_monitor_nor_an_alarm(site, monkeypatch):
    stuck, freed, change = threading.Event(), threading.Event(), Store.change
    monkeypatch.setattr(Store, "change", lambda *a: (stuck.set(), freed.wait(), change(*a))[-1])
    broker = site.broker()
    heard = site.subscriber(broker)
    broker.stop()
    output = site.monitor(broker.url)
    try:
        output.emit(PORT, alarm(0))
        assert stuck.wait(60)
        for event in [*map(decision, range(100)), alarm(1)]:
            output.emit(PORT, event)
        broker.start()
        wait_until(lambda: len(heard.of_type("decision")) == 100)
        wait_until(lambda: times(heard.of_type("alarm")) == [0, 1])
    finally:
        freed.set()
    output.close()
    assert "mqtt-waiting" not in site.notices.codes()


def test_a_full_disk_is_told_once_and_events_still_arrive(site, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr(Store, "change", full)
    broker = site.broker()
    heard = site.subscriber(broker)
    broker.stop()
    output = site.monitor(broker.url)
    for t in range(3):
        output.emit(PORT, alarm(t))
        site.notices.wait_for("mqtt-disk", "disk is full")
    broker.start()
    wait_until(lambda: times(heard.of_type("alarm")) == [0, 1, 2])
    broker.stop()
    output.emit(PORT, decision(3))
    output.close()
    assert site.notices.codes().count("mqtt-disk") == 1
    site.notices.wait_for("mqtt-dropped", "neither the broker nor the disk")


def test_a_frozen_broker_is_noticed_and_does_not_hold_up_the_end(site, monkeypatch):
    monkeypatch.setattr(session, "KEEP_ALIVE", 1)
    monkeypatch.setattr(link, "DRAIN", 0)
    broker = site.broker()
    output = site.monitor(broker.url)
    site.notices.wait_for("mqtt-connected")
    broker.process.send_signal(signal.SIGSTOP)
    try:
        output.emit(PORT, decision(1))
        site.notices.wait_for("mqtt-away", "Lost the broker")
        output.close()
    finally:
        broker.process.send_signal(signal.SIGCONT)
    assert site.notices.wait_for("mqtt-waiting").endswith(": 1.")


def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(site):
    """A stand-in: it gives the answers that the 3.1.1 standard prescribes."""

    def packet(stream):
        kind, length, shift = stream.read(1)[0] >> 4, 0, 0
        for byte in iter(lambda: stream.read(1)[0], None):
            length, shift = length | (byte & 127) << shift, shift + 7
            if byte < 128:
                return kind, stream.read(length)
        return None

    with socket.socket() as server:
        server.bind((HOST, 0))
        server.listen()
        output = site.monitor(f"mqtt://{HOST}:{server.getsockname()[1]}")
        output.emit(PORT, alarm(1))
        closer, heard = threading.Thread(target=output.close), []
        for version, answer in ((5, b"\x20\x02\x00\x01"), (4, b"\x20\x02\x00\x00")):
            with server.accept()[0] as client, client.makefile("rb") as stream:
                assert packet(stream)[1][6] == version
                client.sendall(answer)
                if version == 4:
                    closer.start()
                    for _, body in iter(lambda: packet(stream), (14, b"")):  # until DISCONNECT
                        rest = body[2 + body[1] :]
                        client.sendall(b"\x40\x02" + rest[:2])
                        heard.append(json.loads(rest[2:]))
        closer.join()
    assert [each.get("state", "alarm") for each in heard] == ["online", "alarm", "stopped"]
    assert site.notices.codes() == ["mqtt-connected"]


@pytest.mark.desktop
def test_the_demo_publishes_the_decisions_that_it_prints(site):
    broker = site.broker()
    heard = site.subscriber(broker)
    result = commands.run("demo", "--speed", 50, "--seconds", 10, "--json", "--mqtt", broker.url)
    printed = commands.events(result.stdout, "decision")
    assert (result.returncode, len(printed)) == (0, 10), result.stderr
    wait_until(lambda: state_of(heard) == "stopped")
    assert [{key: each[key] for key in printed[0]} for each in heard.of_type("decision")] == printed


def test_a_disk_that_is_full_from_the_start_keeps_no_alarm_from_the_broker(site, monkeypatch):
    broker = site.broker()
    heard = site.subscriber(broker)

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "mkdir", full)
    site.monitor(broker.url).emit(PORT, alarm(1))
    wait_until(lambda: heard.of_type("alarm"))
    site.notices.wait_for("mqtt-disk", "in memory")


@pytest.mark.parametrize("asked", [False, True])
def test_a_replay_is_no_bedside_and_names_no_file_unasked(site, asked):
    broker = site.broker()
    heard, bedside = site.subscriber(broker), site.monitor(broker.url)
    bedside.emit(PORT, START)
    path = write_column(site.folder / "Jane Roe.txt", np.zeros(2500))
    options = ["--rate", 250, "--mqtt", broker.url, "--mqtt-device", "bed"]
    options += ["--record", site.folder / "Roe", *["--mqtt-file-names"] * asked]
    assert commands.invoke("classify", path, *options).exit_code == 0
    wait_until(lambda: state_of(heard) == "stopped")
    (ringing,) = heard.of_type("alarm")
    assert (ringing["replay"], ringing["time"]) == (True, None)
    assert ringing["topic"].endswith("/replay-alarm")
    assert ("Roe" in ringing["topic"], "Roe" in json.dumps(heard.messages)) == (asked, asked)
    statuses = [each for each in heard.messages if each["topic"] == "ecg-edge/bed/status"]
    assert {each["state"] for each in statuses} == {"online"}
    assert "no-signal" not in json.dumps(heard.of_type("device"))
    assert site.notices.codes() == ["mqtt-connected"]
