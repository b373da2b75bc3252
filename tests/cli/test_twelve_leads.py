"""The twelve-lead model, from files as users bring them."""

import re

import numpy as np
import pytest

from edge.dsp.framing import blocks
from edge.leads import DERIVED, LEADS, all_leads
from edge.models.store import save_model
from edge.tasks.registry import load_any_model
from edge.tasks.twelve_lead.preparation import LeadSettings
from tests.commands import assert_refused, invoke, json_lines
from tests.signals import ecg, write_wfdb

RATE = 250
MODEL = ("--model", "twelve-lead", "--backend", "reference")
_WAVE = ecg(8, RATE)
_GIVEN = {
    name: np.random.RandomState(seed).normal(size=2) @ [_WAVE, 4 * np.gradient(_WAVE)]
    for seed, name in enumerate(LEADS)
    if name not in DERIVED
}
RECORD = dict(zip(LEADS, all_leads(_GIVEN)))


def write_csv(path, leads):
    np.savetxt(
        path, np.transpose(list(leads.values())), "%.5f", ",", header=",".join(leads), comments=""
    )
    return path


def summary_of(path, *options):
    return json_lines(invoke("classify", path, *MODEL, "--json", *options), "summary")[0]


def test_the_limb_leads_obey_einthoven_and_goldberger():
    np.testing.assert_allclose(RECORD["I"] + RECORD["III"], RECORD["II"], atol=1e-12)
    np.testing.assert_allclose(RECORD["aVR"] + RECORD["aVL"] + RECORD["aVF"], 0, atol=1e-12)
    np.testing.assert_allclose(2 * RECORD["aVF"], RECORD["II"] + RECORD["III"], atol=1e-12)


def test_order_case_unit_format_and_absent_limb_leads_do_not_matter(tmp_path):
    expected = summary_of(write_wfdb(tmp_path, "r", RATE, RECORD))["probabilities"]
    shuffled = {name.swapcase(): 1000 * RECORD[name] for name in sorted(LEADS, reverse=True)}
    for leads in (shuffled, _GIVEN):
        found = summary_of(write_csv(tmp_path / "r.csv", leads), "--rate", RATE)
        assert found["probabilities"] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("absent", [("I",), ("V2", "V6")])
def test_any_other_missing_lead_is_named(tmp_path, absent):
    leads = {name: lead for name, lead in RECORD.items() if name not in absent}
    for path in (write_wfdb(tmp_path, "r", RATE, leads), write_csv(tmp_path / "t.csv", leads)):
        result = invoke("classify", path, *MODEL, "--rate", RATE)
        assert result.exit_code == 1 and f"no lead named {', '.join(absent)}." in result.output


def test_one_lead_is_never_read_as_twelve(tmp_path):
    np.savetxt(tmp_path / "a.txt", _WAVE)
    np.save(tmp_path / "a.npy", _WAVE)
    for name in ("a.txt", "a.npy"):
        result = invoke("classify", tmp_path / name, *MODEL, "--rate", RATE)
        assert result.exit_code == 1 and "no lead named I, II, V1" in result.output


def test_the_timeline_has_a_result_at_each_step_and_ends_on_the_summary(tmp_path):
    path = write_wfdb(tmp_path, "r", RATE, RECORD)
    *_, summary = events = json_lines(invoke("classify", path, *MODEL, "--json", "--timeline"))
    decisions = [event for event in events if event["type"] == "decision"]
    assert [each["t"] for each in decisions] == [2.43, 4.86, 7.29, 8.0]
    assert decisions[-1]["probabilities"] == summary["probabilities"]


def test_dead_leads_are_told_and_many_give_no_verdict(tmp_path):
    one = write_wfdb(tmp_path, "one", RATE, {**RECORD, "V3": np.full(len(_WAVE), np.nan)})
    assert "read as zeros: V3" in invoke("classify", one, *MODEL).output
    eight = write_wfdb(tmp_path, "eight", RATE, {**_GIVEN, "II": np.ones(len(_WAVE))})
    assert "zeros: II, III, aVR, aVL, aVF" in invoke("classify", eight, *MODEL).output
    assert summary_of(eight)["label"] is None
    flat = summary_of(write_wfdb(tmp_path, "all", RATE, dict.fromkeys(LEADS, np.ones(999))))
    assert (flat["label"], flat["reason"]) == (None, "flat-line")


def test_what_cannot_work_is_refused(tmp_path):
    short = write_wfdb(tmp_path, "r", RATE, {name: lead[:99] for name, lead in RECORD.items()})
    assert "too short" in invoke("classify", short, *MODEL).output
    for option in (["--lead", "II"], ["--beats"], ["--record", tmp_path]):
        result = invoke("classify", short, *MODEL, *option)
        assert result.exit_code == 2 and f"{option[0]} has no use" in result.output
    assert_refused(invoke("demo", *MODEL), "needs twelve leads")


def test_a_long_record_is_prepared_by_the_minute_however_it_comes():
    record = np.random.RandomState(0).normal(size=(12, 100 * 200))
    found = list(blocks(np.array_split(record, 7, axis=1), 100))
    assert [block.shape[1] for block in found] == [6000, 6000, 8000]
    np.testing.assert_array_equal(np.hstack(found), record)
    np.testing.assert_allclose(LeadSettings().z_scored(found[0], 100).std(axis=1), 1, 1e-5)


def test_the_report_draws_weights_that_sum_to_one(tmp_path):
    path = write_csv(tmp_path / "<b>.csv", RECORD)
    assert (
        invoke("report", path, *MODEL, "--rate", RATE, "--out", tmp_path / "r.html").exit_code == 0
    )
    page = (tmp_path / "r.html").read_text("utf-8")
    weights = list(map(int, re.findall(r">(\d+)%</text>", page)))
    assert len(weights) == 4 and abs(sum(weights) - 100) <= 2
    assert page.count('class="lead"') == 12 and "<b>.csv" not in page
    assert "CD (conduction disturbance)" in page and "does not mean a healthy heart" in page


@pytest.mark.parametrize("label", ["AF", "N"])
def test_a_folder_of_one_class_is_not_taken_for_cincs(tmp_path, label):
    write_wfdb(tmp_path, "a", RATE, RECORD)
    (tmp_path / "REFERENCE.csv").write_text(f"a,{label}\n")
    save_model(load_any_model("twelve-lead").replaced(classes=("N", "AF", "PVC")), tmp_path / "m")
    result = invoke("evaluate", tmp_path, "--model", tmp_path / "m", "--split", "all", "--json")
    assert json_lines(result)[0]["records"] == 1


def test_a_real_bundle_branch_block_is_a_conduction_disturbance(public_data):
    assert summary_of(public_data("cpsc2018") / "A0001.hea")["label"] == "CD"
