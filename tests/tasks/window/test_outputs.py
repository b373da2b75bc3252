import csv
import io
import json
import subprocess

import pytest
from rich.console import Console

from edge.cli.common import open_analyser
from edge.events import Decision
from edge.outputs.mqtt.messages import Device
from edge.outputs.terminal import LiveView
from edge.pipeline.run import run_stream
from edge.sources.boards.text import encode_text
from edge.sources.files.opening import open_recording
from edge.sources.files.wfdb_package import read_annotation_file
from edge.sources.simulator.player import Player
from tests.commands import COMMAND, PIPES, invoke, json_lines
from tests.outputs.web.serving import Served, start
from tests.signals import ecg, write_wfdb
from tests.tasks.window.models import linear_model, saved

MARKUP = '=<b>[red]"x"\\'


@pytest.fixture
def record(tmp_path):
    return write_wfdb(tmp_path, "heart", 100, {"II": ecg(30, 100, seed=1)})


def report(tmp_path, record, classes, favourite):
    model = saved(linear_model(classes, favourite, seconds=12), tmp_path)
    paths = [tmp_path / name for name in ("page.html", "rows.csv", "heart.rhy")]
    flags = (x for pair in zip(("--out", "--csv", "--annotations"), paths) for x in pair)
    assert invoke("report", record, "--model", model, *flags).exit_code == 0
    rows = list(csv.DictReader(io.StringIO(paths[1].read_text("utf-8"))))
    return (
        paths[0].read_text("utf-8"),
        rows,
        read_annotation_file(tmp_path / "heart", "rhy").aux_note,
    )


@pytest.mark.parametrize(
    ("name", "cell", "note"),
    [
        (MARKUP, "'" + MARKUP, "(__B__RED__X__"),
        ("\u623f\u98a4", "\u623f\u98a4", "(%E6%88%BF%E9%A2%A4"),
        ("AFib", "AFib", "(AFIB"),
        ("noisy", "unreadable", "(NOISE"),
        ("unreadable", "unreadable", "(NOISE"),
    ],
)
def test_a_class_stays_text_in_the_report_and_its_exports(name, cell, note, tmp_path, record):
    page, rows, notes = report(tmp_path, record, ("Normal", name), name)
    assert [(row["label"], row["start"], row["end"]) for row in rows] == [(cell, "0.0", "30.0")]
    assert notes == [note]
    assert "<b>[red]" not in page
    assert ("Burden <b>100.0%" in page) == (name == "AFib")


def test_a_class_that_means_normal_is_no_episode_and_a_filling_window_is_read(tmp_path, record):
    page, rows, notes = report(tmp_path, record, ("NSR", "x"), "NSR")
    assert (rows, notes) == ([], ["(N"])
    assert "Unreadable <b>0.0%" in page


def test_the_terminal_shows_the_window_and_the_class_as_text(tmp_path, record):
    model, screen = saved(linear_model(("a", MARKUP), MARKUP), tmp_path), io.StringIO()
    view = LiveView(Console(file=screen, width=100, force_terminal=True, color_system=None))
    with open_analyser(model, "auto", None, "stored") as analyser, view:
        with open_recording(str(record)) as source:
            run_stream(source, analyser, view)
        assert analyser.labeller.name != "onnx"
    shown = screen.getvalue()
    assert MARKUP in shown and "window  4 s" in shown and "not yet full" in shown
    assert "fused" not in shown


def test_a_recording_replays_with_the_same_labels(tmp_path, record):
    model = ("--model", saved(linear_model(("a", MARKUP, "\u00e9")), tmp_path), "--json")
    (live,) = json_lines(
        invoke("classify", record, "--record", tmp_path / "kept", *model), "summary"
    )
    (part,) = (tmp_path / "kept").glob("*.edf")
    (again,) = json_lines(invoke("classify", part, *model), "summary")
    assert again["probabilities"] == pytest.approx(live["probabilities"], abs=1e-3)
    lines = part.with_suffix(".jsonl").read_text("utf-8").splitlines()
    assert json.loads(lines[-1])["probabilities"] == live["probabilities"]


@pytest.mark.parametrize("classes", [("N", "A"), ("Normal", "AF"), ("normal", "af")])
def test_evaluate_reads_cincs_codes_as_the_models_own_classes(classes, tmp_path, record):
    (tmp_path / "REFERENCE.csv").write_text("heart,A\n")
    model = saved(linear_model(classes, classes[1]), tmp_path)
    (found,) = json_lines(
        invoke("evaluate", tmp_path, "--split", "all", "--model", model, "--json")
    )
    assert (found["model"], found["scores"]["result"]["confusion"]) == (
        "mine",
        [[0] * 3, [0, 1, 0]],
    )


def test_a_class_stays_text_in_metrics_and_mqtt():
    parser = pytest.importorskip("prometheus_client.parser")
    decision = Decision(1.0, MARKUP, {"a": 0.0, MARKUP: 1.0}, 0)
    with Served() as served:
        served.emit(start(window=1.0), decision)
        families = parser.text_string_to_metric_families(served.get("/metrics").text)
    assert MARKUP in [sample.labels.get("label") for each in families for sample in each.samples]
    message = Device("ecg", "bed").message_from_event("port", decision)
    assert (message.topic, json.loads(message.payload)["label"]) == (
        "ecg/bed/port/decision",
        MARKUP,
    )


@pytest.mark.slow
def test_the_service_takes_the_model_and_the_gain_from_its_file(tmp_path):
    model, counts = saved(linear_model(favourite="b"), tmp_path), 200 * ecg(8) + 1024
    with Player() as board:
        settings = f"port = {board.port}\nlog = json\nrate = 250\nmodel = {model}\ngain = 200,1024"
        (tmp_path / "conf").write_text(f"[service]\nversion = 1\n{settings}\n")
        with subprocess.Popen([*COMMAND, "service", str(tmp_path / "conf")], **PIPES) as service:
            try:
                assert board.wait_for_reader(timeout=60)
                board.send(encode_text(counts.astype(int)))
                told = (json.loads(line) for line in service.stdout)
                first = next(
                    each for each in told if each.get("label") or each.get("code") == "scale"
                )
            finally:
                service.kill()
    assert (first["t"], first["label"]) == (4, "b")
