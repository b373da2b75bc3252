"""What the default model says of simulated people, from the samples on."""

import re

import numpy as np
import pytest

import edge
from edge.analysis.rhythms import RHYTHMS
from edge.models.fusion import Fusion
from edge.sources.files.opening import read_whole
from edge.sources.simulator import heart
from tests.models_for_tests import random_model
from tests.signals import ecg

NAMES = {
    "fine-af": "af",
    "atrial-tachycardia": "svt",
    "early-pvc": "pvc",
    "fine-vf": "vf",
    "rbbb": "bundle-branch-block",
    "lbbb": "bundle-branch-block",
}


def play(*parts, model="rhythm"):
    with edge.Classifier(model, rate=250) as classifier:
        return classifier.push(np.concatenate(parts)), classifier.summary()


@pytest.mark.parametrize("rhythm", heart.RHYTHMS)
def test_each_simulated_rhythm_is_named_and_no_label_contradicts_a_name(rhythm):
    decisions, summary = play(ecg(32, rhythm=rhythm))
    assert NAMES.get(rhythm, rhythm) in (summary.rhythm, *summary.findings)
    for each in (*decisions, summary):
        assert (each.label == "af") == (each.rhythm == "af")
        if each.rhythm is not None and each.label != "other":
            assert RHYTHMS[each.rhythm].kind == {"normal": "sinus", "af": "af"}[each.label]


def test_a_healthy_heart_has_no_finding_and_its_true_intervals():
    decisions, summary = play(ecg(60))
    assert {label for each in decisions for label in each.beat_labels} == {"N"}
    assert (summary.label, summary.findings, summary.alarms) == ("normal", (), ())
    assert summary.heart_rate == pytest.approx(75, abs=1)
    assert summary.burden == {"sinus": 1.0}
    for each in (decisions[-1], summary):
        assert each.intervals["pr"] == pytest.approx(160, abs=15)
        assert each.intervals["qrs"] == pytest.approx(90, abs=15)
        assert each.intervals["qtc"] == pytest.approx(390, abs=25)


def test_the_burden_is_each_rhythms_share_of_the_seconds():
    _, summary = play(ecg(30), ecg(60, rhythm="af"), np.full(5000, np.nan), ecg(30))
    assert summary.burden["af"] == pytest.approx(0.5, abs=0.08)
    assert sum(summary.burden.values()) == pytest.approx(1)
    assert summary.alarms == ("af", "no-signal")


def test_the_beats_just_before_a_gap_are_not_lost():
    whole, broken = play(ecg(12))[0], play(ecg(10), np.full(500, np.nan))[0]
    beats = [
        [t for each in decisions for t in each.beats if t < 9.8] for decisions in (whole, broken)
    ]
    assert beats[1] == pytest.approx(beats[0], abs=0.01)


def test_a_model_without_marks_names_nothing_but_has_a_heart_rate_and_alarms():
    decisions, summary = play(ecg(20, rhythm="svt"), model="rhythm-paper")
    assert {(x.rhythm, x.findings, x.intervals) for x in (*decisions, summary)} == {
        (None, (), None)
    }
    assert (summary.burden, summary.alarms) == (None, ("tachy",))
    assert summary.heart_rate == pytest.approx(190, abs=3)


def test_a_restarted_window_is_the_fusion_of_its_own_seconds():
    model = random_model(levels=4, maps=2)
    fusion, outputs = Fusion(model), len(model.outputs)
    newest = np.random.RandomState(0).dirichlet([1] * outputs, (20, 4)).astype(np.float32)
    for age, scores in enumerate(newest, 1):
        if age == 10:
            fusion.restart(0)
        fusion.add(scores.ravel())
        fusion.fuse()
        assert fusion.level == model.top_level(age if age < 10 else age - 9)
        if age == 14:  # so level 3, over the last four seconds
            votes = [newest[13:9:-step, n].mean(axis=0) for n, step in enumerate((1, 2, 4))]
            expected = model.fusion_table()[2, :3] @ votes
            np.testing.assert_allclose(fusion.by_output[0], expected, 1e-5)


