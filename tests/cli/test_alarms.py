import numpy as np
import pytest
from click.testing import CliRunner

from edge.cli.commands.classify import classify
from edge.events import GAP, Channel
from edge.pipeline.analyser import Analyser
from edge.tasks.registry import load_model
from tests.commands import events
from tests.signals import ecg, write_column

PAUSE = np.concatenate((ecg(8), np.random.RandomState(0).normal(0, 0.01, 1500), ecg(6)))


def invoke(tmp_path, signal, *options):
    path = write_column(tmp_path / "a.txt", signal)
    return CliRunner().invoke(classify, [str(path), "--rate=250", "--model=rhythm-paper", *options])


def test_the_timeline_tells_each_alarm_after_its_decision(tmp_path):
    lines = events(invoke(tmp_path, PAUSE, "--timeline", "--json", "--alarm", "asystole=3").stdout)
    found = [(before, line) for before, line in zip(lines, lines[1:]) if line["type"] == "alarm"]
    assert [(line["name"], line["active"]) for _, line in found] == [
        ("asystole", True),
        ("asystole", False),
    ]
    assert all((before["type"], before["t"]) == ("decision", line["t"]) for before, line in found)
    assert "3 s" in found[0][1]["message"]
    assert [line["code"] for line in lines if line["type"] == "status"] == ["no-vf-alarm"]


def test_plain_lines_show_alarms_and_say_once_that_vf_cannot_ring(tmp_path):
    text = invoke(tmp_path, PAUSE, "--timeline").output
    for words in ("ALARM asystole since 0:07", "alarm asystole ended at 0:1", "no vf alarm"):
        assert text.count(words) == 1
    for form in ([], ["--json"]):
        twice = invoke(tmp_path, PAUSE, str(tmp_path / "a.txt"), *form).output
        assert twice.count("no vf alarm") == 1 and "ALARM asystole since" not in twice


def test_a_gated_noisy_has_its_reason(tmp_path):
    noise = np.random.RandomState(0).normal(size=750)
    verdicts = events(invoke(tmp_path, noise, "--timeline", "--json").stdout)[2:]
    assert [(each["label"], each["reason"]) for each in verdicts] == [("noisy", "noise")] * 4
    assert invoke(tmp_path, noise, "--timeline").output.count("noisy: noise hides") == 4


@pytest.mark.parametrize("limits", ["brady", "brady=", "x=1", "af=inf", "af=9 af=8", "tachy=9"])
def test_a_wrong_limit_is_wrong_usage(tmp_path, limits):
    result = invoke(tmp_path, ecg(1), *(f"--alarm={each}" for each in limits.split()))
    assert result.exit_code == 2
    assert "--alarm" in result.output


@pytest.mark.parametrize("senses_contact", [False, True])
def test_only_a_board_that_senses_contact_rules_out_a_loose_lead(senses_contact):
    analyser = Analyser(load_model("rhythm-paper"))
    analyser.begin(0, 250, Channel(senses_contact=senses_contact))
    onset, _ = (alarm for each in analyser.push({0: (PAUSE, GAP)})[0] for alarm in each.alarms)
    assert ("loose lead" in onset.message) != senses_contact
