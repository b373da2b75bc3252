"""`build`, `verify` and `monitor`, each in a process of its own, on real hardware too."""

import json

import pytest

from edge.engines.platform import probe
from edge.models.store import save_model
from edge.pipeline.classifier import Classifier
from edge.sources.boards.text import encode_text
from edge.sources.files.opening import read_whole
from edge.sources.simulator.player import counts_from_millivolts
from edge.tasks.registry import load_model
from tests.commands import events, monitoring, outcome, run
from tests.engines.small_model import small_model
from tests.gpu.rig import REAL
from tests.signals import ecg, write_column


def assert_monitor_decides_as_the_reference(model, millivolts, rate):
    counts, seconds = counts_from_millivolts(millivolts), len(millivolts) // rate
    options = ["--model", model, "--backend", "tensorrt", "--rate", rate, "--seconds", seconds]
    with monitoring(*options, "--json") as (board, process):
        board.send(b"37\r\n" + encode_text(counts))
        result = outcome(process)
    assert (result.returncode, result.stderr) == (0, "")
    assert events(result.stdout, "start")[0]["backend"] == "tensorrt"
    with Classifier(model, rate=rate, backend="reference") as reference:
        expected = reference.push(counts)
    decisions = events(result.stdout, "decision")
    assert [each["label"] for each in decisions] == [each.label for each in expected]
    assert len(decisions) == seconds
    for found, decision in zip(decisions, expected):
        assert found["probabilities"] == pytest.approx(decision.probabilities, abs=0.01)


@pytest.mark.timeout(3600 if REAL else 400)
@pytest.mark.slow
def test_build_then_verify_then_monitor(gpu, tmp_path):
    model, recording = tmp_path / "model", write_column(tmp_path / "patient.txt", ecg(6))
    save_model(small_model(), model)
    built = run("build", recording, "--rate", 250, "--model", model)
    assert built.returncode == 0, built.stderr
    assert "recorded" in built.stdout and "Installed the fp" in built.stdout
    assert "up to date" in run("build", "--model", model).stdout

    report = json.loads(run("verify", "--model", model, "--json").stdout)
    assert (report["backend"], report["passed"]) == ("tensorrt", True) and report["gpu"]
    assert_monitor_decides_as_the_reference(str(model), ecg(5, rhythm="af"), 250)


@pytest.mark.desktop
def test_a_real_record_through_a_port(gpu, public_data):
    folder = public_data("cinc2017")
    gpu.install(load_model("rhythm-paper"), probe().gpu.choose_precision(None))
    records = (read_whole(folder / name)[0] for name in (folder / "TEST").read_text().split())
    long_enough = next(record for record in records if len(record) >= 36 * 300)
    assert_monitor_decides_as_the_reference("rhythm-paper", long_enough[: 36 * 300], 300)
