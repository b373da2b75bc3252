from dataclasses import replace

import pytest

from edge.events import Alarm, Decision, Start, Summary
from edge.outputs.plain import ChangeLog, PlainLines

INTERVALS = {"pr": 164.0, "qrs": 92.0, "qt": 430.0, "qtc": 410.0}
HEART = {"rhythm": "sinus-bradycardia", "findings": ("pvc",), "intervals": INTERVALS}
SUMMARY = Summary("other", {"other": 0.9}, 30.0, {"other": 1.0}, **HEART, heart_rate=52.3)
DECISION = Decision(9.0, "other", {"other": 0.9}, 4, 52.3, **HEART)


def lines(capsys, *events, output=None):
    output = output or PlainLines()
    for event in events:
        output.emit("a", event)
    return capsys.readouterr().out.splitlines()


@pytest.mark.parametrize(
    ("intervals", "words"),
    [
        (INTERVALS, ["a: PR 164, QRS 92, QTc 410"]),
        ({**INTERVALS, "pr": None, "qtc": None}, ["a: QRS 92, QT 430"]),
        ({"pr": None}, []),
    ],
)
def test_a_summary_begins_with_its_headline(capsys, intervals, words):
    printed = lines(capsys, replace(SUMMARY, intervals=intervals, headline="1 pause"))
    assert printed == ["a: 1 pause", "a: other (90%) over 0:30", *words]


def test_a_summary_of_a_model_that_names_no_rhythm_is_one_line(capsys):
    assert len(lines(capsys, Summary("N", {"N": 1.0}, 10.0, {"N": 1.0}, heart_rate=60.0))) == 1


def test_a_label_that_its_episodes_gave_has_no_probability(capsys):
    odds = {"normal": 0.9, "other": 0.1}
    overruled = replace(SUMMARY, probabilities=odds, votes=(odds,))
    assert lines(capsys, overruled)[0].startswith("a: other (by its episodes) over 0:30")


def test_a_summary_names_the_alarms_and_a_mixed_burden(capsys):
    mixed = replace(SUMMARY, burden={"vt": 0.002, "sinus-bradycardia": 0.998}, alarms=("vt",))
    verdict, burden, _, urgent = lines(capsys, mixed)
    assert verdict.endswith("; ALARMS: vt") and urgent == "a: URGENT: VT"
    assert burden.endswith("has a rhythm: sinus bradycardia >99%, ventricular tachycardia <1%")
    assert len(lines(capsys, replace(SUMMARY, burden={"sinus-bradycardia": 1.0}))) == 2


def test_a_summary_gives_no_intervals_without_a_verdict(capsys):
    arrest = replace(SUMMARY, label=None, rhythm=None, reason="no-beats")
    assert "QRS" not in "".join(lines(capsys, arrest))


def test_a_decision_keeps_its_columns_and_adds_the_rest(capsys):
    bare, full = lines(capsys, Decision(9.0, "other", {"other": 0.9}, 4, 52.3), DECISION)
    assert bare == "   0:09  other    90%  level 4   52 bpm"
    assert full == f"{bare}  sinus bradycardia; PVCs; PR 164, QRS 92, QTc 410"


def logged(capsys, seconds):
    decisions = [replace(DECISION, t=t, **fields) for t, fields in enumerate(seconds, 1)]
    told = lines(capsys, *decisions, output=ChangeLog())
    return [line.split()[0] for line in told]


def test_the_log_of_changes_has_a_lasting_rhythm_but_no_flicker(capsys):
    rhythms = (["paced"] * 12 + ["block-3"] * 3) * 4 + ["paced"] * 10 + ["block-3"] * 20
    assert logged(capsys, [{"rhythm": rhythm} for rhythm in rhythms]) == ["0:01", "1:18"]


def test_the_log_of_changes_repeats_a_finding_only_after_ten_minutes_without_it(capsys):
    findings = [(), ("pvc",), (), ("pvc",), ("pvc", "pause"), *[()] * 600, ("pvc",)]
    times = logged(capsys, [{"findings": each} for each in findings])
    assert times == ["0:01", "0:02", "0:05", "10:06"]


def test_the_log_of_changes_begins_anew_with_a_stream(capsys):
    stream = (Start("m", "native", "fp32", 250), DECISION)
    assert len(lines(capsys, *stream, *stream, output=ChangeLog())) == 4


def test_nobody_is_told_to_relax_while_an_urgent_alarm_rings(capsys):
    noise = Decision(9.0, "noisy", {"noisy": 1.0}, 4, reason="noise")
    starts, ends = (Alarm(9.0, "vf", active, 5.0, "") for active in (True, False))
    before, _, during, _, after = lines(capsys, noise, starts, noise, ends, noise)
    assert "relax" in before and after == before and during.endswith("check the wearer")


def test_a_summary_tells_when_a_repeated_alarm_first_rang(capsys):
    alarms = [Alarm(t, "vt", t != 20, t - 3, "") for t in (10, 20, 30)]
    assert "ALARMS: vt 2 times (first at 0:10)" in lines(capsys, *alarms, SUMMARY)[3]


def test_urgent_alarms_are_repeated_for_a_model_that_names_no_rhythm(capsys):
    summary = Summary("N", {"N": 1.0}, 10.0, {"N": 1.0}, alarms=("asystole",))
    assert lines(capsys, summary)[-1] == "a: URGENT: Asystole"
