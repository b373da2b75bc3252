import os
import pty
import re
import shutil
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from edge.models.store import model_folder
from tests.commands import COMMAND, assert_fails_with, events, run
from tests.signals import ecg, write_column, write_wfdb
from tests.sources.files.reading import APPLE_WATCH, edf, npy, table, times


def test_a_summary_per_file_and_a_bad_one_stops_no_other(tmp_path):
    af = write_column(tmp_path / "af.txt", ecg(30, rhythm="af"))
    sinus = write_wfdb(tmp_path, "sinus", 250, {"II": ecg(30)})
    result = run("classify", af, tmp_path / "absent", sinus, "--rate", 250, "--json")
    assert_fails_with(result, "no file", "absent")
    summaries = events(result.stdout)
    assert [
        (each["type"], each["source"], each["label"], each["seconds"]) for each in summaries
    ] == [
        ("summary", str(af), "af", 30),
        ("summary", str(sinus), "normal", 30),
    ]


def test_a_folder_and_standard_input_in_any_format_and_unit(tmp_path):
    counts = np.round(ecg(12, rhythm="af") * 200 + 512)
    volts = table("Zeit;U", times(250), counts * 5 / 1024, delimiter=";").replace(".", ",")
    watch = APPLE_WATCH.replace("511.875", "250") + table("", counts)
    for name, data in {
        "a.csv": watch.encode(),
        "b.npy": npy(counts),
        "c.csv": volts.encode(),
    }.items():
        (tmp_path / name).write_bytes(data)
    command = [*COMMAND, "classify", str(tmp_path), "-", "--rate", "250", "--json", "--timeline"]
    printed = subprocess.check_output(command, input=edf(counts), stderr=subprocess.STDOUT).decode()
    summaries = events(printed, "summary")
    assert [each["source"][-5:] for each in summaries] == ["a.csv", "b.npy", "c.csv", "-"]
    for summary in summaries:
        assert summary["probabilities"] == pytest.approx(summaries[0]["probabilities"], abs=1e-4)
    assert not re.search("Erika|Beispiel|(?i:mar).1961", printed)


def test_a_long_recording_has_a_bar_on_a_terminal(tmp_path):
    (tmp_path / "a.npy").write_bytes(npy(np.zeros(200_000, "i2")))
    screen, terminal = pty.openpty()
    command = [*COMMAND, "classify", "a.npy", "--rate", "100", "--json"]
    environment = {**os.environ, "TERM": "xterm", "PYTHONPATH": os.pathsep.join(sys.path)}
    shown = b""
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, cwd=str(tmp_path), env=environment
    ) as process:
        os.close(terminal)
        with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as file:
            for data in iter(lambda: file.read(4096), b""):
                shown += data
        assert [each["seconds"] for each in events(process.stdout.read())] == [2000]
    assert re.search(rb"a\.npy .* 98% .*21:50 read", shown)


def test_the_timeline_has_the_promised_fields(tmp_path):
    path = write_column(tmp_path / "a.txt", np.concatenate((ecg(2), np.full(250, np.nan))))
    result = run("classify", path, "--rate", 250, "--timeline", "--json", "--backend", "reference")
    lines = [each for each in events(result.stdout) if each.get("code") != "no-vf-alarm"]
    start, _, verdict, withheld, summary = lines
    assert start == {
        "type": "start",
        "source": str(path),
        "schema": 1,
        "model": "rhythm",
        "backend": "reference",
        "precision": "fp32",
        "rate": 250,
        "leads": ["ECG"],
    }
    fields = {"type", "source", "t", "label", "probabilities", "level", "heart_rate"}
    fields |= {"rhythm", "findings", "intervals"}
    assert set(verdict) == fields
    assert list(verdict["probabilities"]) == ["normal", "af", "other", "noisy"]
    assert set(withheld) == fields | {"reason"}
    assert summary["shares"]["null"] == pytest.approx(1 / 3, abs=1e-5)


def test_a_flat_file_has_no_verdict_and_is_no_failure(tmp_path):
    result = run("classify", write_column(tmp_path / "a.txt", [512] * 999), "--rate", 250)
    assert (result.returncode, result.stderr) == (0, "")
    assert "no verdict: flat line" in result.stdout


@pytest.mark.parametrize(
    ("options", "files"),
    [
        (
            ["--rate", 250],
            {
                "": "is empty",
                "1\n2\n3\n": "too short",
                "Dear diary,\nnothing.\n": "not a recording",
            },
        ),
        ([], {"1\n2\n" * 500: "--rate HZ", "fs=50\n" + "1\n2\n" * 500: "80 to 20,000 Hz"}),
    ],
)
def test_each_bad_file_has_its_own_message(tmp_path, options, files):
    for number, content in enumerate(files):
        (tmp_path / f"{number}.txt").write_text(content)
    result = run("classify", tmp_path, *options)
    assert (result.returncode, result.stdout) == (1, "")
    assert len(result.stderr.splitlines()) == len(files)
    for number, (line, words) in enumerate(zip(result.stderr.splitlines(), files.values())):
        assert f"{number}.txt" in line and words in line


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
