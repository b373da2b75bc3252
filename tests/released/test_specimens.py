"""What users stored with a release opens whole. Never change a specimen to make a test pass."""

import hashlib
import json
import os
import shutil
import sqlite3
import subprocess
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest

import edge
from benchmarks.broker import MOSQUITTO, Broker, Subscriber, wait_until
from edge.backends.cache import EngineKey, EnginesUnusable, load_engines
from edge.bench.results import json_from_result, load_result
from edge.cli.commands.service import SETTINGS
from edge.sources.simulator.player import Player
from edge.system.service import read_configuration
from tests.backends.native.tools import lacking
from tests.commands import COMMAND, PIPES, events, invoke
from tests.released.answers import MODELS, RATE, RELEASE, answers, description, lines, signal
from tests.released.surface import ECTOPIC, TRUNK, field_paths, until

EXPECTED = json.loads((RELEASE / "answers.json").read_text())


def stored(name):
    return json.loads((RELEASE / name).read_text())


@pytest.mark.parametrize("backend", ["reference", "auto"])
@pytest.mark.parametrize("name", MODELS)
def test_a_model_answers_as_it_did(name, backend):
    assert all(item in description(name).items() for item in EXPECTED[name]["facts"].items())
    found = answers(name, backend)
    for key, values in EXPECTED[name]["answers"].items():
        assert found[key] == pytest.approx(values, abs=1e-4), key


@pytest.mark.parametrize(("name", "rings"), [("trunk", True), ("levels", False)])
def test_the_vf_output_of_a_model_still_raises_the_alarm(name, rings):
    with edge.Classifier(str(RELEASE / "models" / name), rate=RATE) as classifier:
        decisions = classifier.push(signal("arrest"))
    onsets = [x.t for each in decisions for x in each.alarms if x.name == "vf" and x.active]
    assert bool(onsets) == rings and all(t > 20 for t in onsets)


@pytest.mark.parametrize("name", MODELS)
def test_every_int8_scale_is_read(name, tmp_path):
    model = RELEASE / "models" / name
    assert (
        invoke("export", "--model", model, "--precision", "int8", "--out", tmp_path).exit_code == 0
    )
    caches = list(model.glob("*.calibration"))
    assert caches
    for cache in caches:  # the first line names the installed TensorRT
        old, new = (x.read_text().splitlines()[1:] for x in (cache, tmp_path / cache.name))
        assert new == old


def test_a_new_report_of_quantisation_error_has_the_fields_of_an_old_one(tmp_path):
    lines("calibrate", ECTOPIC, "--model", TRUNK, "--out", tmp_path / "m")
    old, new = (
        stored("models/trunk/drift.json"),
        json.loads((tmp_path / "m/drift.json").read_text()),
    )
    assert set(field_paths(old, "")) <= set(field_paths(new, ""))


@pytest.mark.parametrize("precision", ["fp16", "int8"])
def test_engines_of_an_old_cache_ask_for_a_build(precision, monkeypatch):
    monkeypatch.setenv("ECG_EDGE_CACHE", str(RELEASE / "cache"))
    key = EngineKey("tensorrt", "trunk", precision, "any weights", "Xavier")
    with pytest.raises(EnginesUnusable, match=r"of another ecg-edge\. Run 'ecg-edge build"):
        load_engines(key)


def test_a_recording_gives_every_sample_and_its_gap(tmp_path):
    assert invoke("simulate", RELEASE / "recording", "--out", tmp_path / "a.txt").exit_code == 0
    np.testing.assert_allclose(np.loadtxt(str(tmp_path / "a.txt")), signal("arrest"), atol=1e-6)
    found = lines("classify", RELEASE / "recording", "--timeline", "--model", TRUNK)
    assert (found[0]["rate"], found[-1]["seconds"]) == (RATE, 50)
    assert [each["t"] for each in found if each["type"] == "gap"] == [5]


def test_the_alarms_in_a_recordings_events_are_read(tmp_path):
    cannot_tell_vf = RELEASE / "models" / "levels"
    page = tmp_path / "report.html"
    result = invoke("report", RELEASE / "recording", "--model", cannot_tell_vf, "--out", page)
    assert result.exit_code == 0
    assert any(
        "alarm" in line and "vf" in line and "Warning" in line
        for line in result.output.splitlines()
    )


def test_the_service_file_as_installed():
    path = RELEASE / "service" / "as-installed.conf"
    assert read_configuration(path, SETTINGS) == ("/dev/ecg-board", "changes", {})


def test_every_option_of_monitor_is_still_a_key_of_the_service_file():
    facts = map(str.split, (RELEASE / "surface" / "commands.txt").read_text().splitlines())
    keys = {flag[2:] for command, flag, *_ in facts if command == "monitor" and flag[:2] == "--"}
    assert keys - set(SETTINGS) == {"seconds", "json"}


