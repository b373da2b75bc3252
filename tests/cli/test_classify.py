import shutil

import numpy as np
import pytest

from edge.models.store import model_folder
from tests.commands import assert_fails_with, events, run
from tests.signals import ecg, write_column, write_wfdb


def test_a_summary_per_file_and_a_bad_one_stops_no_other(tmp_path):
    af = write_column(tmp_path / "af.txt", ecg(30, rhythm="af"))
    sinus = write_wfdb(tmp_path, "sinus", 360, {"II": ecg(30, 360)})
    result = run("classify", af, tmp_path / "absent", sinus, "--rate", 250, "--json")
    assert_fails_with(result, "no file", "absent")
    summaries = events(result.stdout)
    assert [
        (each["type"], each["source"], each["label"], each["seconds"]) for each in summaries
    ] == [
        ("summary", str(af), "af", 30),
        ("summary", str(sinus), "normal", 30),
    ]


def test_the_timeline_has_the_promised_fields(tmp_path):
    path = write_column(tmp_path / "a.txt", np.concatenate((ecg(2), np.full(250, np.nan))))
    result = run("classify", path, "--rate", 250, "--timeline", "--json", "--backend", "reference")
    start, _, verdict, withheld, summary = events(result.stdout)
    assert start == {
        "type": "start",
        "source": str(path),
        "schema": 1,
        "model": "rhythm-paper",
        "backend": "reference",
        "precision": "fp32",
        "rate": 250,
    }
    fields = {"type", "source", "t", "label", "probabilities", "level", "heart_rate"}
    assert set(verdict) == fields
    assert list(verdict["probabilities"]) == ["normal", "af", "other", "noisy"]
    assert set(withheld) == fields | {"reason"}
    assert summary["shares"]["null"] == pytest.approx(1 / 3, abs=1e-5)


def test_a_flat_file_has_no_verdict_and_is_no_failure(tmp_path):
    result = run("classify", write_column(tmp_path / "a.txt", [512] * 999), "--rate", 250)
    assert (result.returncode, result.stderr) == (0, "")
    assert "no verdict: flat line" in result.stdout


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("", ["--rate", 250], "is empty"),
        ("1\n2\n3\n", ["--rate", 250], "too short"),
        ("1\n2\n" * 500, [], "--rate HZ"),
        ("1\n2\n" * 500, ["--rate", 50], "100 to 20,000 Hz"),
        ("Dear diary,\nnothing.\n", ["--rate", 250], "not a recording"),
    ],
    ids=["empty", "short", "no rate", "low rate", "prose"],
)
def test_each_bad_file_has_its_own_message(tmp_path, content, options, words):
    (tmp_path / "a.txt").write_text(content)
    result = run("classify", tmp_path / "a.txt", *options)
    assert_fails_with(result, words)
    assert not result.stdout


def test_a_damaged_model(tmp_path):
    shutil.copytree(str(model_folder("rhythm-paper")), str(tmp_path / "m"))
    (tmp_path / "m" / "weights.npz").write_bytes(b"PK")
    assert_fails_with(run("classify", "a.txt", "--model", tmp_path / "m"), "damaged", "checksum")


@pytest.mark.parametrize("arguments", [["classify"], ["nonsense"], ["demo", "--seconds", "nan"]])
def test_wrong_usage_is_status_2(arguments):
    assert run(*arguments).returncode == 2


def test_models_lists_and_shows_the_card():
    assert "rhythm-paper" in [model["name"] for model in events(run("models", "--json").stdout)]
    assert "Clifford" in run("models", "rhythm-paper").stdout
