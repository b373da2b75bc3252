"""`twelve-lead-9`, from files as users bring them."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from edge.leads import DERIVED, LEADS
from edge.models.store import SHIPPED, fingerprint
from edge.sources.files.diagnoses import DIAGNOSES
from edge.sources.simulator.heart import simulate
from edge.tasks.registry import load_any_model
from tests.commands import assert_refused, invoke, json_lines
from tests.signals import write_wfdb
from tests.tasks.twelve_lead.records import INDEPENDENT, RATE, drawn

MODEL = ("--model", "twelve-lead-9")
DEPRESSED = (-0.08, -0.12, 0.03, 0, -0.05, -0.15, -0.17, -0.14)
RAISED = (0.08, 0.16, 0.05, 0.3, 0.35, 0.3, 0.22, 0.15)


@pytest.fixture
def events_of(tmp_path):
    def classify(leads):
        path = write_wfdb(tmp_path, "r", RATE, leads)
        return json_lines(invoke("classify", path, *MODEL, "--json", "--timeline"))

    return classify


def codes(events):
    return [event["code"] for event in events if event["type"] == "status"]


def test_a_normal_record_is_measured_as_it_was_drawn(events_of):
    *_, last, summary = events_of(drawn())
    assert (summary["label"], summary["findings"]) == ("N", ["N"])
    assert list(summary["probabilities"]) == list(DIAGNOSES)
    assert (last["t"], last["probabilities"]) == (10, summary["probabilities"])
    assert summary["heart_rate"] == pytest.approx(75, abs=0.2)
    expected = {"pr": 150, "qrs": 90, "qt": 380, "qtc": 380 / 0.8 ** (1 / 3)}
    assert summary["intervals"] == pytest.approx(expected, abs=20)
    assert summary["st_levels"] == pytest.approx(dict.fromkeys(LEADS, 0), abs=0.02)


@pytest.mark.parametrize(("st", "finding"), [(DEPRESSED, "STD"), (RAISED, "STE")])
def test_st_levels_are_true_millivolts(events_of, st, finding):
    summary = events_of(drawn(st=st))[-1]
    assert summary["findings"] == [finding]
    assert [summary["st_levels"][name] for name in INDEPENDENT] == pytest.approx(st, abs=0.025)
    assert summary["st_levels"]["III"] == pytest.approx(st[1] - st[0], abs=0.025)


def test_the_native_kernels_stream_the_trunk_to_the_references_answer(tmp_path):
    path = write_wfdb(tmp_path, "r", RATE, {x: np.tile(y, 3) for x, y in drawn(pvc=5).items()})
    native, reference = (
        json_lines(invoke("classify", path, path, *MODEL, "--json", "--backend", name))[-1]
        for name in ("native", "reference")
    )
    assert native.pop("probabilities") == pytest.approx(reference.pop("probabilities"), abs=1e-3)
    assert native["intervals"] == reference["intervals"] and native["label"] == "PVC"


def test_a_record_may_have_several_findings(events_of):
    summary = events_of(drawn(pr=0.26, pvc=5))[-1]
    assert summary["findings"] == ["I-AVB", "PVC"]
    assert summary["label"] == "I-AVB" and summary["rhythm"] == "sinus"
    assert summary["headline"].startswith("first-degree AV block, premature ventricular")


def simulated(*script):
    signal, sizes = simulate(script, RATE), (0.6, 1.0, -0.6, -0.4, 0.5, 1.0, 1.1, 0.9)
    noise = np.random.RandomState(0).normal(0, 0.01, (len(sizes), len(signal)))
    return {name: size * signal + each for name, size, each in zip(INDEPENDENT, sizes, noise)}


@pytest.mark.parametrize(
    ("script", "rhythm", "words"),
    [
        ([("sinus", 15), ("vf", 20)], "vf", "ventricular fibrillation for 2"),
        ([("vf", 10)], "vf", "ventricular fibrillation for 10 s"),
        ([("flutter", 10)], "flutter", "atrial flutter for 10 s"),
    ],
)
def test_a_rhythm_that_is_no_class_is_named_and_is_neither_normal_nor_af(
    events_of, script, rhythm, words
):
    summary = events_of(simulated(*script))[-1]
    assert summary["rhythm"] == rhythm and summary["headline"].startswith(words)
    assert not {summary["label"], *summary["findings"]} & {"N", "AF"}


def test_af_leads_the_other_findings(events_of):
    summary = events_of(simulated(("af", 10)))[-1]
    assert (summary["label"], summary["rhythm"]) == ("AF", "af")


@pytest.mark.parametrize(("lost", "label"), [(6, "N"), (18, None)])
def test_unread_time_is_stated_and_a_record_that_is_mostly_unread_is_not_normal(
    events_of, lost, label
):
    leads = drawn(30)
    for lead in leads.values():
        lead[6 * RATE : (6 + lost) * RATE] = np.nan
    summary = events_of(leads)[-1]
    assert summary["label"] == label and summary["headline"].endswith(f"{lost} s of 30 s unread")


def test_one_beat_in_a_long_record_is_found_when_it_comes_and_is_drawn(events_of, tmp_path):
    events = events_of(drawn(125, pvc=110))  # at 88.2 s, in the second block
    assert events[-1]["findings"] == ["PVC"]
    first = next(x["t"] for x in events if x["type"] == "decision" and "PVC" in x["findings"])
    assert 88.2 < first < 88.8
    assert invoke("report", tmp_path / "r", *MODEL, "--out", tmp_path / "r.html").exit_code == 0
    sheet = (tmp_path / "r.html").read_text("utf-8").split("<figure>")[1]
    assert "Twelve leads from 0:01:24" in sheet
    bars = re.findall(r'"attention" x="(\d+)" y="\d+" width="(\d+)" height="(\d+)"', sheet)
    ((left, width),) = [(int(x), int(w)) for x, w, height in bars if int(height) > 1]
    assert left < 100 + 250 * (88.27 - 84) < left + width


def test_the_sheet_is_3_by_4_at_25_mm_a_second_and_10_mm_a_millivolt(tmp_path):
    leads = drawn()
    path = write_wfdb(tmp_path, "<b>", RATE, leads)
    assert invoke("report", path, *MODEL, "--out", tmp_path / "r.html").exit_code == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "&lt;b&gt;.hea" in page and "<b>.hea" not in page
    assert ".paper { width: 260mm" in page and 'class="paper" viewBox="0 0 2600 ' in page
    traces = re.findall(
        r'translate\((\d+)\)"><path class="lead" d="M\d+ \d+l([^M"]*).*?>(\w+)<', page
    )
    assert [name for *_, name in traces] == [*LEADS, "II"]
    assert [int(left) for left, *_ in traces] == [*np.repeat([100, 725, 1350, 1975], 3), 100]
    for _, path, name in traces:
        x, y = np.reshape(list(map(int, re.findall(r"-?\d+", path))), (-1, 2)).cumsum(axis=0).T
        assert np.ptp(y) == pytest.approx(100 * np.ptp(leads[name]), rel=0.1)
    assert x[-1] == pytest.approx(2500, abs=2)


def test_microvolts_and_absent_limb_leads_change_nothing(events_of, tmp_path):
    leads = drawn(st=DEPRESSED)
    expected = events_of(leads)[-1]
    header = write_wfdb(tmp_path, "u", RATE, {name: leads[name] for name in INDEPENDENT[::-1]})
    header.write_text(header.read_text().replace("1000/mV", "1/uV"))
    (found,) = json_lines(invoke("classify", header, *MODEL, "--json"))
    for field in ("probabilities", "st_levels"):
        assert found[field] == pytest.approx(expected[field], abs=0.01)


@pytest.mark.parametrize("fault", ["no unit", "wrong unit", "one range", "z-scored"])
def test_heights_that_are_no_voltages_give_no_st_levels(tmp_path, fault):
    size = {"one range": np.ptp, "z-scored": np.std}.get(fault, lambda lead: 1)
    header = write_wfdb(tmp_path, "r", RATE, {x: y / size(y) for x, y in drawn(pr=0.26).items()})
    unit = {"no unit": "1/NU", "wrong unit": "1/mV"}.get(fault, "1000/mV")
    header.write_text(header.read_text().replace("1000/mV", unit))
    events = json_lines(invoke("classify", header, *MODEL, "--json", "--timeline"))
    assert codes(events) == ["uncalibrated"] and events[-1]["findings"] == ["I-AVB"]
    assert set(events[-1]["st_levels"].values()) == {None}
    assert invoke("report", header, *MODEL, "--out", tmp_path / "r.html").exit_code == 0
    assert "mm/mV" not in (tmp_path / "r.html").read_text("utf-8")


def test_a_hole_is_no_pause(events_of):
    leads = drawn(12)
    for lead in leads.values():
        lead[4 * RATE : 7 * RATE] = np.nan
    summary = events_of(leads)[-1]
    assert summary["findings"] == ["N"] and summary["heart_rate"] == pytest.approx(75, abs=0.5)


@pytest.mark.parametrize(
    ("seconds", "start", "end", "length"),
    [(16, 10, 16, 6.7), (16, 6, 8.3, 3.2), (190, 50, 125.1, 76)],
)
def test_a_pause_leads_the_headline_and_is_not_normal(events_of, seconds, start, end, length):
    leads, still = drawn(seconds), slice(round((start - 0.2) * RATE), round(end * RATE))
    for lead in leads.values():
        lead[still] = np.random.RandomState(0).normal(0, 0.004, len(lead[still]))
    events = events_of(leads)
    summary = events[-1]
    assert not codes(events)
    minutes, rest = re.match(r"1 pause of (?:(\d+) min )?([\d.]+) s", summary["headline"]).groups()
    assert 60 * int(minutes or 0) + float(rest) == pytest.approx(length, abs=0.15)
    assert "N" not in (summary["label"], *summary["findings"])


@pytest.mark.parametrize(("seconds", "findings"), [(4, ["N"]), (20, [])])
def test_zeros_that_pad_a_record_are_unread_and_no_pause(events_of, seconds, findings):
    events = events_of({name: np.r_[x, np.zeros(seconds * RATE)] for name, x in drawn().items()})
    assert not codes(events) and events[-1]["findings"] == findings
    assert events[-1]["headline"].endswith(f"; {seconds} s of {10 + seconds} s unread")


@pytest.mark.parametrize("value", [0.3, np.nan])
def test_a_lead_that_comes_off_has_no_st_level(events_of, value):
    leads = drawn(st=RAISED)
    leads["V2"][4 * RATE :] = value
    events = events_of(leads)
    assert codes(events) == ["dead-leads"] and events[-1]["st_levels"]["V2"] is None


def test_dead_leads_are_told_and_too_many_end_the_diagnosis(events_of):
    leads = {**drawn(), "V3": np.full(10 * RATE, np.nan)}
    events = events_of(leads)
    assert codes(events) == ["dead-leads"] and events[-1]["findings"] == ["N"]
    assert [name for name, mv in events[-1]["st_levels"].items() if mv is None] == ["V3"]
    leads.update(dict.fromkeys(["V4", "V5", "V6"], np.ones(10 * RATE)))
    assert events_of(leads)[-1]["reason"] == "flat-line"


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_no_lead_is_derived_from_a_dead_one(events_of, value):
    leads = {name: x for name, x in drawn().items() if name not in DERIVED}
    events = events_of({**leads, "II": np.full(10 * RATE, value)})
    (status,) = [each for each in events if each.get("code") == "dead-leads"]
    assert status["message"].endswith("II, III, aVR, aVL, aVF.")
    assert events[-1]["label"] is None


@pytest.mark.parametrize("kind", ["white", "wander", "hum", "flat", "two beats"])
def test_what_is_no_ecg_gets_no_diagnosis(events_of, tmp_path, kind):
    white = np.random.RandomState(1).normal(0, 0.2, (12, 10 * RATE))
    signal, reason = {
        "white": (white, "noise"),
        "wander": (white.cumsum(axis=1) / 10, "noise"),
        "hum": (white / 20 + np.sin(2 * np.pi * 50 * np.arange(10 * RATE) / RATE), "noise"),
        "flat": (0 * white, "flat-line"),
        "two beats": (list(drawn(2).values()), "few-beats"),
    }[kind]
    summary = events_of(dict(zip(LEADS, signal)))[-1]
    assert (summary["label"], summary["findings"], summary["reason"]) == (None, [], reason)
    assert summary["heart_rate"] is summary["probabilities"] is summary["intervals"]["qt"] is None
    assert invoke("report", tmp_path / "r", *MODEL, "--out", tmp_path / "r.html").exit_code == 0
    assert "No verdict" in (tmp_path / "r.html").read_text("utf-8")


def test_evaluate_counts_every_diagnosis_of_a_record(tmp_path):
    write_wfdb(tmp_path, "a", RATE, drawn(pr=0.26, pvc=5))
    write_wfdb(tmp_path, "b", RATE, drawn())
    (tmp_path / "REFERENCE.csv").write_text("a,PVC,I-AVB\nb,PVC\n")
    (report,) = json_lines(invoke("evaluate", tmp_path, *MODEL, "--split", "all", "--json"))
    pvc = {"cases": 2, "f1": 2 / 3, "sensitivity": 0.5, "precision": 1}
    assert report["findings"]["classes"]["PVC"] == pvc
    assert report["findings"]["mean_f1"] == pytest.approx(5 / 6)
    assert "mean F1 0.833" in invoke("evaluate", tmp_path, *MODEL, "--split", "all").output


def test_a_model_of_later_features_is_refused(tmp_path):
    shutil.copytree(str(SHIPPED / "twelve-lead-9"), str(tmp_path / "m"))
    manifest = tmp_path / "m" / "model.json"
    manifest.write_text(json.dumps({**json.loads(manifest.read_text()), "features": 2}))
    assert_refused(invoke("models", manifest), "Upgrade ecg-edge")


@pytest.mark.desktop
def test_the_scores_are_of_the_shipped_weights():
    """If not, run `python -m benchmarks.twelve_lead_9`, and bring the card up to date."""
    results = Path(__file__).parents[3] / "benchmarks" / "results" / "twelve_lead_9.json"
    assert json.loads(results.read_text())["fingerprint"] == fingerprint(load_any_model(MODEL[1]))
