"""`build`, `verify` and `monitor`, each in a process of its own, on real hardware too."""

import json
import sys
from contextlib import contextmanager

import pytest

from edge.backends.cache import list_engines
from edge.backends.cuda.platform import probe
from edge.models.store import save_model
from edge.pipeline.classifier import Classifier
from edge.sources.boards.text import encode_text
from edge.sources.files.opening import read_whole
from edge.sources.simulator.player import counts_from_millivolts
from edge.tasks.registry import load_model
from tests.commands import assert_refused, events, invoke, json_lines, monitoring, outcome, run
from tests.deploy.importing.graphs import imported, recurrent
from tests.gpu.rig import REAL, TX2, XAVIER
from tests.pipeline.test_run import Played
from tests.released.answers import RELEASE
from tests.released.surface import field_paths
from tests.signals import ecg, write_column
from tests.small_model import small_model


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
    assert "recorded" in built.stdout and built.stdout.count("Installed the ") == 2
    assert "up to date" in run("build", "--model", model).stdout

    report = json.loads(run("verify", "--model", model, "--backend", "tensorrt", "--json").stdout)
    assert (report["backend"], report["passed"]) == ("tensorrt", True) and report["gpu"]
    assert_monitor_decides_as_the_reference(str(model), ecg(5, rhythm="af"), 250)


@pytest.mark.desktop
@pytest.mark.timeout(400)
@pytest.mark.slow
def test_verify_all_goes_on_past_a_crash_and_leaves_one_file(stand_in, tmp_path, monkeypatch):
    save_model(small_model(levels=1), tmp_path / "model")
    stand_in.become(XAVIER, "8.5.2.2")
    stand_in.fail("crash")  # of the FP16 build; and the model has no INT8 scales
    monkeypatch.setenv("HOME", str(tmp_path))
    result = run("verify", "--all", "--model", "model", "--out", "out", cwd=str(tmp_path))
    assert result.returncode == 1 and "2 of 5 failed" in result.stderr
    assert [line.split()[0] for line in result.stdout.splitlines()[:5]] == ["passed"] * 3 + [
        "FAILED"
    ] * 2
    (path,) = (tmp_path / "out").iterdir()
    survey = json.loads(path.read_text())
    assert (survey["schema"], survey["finished"], survey["passed"]) == (1, True, False)
    assert "tensorrt" in {check["source"] for check in survey["doctor"]["results"]}
    released = json.loads((RELEASE.with_name("c60b435") / path.name).read_text())
    assert set(field_paths(released, "")) <= set(field_paths(survey, ""))
    assert [run["backend"] for run in survey["runs"]] == ["cuda"] * 2 + ["tensorrt"] * 3
    *_, good, crashed, unscaled = survey["runs"]
    (built,), (timed,) = good["build"]["results"], good["bench"]["results"]
    assert built["checks"][0]["agreed"] > 0 and len(built["speeds"]["rows"]) == 4
    assert "from idle" in {each["stage"] for each in timed["measurements"]}
    assert crashed["fault"] == "build was killed by SIGKILL."
    assert "Building level1 in fp16." in crashed["build"]["messages"][-2:]
    assert "~/model has no INT8 scales" in unscaled["fault"]
    assert list_engines() == []
    assert_refused(invoke("verify", "--all", "--out", tmp_path / "out"), "earlier")


def test_verify_all_with_no_gpu_still_leaves_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr("edge.backends.cuda.platform.DRIVER", "libnone.so")
    assert_refused(invoke("verify", "--all", "--out", tmp_path), "no NVIDIA driver")
    survey = json.loads((tmp_path / "ecg-edge-gpu.json").read_text())
    assert survey["doctor"]["results"] and (survey["runs"], survey["passed"]) == ([], False)


@pytest.mark.parametrize(
    "arguments",
    ["--all", "--out out", "--all --out out --backend onnx", "--all --out out record.edf"],
)
def test_verify_all_refuses_what_it_would_ignore(arguments):
    assert invoke("verify", *arguments.split()).exit_code == 2


def served(folder, monkeypatch, settings):
    """The service, on a board that ends after 9 s."""

    @contextmanager
    def board(*ports, **link):
        yield [Played("board", 250)]

    monkeypatch.setattr("edge.cli.commands.service.open_ports", board)
    path = folder / "service.conf"
    path.write_text(f"[service]\nversion = 1\nport = x\nlog = json\n{settings}")
    return invoke("service", path)


def test_the_service_falls_back_on_onnx_for_a_network_that_needs_it(
    stand_in, tmp_path, monkeypatch
):
    assert imported(recurrent(tmp_path))[0].reference == "onnx"
    result = served(
        tmp_path, monkeypatch, f"model = {tmp_path / 'mine'}\nbackend = tensorrt\ngain = 1"
    )
    assert json_lines(result, "start")[0]["backend"] == "onnx"


@pytest.mark.parametrize(
    ("setting", "stale", "words"),
    [
        ("backend = tensorrt", False, "has not been made"),
        ("precision = fp16", True, "is stale"),
        ("backend = tensorrt", True, "tensorrt cannot be imported"),
    ],
)
def test_the_service_builds_nothing_and_monitors_on_the_cpu_at_once(
    stand_in, tmp_path, monkeypatch, setting, stale, words
):
    save_model(small_model(), tmp_path)
    if stale:
        stand_in.install(small_model(), "fp16")
        stand_in.become(TX2, "8.0.1.6")
    if "precision" in setting:
        stand_in.fail("nvcc")  # or the cuda back end would stand in
    if "imported" in words:
        monkeypatch.setitem(sys.modules, "tensorrt", None)
    result = served(tmp_path, monkeypatch, f"model = {tmp_path}\n{setting}")
    (start,), status = json_lines(result, "start"), json_lines(result, "status")[0]
    assert (start["backend"], start["precision"]) == ("native", "fp32")
    assert status["code"] == "backend" and words in status["message"]
    assert len(json_lines(result, "decision")) == 9 and stand_in.tensorrt._builds == []


@pytest.mark.desktop
def test_a_real_record_through_a_port(gpu, public_data):
    folder = public_data("cinc2017")
    gpu.install(load_model("rhythm-paper"), probe().gpu.choose_precision(None))
    records = (read_whole(folder / name)[0] for name in (folder / "TEST").read_text().split())
    long_enough = next(record for record in records if len(record) >= 36 * 300)
    assert_monitor_decides_as_the_reference("rhythm-paper", long_enough[: 36 * 300], 300)