def test_vf_is_no_pause_and_has_neither_findings_nor_a_rate():
    decisions, summary = play(ecg(30, rhythm="pvc"), ecg(20, rhythm="vf"), ecg(40))
    in_vf = [each for each in decisions if each.rhythm == "vf"]
    start, end = (x.t for each in decisions for x in each.alarms if x.name == "vf")
    assert in_vf and "pause" not in summary.findings
    for each in in_vf + [each for each in decisions if start <= each.t < end]:
        assert (each.findings, each.heart_rate) == ((), None)
        assert not any(each.intervals.values())


@pytest.mark.parametrize("seconds", [3, 8, 20])
def test_a_silence_of_any_length_is_a_pause(seconds):
    beats = ecg(30)
    quiet = np.random.RandomState(0).normal(np.median(beats), 0.01, 250 * seconds)
    assert "pause" in play(beats, quiet, beats)[1].findings


def test_beats_that_a_burst_of_noise_hides_leave_no_pause():
    for seed in range(8):
        signal, random = ecg(40).copy(), np.random.RandomState(seed)
        signal[5000 + 30 * seed :][:700] += random.normal(0, 2, 700)
        assert "pause" not in play(signal)[1].findings


def test_the_line_of_a_mixed_stream_does_not_give_its_mean_rate_to_one_rhythm():
    line = play(ecg(60, rhythm="block-3"), ecg(40, rhythm="svt"))[1].headline
    assert re.match(
        r"third-degree AV block for .* \(6\d%, [34]\d a minute\); supraventricular", line
    )


def test_a_slow_escape_rhythm_after_vf_rings_brady_within_ten_seconds():
    decisions, _ = play(ecg(20), ecg(20, rhythm="vf"), ecg(30, rhythm="block-3"))
    starts = {x.name: x.t for each in decisions for x in each.alarms if x.active}
    assert starts["vf"] < 30 and 40 < starts["brady"] <= 50


@pytest.mark.parametrize("rhythm", ["vt", "vf"])
def test_the_rhythm_follows_a_ventricular_alarm(rhythm):
    decisions, _ = play(ecg(40), ecg(12, rhythm=rhythm))
    start = next(n for n, x in enumerate(decisions) if rhythm in [a.name for a in x.alarms])
    assert decisions[start].rhythm in (rhythm, None)  # the label may take one second more
    assert {each.rhythm for each in decisions[start + 1 :]} == {rhythm}


def test_steady_bigeminy_has_a_steady_heart_rate():
    decisions, _ = play(ecg(40, rhythm="bigeminy"))
    assert np.ptp([each.heart_rate for each in decisions[10:]]) < 2


@pytest.mark.parametrize("after", ["sinus", "af", "block-3", "pvc"])
def test_vf_is_not_named_once_its_alarm_has_ended(after):
    decisions, _ = play(ecg(20), ecg(40, rhythm="vf"), ecg(20, rhythm=after))
    _, end = (x.t for each in decisions for x in each.alarms if x.name == "vf")
    assert "vf" not in [each.rhythm for each in decisions if each.t >= end]


def test_no_waves_are_marked_in_the_noise_of_a_still_heart():
    beats, noise = ecg(30), np.random.RandomState(0).normal(0, 0.01, 40 * 250)
    decisions, _ = play(beats, beats[-1] + noise)
    assert decisions[29].waves and not any(each.waves for each in decisions[34:])


def test_a_vf_that_only_the_long_levels_see_gets_no_heart_rate(public_data):
    samples, rate = read_whole(public_data("vfdb") / "430", lead="1")
    with edge.Classifier(rate=rate) as classifier:
        decisions = classifier.push(samples[: round(692 * rate)])[686:]
    assert {(each.rhythm, each.heart_rate) for each in decisions} <= {(None, None), ("vf", None)}
    assert not any(any(each.intervals.values()) for each in decisions)