def test_the_service_runs_as_its_file_says(tmp_path):
    (tmp_path / "models").symlink_to(RELEASE / "models")
    command = [*COMMAND, "service", str(RELEASE / "service" / "ward.conf")]
    path = str(Path(edge.__file__).parents[1])
    with Player() as board, ExitStack() as stack:
        (tmp_path / "board").symlink_to(board.port)
        options = {"cwd": str(tmp_path), "env": {**os.environ, "PYTHONPATH": path}, **PIPES}
        process = stack.enter_context(subprocess.Popen(command, **options))
        stack.callback(process.kill)
        assert board.wait_for_reader(timeout=60)
        board.send(b"".join(b"%d\r\n" % (512 + 200 * value) for value in signal("ectopic")))
        seen = until(process, lambda event: event["type"] == "decision" and event["t"] >= 35)
        process.terminate()
        assert events(process.communicate(timeout=60)[0], "summary")
    (start,) = [each for each in seen if each["type"] == "start"]
    assert (start["model"], start["backend"], start["rate"]) == ("trunk", "reference", RATE)
    marks = {each.get("code") or each.get("name") or each["type"] for each in seen}
    assert {"beat", "brady", "web", "record"} <= marks
    assert list((tmp_path / "recordings").glob("*_0001.edf"))


def queue_name(address):
    return hashlib.sha256(f"{address}/ecg-edge/bed-4".encode()).hexdigest()[:16]


def test_events_that_waited_in_a_queue_reach_the_broker(tmp_path):
    if MOSQUITTO is None:
        lacking("mosquitto")
    old = RELEASE / "queue" / queue_name(stored("queue/broker.json")["address"])
    with Broker(tmp_path / "broker") as broker, Subscriber(broker) as subscriber:
        queue = tmp_path / "queues" / queue_name(f"127.0.0.1:{broker.port}")
        shutil.copytree(str(old), str(queue))
        with closing(sqlite3.connect(str(queue / "queue.sqlite"))) as database:
            rows = database.execute("SELECT topic, payload FROM events").fetchall()
        waiting = [{**json.loads(x), "topic": at, "qos": 1, "retained": False} for at, x in rows]
        assert {each["type"] for each in waiting} >= {"start", "decision", "alarm", "summary"}
        options = ["--mqtt", broker.url, "--mqtt-device", "bed-4", "--mqtt-queue", queue.parent]
        with Player() as board:
            command = [*COMMAND, "monitor", board.port, *map(str, options)]
            with subprocess.Popen(command, **PIPES) as process:
                try:
                    wait_until(lambda: all(each in subscriber.messages for each in waiting))
                finally:
                    process.kill()


def test_a_bench_result_is_read_whole():
    path = RELEASE / "results" / "bench.json"
    old, new = stored("results/bench.json"), json.loads(json_from_result(load_result(path)))
    assert set(field_paths(old, "")) <= set(field_paths(new, ""))
    for before, after in zip(old["measurements"], new["measurements"]):
        assert before.items() <= after.items()
    compared = invoke("bench", "--compare", path, path)
    assert compared.output.count("1.00x") == len(old["measurements"])


def test_new_scores_have_the_fields_of_old_ones(tmp_path):
    """No command reads these results, so the promise is that a reader of old ones reads new."""
    wfdb = pytest.importorskip("wfdb")
    for name in ("leads.hea", "leads.dat", "ectopic.dat"):
        shutil.copy(str(RELEASE / "signals" / name), str(tmp_path))
    header = (RELEASE / "signals" / "ectopic.hea").read_text()
    (tmp_path / "r3.hea").write_text(header.replace("ectopic ", "r3 "))
    wfdb.wrann("r3", "atr", np.array([200, 400]), ["N", "V"], write_dir=str(tmp_path))
    for result, model, row in (
        ("rhythm", "trunk", "r3,O"),
        ("beats", "beats-context", ""),
        ("leads", "leads-attention", "leads,PVC"),
    ):
        (tmp_path / "REFERENCE.csv").write_text(f"{row}\n")
        (new,) = lines("evaluate", tmp_path, "--split", "all", "--model", TRUNK.with_name(model))
        old = stored(f"results/evaluate-{result}.json")
        assert set(field_paths(old, "")) <= set(field_paths(new, ""))
        assert new["schema"] == old["schema"]


def test_a_new_verification_has_the_fields_of_an_old_one():
    old, (new,) = (
        stored("results/verify.json"),
        lines("verify", "--model", TRUNK, "--backend", "onnx"),
    )
    assert set(field_paths(old, "")) <= set(field_paths(new, ""))
    assert (new["schema"], new["weights"], new["passed"]) == (1, old["weights"], True)
