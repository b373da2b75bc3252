import csv
import errno
import os
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from edge.cli.commands.classify import classify
from edge.cli.commands.report import report
from edge.errors import EdgeError
from edge.pipeline.report import Targets, write_report
from edge.sources.files.wfdb_package import read_annotation_file
from edge.sources.simulator.heart import simulate
from tests.commands import events, run
from tests.outputs.report.made_up import results_of
from tests.signals import ecg, write_wfdb


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_wfdb(tmp_path, "short", 250, {"II": ecg(3)})
    return tmp_path


def invoke(command, *arguments):
    return CliRunner().invoke(command, arguments, catch_exceptions=False)


def names(folder):
    return sorted(path.name for path in folder.iterdir() if not path.name.startswith("short."))


def test_a_report_tells_what_classify_decides(folder):
    signal = simulate([("sinus", 50), ("af", 90)], 250)
    signal[120 * 250 :] = np.nan
    write_wfdb(folder, "night", 250, {"II": ecg(140), "V1": signal})
    arguments = ("night.hea", "--lead", "V1", "--fusion", "uniform", "--alarm", "tachy=90")
    lines = invoke(classify, *arguments, "--timeline", "--json").output.splitlines()
    told = events("\n".join(line for line in lines if line.startswith("{")))
    alarms = [event["name"] for event in told if event["type"] == "alarm" and event["active"]]

    exports = ("--csv", "new/night.csv", "--annotations", "night.rhy", "--shortest", "1")
    assert invoke(report, *arguments, *exports).exit_code == 0
    with Path("new/night.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    spans = [
        (x["label"], float(x["start"]), float(x["end"])) for x in rows if x["kind"] == "rhythm"
    ]
    assert spans == [("af", pytest.approx(50, abs=3), 120), ("unreadable", 120, 140)]
    assert sorted(row["label"] for row in rows if row["kind"] == "alarm") == sorted(alarms)
    assert {"tachy", "af", "no-signal"} <= set(alarms)
    assert {"(N", "(AFIB", "(NOISE"} <= set(read_annotation_file(Path("night"), "rhy").aux_note)
    headline = told[-1]["headline"]
    assert f'"headline">{headline.capitalize()}<' in Path("night-report.html").read_text("utf-8")


def test_from_a_pipe_with_json(folder):
    text = "".join(f"{value:.3f}\n" for value in ecg(5))
    result = run("report", "-", "--rate", 250, "--json", input=text, cwd=str(folder))
    assert [event["type"] for event in events(result.stdout)] == ["summary"]
    assert "Wrote ecg-report.html" in result.stderr and names(folder) == ["ecg-report.html"]


@pytest.mark.parametrize("option", ["--out", "--csv", "--annotations"])
def test_a_file_is_replaced_only_by_force(folder, option):
    Path("mine").write_text("Mine")
    with pytest.raises(EdgeError, match=r"mine exists.*--force"):
        invoke(report, "short.hea", option, "mine")
    assert Path("mine").read_text() == "Mine" and names(folder) == ["mine"]
    assert invoke(report, "short.hea", option, "mine", "--force").exit_code == 0
    assert Path("mine").read_bytes() != b"Mine"


@pytest.mark.parametrize(
    "arguments, words",
    [
        (["short.hea", "--out", "short.dat"], "is a recording"),
        (["short", "--out", "short.hea"], "is a recording"),
        (["column.csv", "--rate", "250", "--csv", "./column.csv"], "is a recording"),
        (["column.csv", "--rate", "250", "--out", "link"], "is a recording"),
        (["short.hea", "--annotations", "short.atr"], "is a recording"),
        (["short.hea", "--out", "page.pdf"], "is HTML"),
        (["short.hea", "--out", "."], "no ordinary file"),
        (["short.hea", "--out", "a", "--csv", "./a"], "one file"),
        (["short.hea", "--out", "short.hea/a"], "Cannot write"),
        (["absent.edf"], "no file"),
    ],
)
def test_what_even_force_does_not_write(folder, arguments, words):
    np.savetxt("column.csv", ecg(3))
    Path("link").symlink_to("column.csv")
    Path("short.atr").write_bytes(b"\0\0")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(EdgeError, match=words):
        invoke(report, *arguments, "--force")
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_file_that_appears_during_the_analysis_is_kept(folder):
    Path("late").write_text("Mine")
    with results_of([("af", 3)]) as results, pytest.raises(EdgeError, match="late exists"):
        write_report(results, Targets(Path("late")), 10)
    assert Path("late").read_text() == "Mine" and names(folder) == ["late"]


def test_a_full_disk_keeps_the_old_report_and_leaves_no_part(folder, monkeypatch):
    def refuse(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path("old").write_text("Old")
    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(EdgeError, match="Cannot write old: No space"):
        invoke(report, "short.hea", "--out", "old", "--force")
    assert Path("old").read_text() == "Old" and names(folder) == ["old"]


def test_a_full_temporary_folder_is_named(folder, monkeypatch):
    monkeypatch.setattr("edge.outputs.report.spool.tempfile.TemporaryFile", full_file)
    with pytest.raises(EdgeError, match="TMPDIR"):
        invoke(report, "short.hea")
    assert names(folder) == []


def full_file(**options):
    return Path("/dev/full").open("r+b")


def test_alarms_that_sounded_live_are_not_dropped_in_silence():
    write_wfdb(Path(), "r", 250, {"II": simulate([("sinus", 30)], 250)})
    limit = ("--alarm", "brady=120")
    assert "; ALARMS: brady at 0:" in invoke(classify, "r.hea", "--record", "night", *limit).output
    assert "r.hea: ALARMS: brady at 0:" in invoke(classify, "r.hea", "--json", *limit).output
    assert "this report lacks" not in invoke(report, "night", *limit).output
    assert "this report lacks: brady" in invoke(report, "night", "--force").output
    assert "this report lacks: brady" in Path("night-report.html").read_text("utf-8")

    assert "ALARMS" not in invoke(classify, "r.hea", "--record", "night").output
    with pytest.raises(EdgeError, match="such as night/"):
        invoke(report, "night")
